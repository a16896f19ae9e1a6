// The first read of a reply always waits for its reader, and fresh memory for each would keep the collector busy.
import { KiB, MiB } from '../core/units.js';

/** Each kind serves lengths above `least`. Shorter copies are cheap, and would waste most of a spare. */
const KINDS = [
  { least: 8 * KiB, size: 64 * KiB, kept: 64, spares: [] as ArrayBufferLike[] },
  { least: 64 * KiB, size: MiB, kept: 8, spares: [] as ArrayBufferLike[] },
];

const kindOf = new WeakMap<ArrayBufferLike, (typeof KINDS)[number]>();

export function copyToHold(bytes: Buffer): Buffer {
  const kind = KINDS.find(({ least, size }) => bytes.length > least && bytes.length <= size);
  if (!kind) return Buffer.from(bytes);
  const spare = kind.spares.pop() ?? Buffer.allocUnsafeSlow(kind.size).buffer;
  kindOf.set(spare, kind);
  const copy = Buffer.from(spare, 0, bytes.length);
  copy.set(bytes);
  return copy;
}

/** Takes back a copy that nobody will read again. */
export function recycle({ buffer }: Buffer): void {
  const kind = kindOf.get(buffer);
  if (kind && kind.spares.length < kind.kept) kind.spares.push(buffer);
}
