import { onAbort } from './abort.js';
import { abortedError } from './errors.js';

/** Longer delays overflow Node's timers, which then fire at once. */
const LONGEST_DELAY_MS = 2 ** 31 - 1;

export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => {
        forget();
        resolve();
      },
      Math.min(ms, LONGEST_DELAY_MS),
    );
    const forget = onAbort(signal, () => {
      clearTimeout(timer);
      reject(abortedError(signal?.reason));
    });
  });
}

/**
 * A time limit that counts ticks instead of reading the clock, so that time in which this thread was blocked, by a
 * slow disk or a suspended machine, is not held against the other side. Returns the function that cancels it.
 */
export function patientTimeout(ms: number, expire: () => void): () => void {
  let ticks = Math.max(4, Math.ceil(ms / 500));
  const timer = setInterval(() => {
    if (--ticks > 0) return;
    clearInterval(timer);
    expire();
  }, ms / ticks);
  return () => clearInterval(timer);
}
