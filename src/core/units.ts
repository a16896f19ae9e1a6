export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

const TIME_UNITS: Record<string, number> = {
  ms: 1,
  '': 1000,
  s: 1000,
  sec: 1000,
  m: 60_000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
};

/** Reads `512K`, `20MB` or `1.5GiB` as bytes. K, M, G and T are binary in every spelling. */
export function parseSize(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?|\.\d+)\s*(?:([kmgt])i?)?b?(?:\/s)?$/i.exec(text.trim());
  if (!match) return undefined;
  const power = match[2] ? 'kmgt'.indexOf(match[2].toLowerCase()) + 1 : 0;
  const bytes = Math.round(Number(match[1]) * KiB ** power);
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

/** Reads `30` (seconds), `500ms`, `3m`, `6h` or `7d` as milliseconds. */
export function parseTime(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z]{0,3})$/i.exec(text.trim());
  const unit = match && TIME_UNITS[(match[2] ?? '').toLowerCase()];
  return unit ? Math.round(Number(match[1]) * unit) : undefined;
}

export function formatSize(bytes: number): string {
  if (bytes < 1000) return `${Math.round(bytes)} B`;
  let value = bytes / KiB;
  let power = 0;
  for (; value >= 999.5 && power < 4; power++) value /= KiB;
  return `${value.toFixed(value < 99.95 ? 1 : 0)} ${'KMGTP'[power]}iB`;
}

export function formatTime(ms: number): string {
  if (ms < 9950) return `${(ms / 1000).toFixed(1)}s`;
  const seconds = Math.round(ms / 1000);
  const pair = (large: number, unit: string, small: number, smallUnit: string) =>
    `${Math.floor(large)}${unit}${String(Math.floor(small)).padStart(2, '0')}${smallUnit}`;
  if (seconds < 60) return `${seconds}s`;
  if (seconds < 3600) return pair(seconds / 60, 'm', seconds % 60, 's');
  if (seconds < 86_400) return pair(seconds / 3600, 'h', (seconds % 3600) / 60, 'm');
  return pair(seconds / 86_400, 'd', (seconds % 86_400) / 3600, 'h');
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function clamp(value: number, least: number, most: number): number {
  return Math.min(most, Math.max(least, value));
}

/** Rounded down, so that 100 means all. An unknown total has none. */
export function percentOf({ bytes, total }: { bytes: number; total: number | null }): number | null {
  return total === null ? null : Math.min(100, Math.floor((bytes / (total || 1)) * 100));
}
