import { printable } from './printable.js';

/** 255 bytes, less what the longest of our own names adds: `.<name>.fetchx.lock.takeover`. */
const LONGEST_NAME = 255 - 24;
/** Most names are like this, and need no work. */
const PLAIN = /^[\w.-]{0,200}\w$/;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9\xb9\xb2\xb3]) *(\.|$)/i;

export function hasExtension(name: string): boolean {
  return /[^./\\]\.[^./\\\s]+$/.test(name);
}

function cutToBytes(text: string, bytes: number): string {
  const cut = Buffer.from(text).subarray(0, bytes).toString();
  return cut.endsWith('\ufffd') ? cut.slice(0, -1) : cut;
}

/** Cuts an over-long name, keeping its extension and adding a mark of the whole so that two such names stay apart. */
export function shortenName(name: string): string {
  if (name.length * 3 <= LONGEST_NAME || Buffer.byteLength(name) <= LONGEST_NAME) return name;
  let mark = 0x811c9dc5;
  for (const byte of Buffer.from(name)) mark = Math.imul(mark ^ byte, 0x01000193) >>> 0;
  const ending = `~${mark.toString(16).padStart(8, '0')}${/(\.[a-z0-9]{1,8}){1,2}$/i.exec(name)?.[0] ?? ''}`;
  return cutToBytes(name, LONGEST_NAME - ending.length) + ending;
}

/**
 * One path component made from outside text, or undefined when nothing usable is left. Device names, trailing dots
 * and colons are rewritten everywhere, because disks and shares that refuse them are mounted everywhere.
 */
export function safeName(text: string, platform: NodeJS.Platform = process.platform): string | undefined {
  if (PLAIN.test(text) && !WINDOWS_DEVICE.test(text)) return text;
  const forbidden = platform === 'win32' ? /[<>:"|?*/\\]/g : /[:/\\]/g;
  const name = Array.from(text, (char) => (printable(char) === char ? char : '_'))
    .join('')
    .replace(forbidden, '_')
    .replace(/(?<![. ])[. ]+$/, '')
    .trimStart();
  if (name === '') return undefined;
  return shortenName(WINDOWS_DEVICE.test(name) ? `_${name}` : name);
}

/** The last component of a path that a server suggested, made safe. */
export function safeBaseName(text: string, platform: NodeJS.Platform = process.platform): string | undefined {
  return safeName(text.split(/[/\\]/).pop() ?? '', platform);
}

/** A path from outside text that stays below any directory it is joined to, or undefined if it tries to leave. */
export function safeRelativePath(text: string, platform: NodeJS.Platform = process.platform): string | undefined {
  const components = text.split(/[/\\]/).filter((component) => component !== '' && component !== '.');
  if (components.length === 0 || components.includes('..')) return undefined;
  return components.map((component) => safeName(component, platform) ?? '_').join('/');
}

/** Equal for paths that name the same file on the platform's usual file system. */
export function pathKey(path: string, platform: NodeJS.Platform = process.platform): string {
  if (platform === 'darwin') return path.normalize('NFC').toLowerCase();
  return platform === 'win32' ? path.toLowerCase() : path;
}
