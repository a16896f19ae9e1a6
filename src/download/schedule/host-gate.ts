import { onAbort } from '../../core/abort.js';
import { abortedError, type FetchxError } from '../../core/errors.js';

const FIRST_REGROW_MS = 1000;
const LONGEST_REGROW_MS = 30_000;

/** One host's connection slots, over all files. It narrows when the host objects, and widens again later. */
export class HostGate {
  /** Bytes received from this host. While it rises, the host is busy rather than broken. */
  progress = 0;
  #width: number;
  #held = 0;
  readonly #waiting = new Set<() => void>();
  #pauseTimer: NodeJS.Timeout | undefined;
  #pausedUntil = 0;
  #regrowMs = FIRST_REGROW_MS;
  #changedAt = 0;
  #justGrew = false;

  constructor(private readonly cap: number) {
    this.#width = cap;
  }

  /** Waits for a slot, and resolves with the function that gives it back. That may be called more than once. */
  acquire(signal?: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      const admit = () => {
        forget();
        let isHeld = true;
        resolve(() => {
          if (isHeld) this.#held--;
          isHeld = false;
          this.advance();
        });
      };
      this.#waiting.add(admit);
      const forget = onAbort(signal, () => {
        this.#waiting.delete(admit);
        if (this.#waiting.size === 0) clearTimeout(this.#pauseTimer);
        reject(abortedError(signal?.reason));
      });
      this.advance();
    });
  }

  /** Notes a request that got no usable reply, while its slot is still held. Tells whether the host objected to load. */
  report(error: FetchxError): boolean {
    const now = performance.now();
    this.#pausedUntil = Math.max(this.#pausedUntil, now + (error.transient?.afterMs ?? 0));
    // Some hosts enforce their cap by refusing or closing the connections beyond it.
    const objected = error.transient?.busy === true || (error.code === 'NETWORK' && this.#held > 1);
    if (!objected) return false;
    if (this.#justGrew) this.#regrowMs = Math.min(LONGEST_REGROW_MS, this.#regrowMs * 2);
    this.#justGrew = false;
    this.#changedAt = now;
    this.#width = Math.max(1, Math.min(this.#width, this.#held - 1));
    return true;
  }

  /** Lets in those for whom there is room by now. */
  advance(): void {
    const now = performance.now();
    this.#regrow(now);
    clearTimeout(this.#pauseTimer);
    if (now < this.#pausedUntil) {
      if (this.#waiting.size > 0) this.#pauseTimer = setTimeout(() => this.advance(), this.#pausedUntil - now);
      return;
    }
    for (const admit of this.#waiting) {
      if (this.#held >= this.#width) return;
      this.#held++;
      this.#waiting.delete(admit);
      admit();
    }
  }

  /** Widens the gate if the host has been quiet for long enough. */
  #regrow(now: number): void {
    if (this.#width >= this.cap || now - Math.max(this.#changedAt, this.#pausedUntil) < this.#regrowMs) return;
    if (this.#justGrew) this.#regrowMs = FIRST_REGROW_MS;
    this.#justGrew = true;
    this.#changedAt = now;
    this.#width = Math.min(this.cap, this.#width * 2);
  }
}
