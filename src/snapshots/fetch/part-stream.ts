import { abortedError } from '../../core/errors.js';
import type { Run } from '../../download/job.js';
import { speedWindowMs, stalled, tooSlow } from '../../download/schedule/give-up.js';
import type { Body } from '../../sources/body.js';
import { badReply } from '../../sources/remote.js';

export interface Taker {
  /** Where in the part the wanted bytes end. */
  end: number;
  /** Every byte up to there, also those before the wanted ones. They are valid only during the call. */
  take(position: number, bytes: Buffer): void;
  /** All that the store has sent, on any connection. */
  received(): number;
}

const TICKS = 8;
/** Made once, since every range ends with it. */
const CLOSED = abortedError();

/** One reply's body, read under the run's rate limit, stall timeout and minimum speed. It can be read in stages. */
export class PartStream {
  #stage: { taker: Taker; settle(error?: unknown): void } | undefined;
  #failure: unknown;
  #wasHeldBack = false;

  constructor(
    private readonly run: Run,
    readonly part: string,
    private readonly body: Body,
    public position: number,
  ) {
    body
      .read((chunk) => this.#consume(chunk))
      .then(
        () => this.#fail(badReply('ended early')),
        (error) => this.#fail(error),
      );
  }

  read(taker: Taker): Promise<void> {
    const stopWatching = this.#watch(taker);
    return new Promise<void>((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      const settle = (error?: unknown) => {
        this.#stage = undefined;
        if (error) reject(error);
        else resolve();
      };
      this.#stage = { taker, settle };
      this.body.resume();
    }).finally(stopWatching);
  }

  close(reason: unknown = CLOSED): void {
    this.body.cancel(reason);
  }

  #fail(error: unknown): void {
    this.#failure = error;
    this.#stage?.settle(error);
  }

  #consume(chunk: Buffer): number {
    if (!this.#stage) return 0;
    const { taker, settle } = this.#stage;
    const { limiter } = this.run.engine;
    const wanted = Math.min(chunk.length, taker.end - this.position);
    const taken = limiter.take(wanted);
    taker.take(this.position, chunk.subarray(0, taken));
    this.position += taken;
    if (this.position === taker.end) settle();
    if (taken < wanted) {
      this.#wasHeldBack = true;
      limiter.wait(() => this.body.resume());
    }
    return taken;
  }

  /** Counts ticks, so that time in which this thread was blocked is not held against the server. */
  #watch({ received }: Taker): () => void {
    const { stallTimeout, minSpeed = 0 } = this.run.settings;
    const windowMs = speedWindowMs(stallTimeout);
    let silence = { ticks: 0, position: this.position };
    let window = { ticks: 0, bytes: received() };
    const timer = setInterval(() => {
      if (this.#wasHeldBack || this.position > silence.position) silence = { ticks: -1, position: this.position };
      if (this.#wasHeldBack) window = { ticks: -1, bytes: received() };
      this.#wasHeldBack = false;
      if (++silence.ticks >= TICKS && stallTimeout > 0) {
        this.close(stalled(windowMs));
      } else if (++window.ticks >= TICKS) {
        const speed = ((received() - window.bytes) / windowMs) * 1000;
        if (speed < minSpeed) this.close(tooSlow(speed, minSpeed));
        window = { ticks: 0, bytes: received() };
      }
    }, windowMs / TICKS);
    return () => clearInterval(timer);
  }
}
