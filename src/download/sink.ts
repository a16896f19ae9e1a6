import type { SpanSet } from '../core/spans.js';

/** Where a transfer puts bytes, in any order. */
export interface Sink {
  /** What need not be fetched. `write` adds to it. */
  readonly have: SpanSet;
  /** The first offset that cannot be stored yet. When it moves, the sink's owner wakes the transfer. */
  readonly horizon: number;
  /** How far beyond the first missing byte the horizon can be. */
  readonly window: number;
  /** While true, its window suits one connection. It must be widened for more. */
  readonly isNarrow?: boolean;
  widen?(): void;
  /** Stores bytes that are not in `have`. They are valid only during the call. */
  write(offset: number, bytes: Buffer): void;
}
