// Old devices and careless proxies send heads that browsers and curl take, and that undici's parser refuses.

export const LARGEST_HEAD = 256 * 1024;
const SLICE = 4096;
const LOOSE = /(?<!\r)\n|\n[ \t]|^HTTP\S* 100\b|\ncontent-length:(?:[^\n]*,|.*\ncontent-length:)/is;

/** Mends only what has one meaning. Lengths that differ are left for the parser to refuse. */
function mend(head: string): string {
  if (/^HTTP\S* 100\b/.test(head)) return '';
  const lengths = new Set<string>();
  const lines = head
    .replace(/\r?\n[ \t]+/g, ' ')
    .split(/\r?\n/)
    .filter((line) => {
      const [, values] = /^content-length:(.*)$/is.exec(line) ?? [];
      for (const value of values?.split(',') ?? []) lengths.add(`content-length: ${value.trim()}`);
      return line !== '' && values === undefined;
    });
  return [...lines, ...lengths, '', ''].join('\r\n');
}

/** Gathers a reply's head from the reads that it is spread over. */
export class HeadReader {
  #text = '';

  /** Takes bytes up to the head's end. `ready` is a copy, and is for the parser. */
  take(bytes: Buffer, from: number): { taken: number; ready?: Buffer } {
    const before = this.#text.length;
    const text = this.#text + bytes.toString('latin1', from, from + SLICE);
    const blank = /\n\r?\n/g;
    blank.lastIndex = Math.max(0, before - 2);
    const isWhole = blank.test(text);
    // What is not HTTP, or never ends, is for the parser to name.
    if (!isWhole && text.length <= 2 * LARGEST_HEAD && 'HTTP/'.startsWith(text.slice(0, 5))) {
      this.#text = text;
      return { taken: text.length - before };
    }
    this.#text = '';
    const head = isWhole ? text.slice(0, blank.lastIndex) : text;
    const mended = isWhole && head.startsWith('HTTP/') && LOOSE.test(head) ? mend(head) : head;
    return { taken: head.length - before, ready: mended ? Buffer.from(mended, 'latin1') : undefined };
  }
}
