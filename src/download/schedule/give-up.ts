// When a connection or a source is given up, for the engine and for the reader of a snapshot's frames alike.
import { FetchxError } from '../../core/errors.js';
import { formatSize, formatTime } from '../../core/units.js';

/** A source gets this few retries while others deliver. */
export const RETRIES_BESIDE_OTHERS = 2;

export const stalled = (ms: number) =>
  new FetchxError('STALLED', `no data arrived for ${formatTime(ms)}`, { transient: {} });

/** The time over which `--min-speed` is measured. */
export const speedWindowMs = (stallTimeout: number) => Math.min(stallTimeout || 30_000, 2 ** 31 - 1);

export function tooSlow(speed: number, least: number, { isFinal = false } = {}): FetchxError {
  const message = `the speed stayed at ${formatSize(speed)}/s, below the minimum of ${formatSize(least)}/s`;
  return new FetchxError('TOO_SLOW', message, isFinal ? {} : { transient: {} });
}
