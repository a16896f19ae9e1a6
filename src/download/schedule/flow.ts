import type { Body } from '../../sources/body.js';
import type { Range } from '../../sources/remote.js';

/** How quickly the measured rate forgets the past. */
const MEMORY_MS = 1000;

/** One request and its body: where it is, what it is expected to bring, and how it is doing. */
export class Flow {
  /** The offset of the next byte. */
  position: number;
  /** Other requests leave the bytes up to here to this one. It may go on beyond, as far as its reply does. */
  claimEnd: number;
  replyEnd = Infinity;
  body: Body | undefined;
  /** Bytes received, and those of them that nobody else had brought. */
  received = 0;
  useful = 0;
  /** It waits for us, not we for it. */
  isBlocked = false;
  /** It was ended on purpose, so its error is no failure. */
  isDismissed = false;
  /** Others of its lane were under way when it was sent. */
  hadCompany = false;
  ageMs = 0;
  silentMs = 0;
  readonly controller = new AbortController();
  #measured = { received: 0, bytes: 0, ms: 0 };

  constructor(
    readonly asked: Range | undefined,
    claimEnd: number,

    readonly askedAt = performance.now(),
  ) {
    this.position = asked?.start ?? 0;
    this.claimEnd = claimEnd;
  }

  /** Recent bytes a millisecond. */
  get rate(): number {
    return this.#measured.ms > 0 ? this.#measured.bytes / this.#measured.ms : 0;
  }

  /** Accounts for time passed. Time blocked on our side does not count. */
  tick(elapsedMs: number): void {
    if (this.isBlocked) return;
    const { received, bytes, ms } = this.#measured;
    const kept = Math.exp(-elapsedMs / MEMORY_MS);
    const fresh = this.received - received;
    this.#measured = { received: this.received, bytes: bytes * kept + fresh, ms: ms * kept + elapsedMs };
    this.ageMs += elapsedMs;
    this.silentMs = fresh > 0 ? 0 : this.silentMs + elapsedMs;
  }

  fail(reason: unknown): void {
    this.body?.cancel(reason);
    this.controller.abort(reason);
  }

  dismiss(): void {
    this.isDismissed = true;
    this.fail(DISMISSED);
  }
}

const DISMISSED = new Error('the request is no longer needed');
