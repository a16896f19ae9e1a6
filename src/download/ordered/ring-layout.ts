// Where a stream's bytes lie in a ring's memory, for every thread that reads it.
import { MiB } from '../../core/units.js';

/** Up to some offset, a ring goes round in this much of its memory only. Fresh pages cost more than the copy into them. */
export const NARROW = 4 * MiB;
/** That offset is kept in the memory's last bytes. */
export const FOOTER = 8;

export class RingLayout {
  readonly length: number;
  readonly #wideFrom: BigInt64Array;

  constructor(memory: SharedArrayBuffer) {
    this.length = memory.byteLength - FOOTER;
    this.#wideFrom = new BigInt64Array(memory, this.length, 1);
  }

  get wideFrom(): number {
    return Number(Atomics.load(this.#wideFrom, 0));
  }

  /** Nothing from `offset` on may have been written yet. */
  set wideFrom(offset: number) {
    Atomics.store(this.#wideFrom, 0, BigInt(offset));
  }

  /** Where a byte is, and how many of the `most` from there on lie in a row. */
  locate(offset: number, most: number): { index: number; length: number } {
    const { wideFrom } = this;
    if (offset < wideFrom) {
      const index = offset % NARROW;
      return { index, length: Math.min(most, NARROW - index, wideFrom - offset) };
    }
    const index = (offset - wideFrom + NARROW) % this.length;
    return { index, length: Math.min(most, this.length - index) };
  }
}
