import { onAbort } from '../../core/abort.js';
import { FetchxError, throwIfAborted } from '../../core/errors.js';
import type { Say } from '../../core/events.js';
import { connectionCap } from '../../core/options/transfer-options.js';
import { pauseOrGiveUp } from '../../core/retry.js';
import { createSay } from '../../core/say.js';
import type { Span } from '../../core/spans.js';
import { createJob, type Run, sourceContext } from '../../download/job.js';
import type { HostGate } from '../../download/schedule/host-gate.js';
import { Ramp } from '../../download/schedule/ramp.js';
import { badReply, type Remote } from '../../sources/remote.js';
import { badStore } from '../format/document.js';
import type { Address } from '../store/address.js';
import { isMissing } from '../store/reading.js';
import { PartStream } from './part-stream.js';

export interface RangeOrder extends Span {
  part: string;
  /** Gets the bytes in order and without gaps, each once. They are valid only during the call. */
  write(position: number, bytes: Buffer): void;
  /** Asked after each failure, since other stores may have begun or ceased to deliver. */
  retries(): number;
  signal: AbortSignal;
}

const KEPT_REMOTES = 16;

/** One store as a source of ranges of parts, and what has been learnt about it. */
export class Supplier {
  /** Ranges under way. */
  busy = 0;
  received = 0;
  latency = 0;
  /** It sent a wrong frame, so it is asked only for what no other store can give. */
  isDropped = false;
  /** Why it is no longer asked at all. */
  failure: FetchxError | undefined;
  /** The parts that it does not have, or has cut short. */
  readonly lacks = new Map<string, FetchxError>();
  readonly sizes = new Map<string, number | undefined>();
  readonly ramp: Ramp;
  readonly #say: Say;
  readonly #remotes = new Map<string, Promise<Remote>>();
  /** Replies whose bodies are being read. */
  #streams = 0;
  #ranges: 'yes' | 'no' | 'untested';
  /** Without ranges: the reply that the last range came from, kept open for the next. */
  #parked: PartStream | undefined;

  constructor(
    private readonly run: Run,
    readonly store: Address,
  ) {
    this.ramp = new Ramp(run.settings.aggressive ? 16 : 4, connectionCap(run.settings));
    // Requests are short, so one connection would stand idle between them.
    this.ramp.leapIfIdle(0);
    this.#ranges = run.settings.noRange ? 'no' : 'untested';
    this.#say = createSay(run.emit);
  }

  get width(): number {
    return this.#ranges === 'yes' ? this.ramp.width : 1;
  }

  /** Reads a range, continuing from the exact byte after any failure that may pass. */
  async read(order: RangeOrder): Promise<void> {
    const { part, signal } = order;
    const progress = { position: order.start };
    const remote = await this.#remoteFor(part);
    for (let failures = 0; progress.position < order.end; ) {
      const gate = this.run.engine.gate(remote.host);
      const before = { own: progress.position, host: gate.progress };
      try {
        await this.#readOnce(remote, gate, order, progress);
      } catch (error) {
        throwIfAborted(signal);
        if (isMissing(error)) throw badStore(`${part} is missing from ${this.store.shown}`);
        if (!(error instanceof FetchxError)) throw error;
        if (error.status === 416) throw this.#cutShort(part);
        if (error.transient && error.code !== 'TOO_SLOW' && progress.position > before.own) {
          failures = 0;
          this.#say('retry', `${error.message}; reconnecting`);
          continue;
        }
        // A host that serves our other connections meanwhile is busy, not broken.
        const isExcused = error.transient?.busy && (gate.progress > before.host || this.#streams > 0);
        failures = isExcused ? 1 : failures + 1;
        const retries = Math.max(order.retries(), isExcused ? 1 : 0);
        await pauseOrGiveUp(error, failures, { retries, signal, say: this.#say });
      }
    }
  }

  close(): void {
    this.#parked?.close();
    this.#parked = undefined;
  }

  #cutShort(part: string): FetchxError {
    return badStore(`${part} in ${this.store.shown} is cut short`);
  }

  /** A remote remembers where its redirects led, so those of the latest parts are kept. */
  #remoteFor(part: string): Promise<Remote> {
    const { engine, settings } = this.run;
    const url = this.store.url(part);
    const open = async () =>
      (await engine.registry.backendFor(url, settings)).open(url, sourceContext(createJob(this.run, { url }, -1)));
    const remote = this.#remotes.get(part) ?? open();
    const [oldest = part] = this.#remotes.set(part, remote).keys();
    if (this.#remotes.size > KEPT_REMOTES) this.#remotes.delete(oldest);
    return remote;
  }

  async #readOnce(remote: Remote, gate: HostGate, order: RangeOrder, progress: { position: number }): Promise<void> {
    const { part, signal } = order;
    const most = this.#ranges === 'no' ? Infinity : (this.run.settings.chunkSize ?? Infinity);
    const wanted = { start: progress.position, end: Math.min(order.end, progress.position + most) };
    const release = await gate.acquire(signal);
    let stream: PartStream | undefined;
    const forget = onAbort(signal, () => stream?.close());
    try {
      const opened = this.#unpark(part, wanted) ?? (await this.#open(remote, gate, part, wanted, signal));
      stream = opened.stream;
      throwIfAborted(signal);
      const take = (position: number, bytes: Buffer) => {
        this.received += bytes.length;
        gate.progress += bytes.length;
        const fresh = bytes.subarray(progress.position - position);
        if (fresh.length > 0) order.write(progress.position, fresh);
        progress.position += fresh.length;
      };
      this.#streams++;
      await stream.read({ end: opened.end, take, received: () => this.received }).finally(() => this.#streams--);
      if (this.#ranges === 'no') [this.#parked, stream] = [stream, this.#parked];
    } finally {
      forget();
      stream?.close();
      release();
    }
  }

  #unpark(part: string, { start, end }: Span) {
    const stream = this.#parked;
    this.#parked = undefined;
    if (stream?.part === part && stream.position <= start) return { stream, end };
    stream?.close();
    return undefined;
  }

  async #open(remote: Remote, gate: HostGate, part: string, wanted: Span, signal: AbortSignal) {
    const askedAt = performance.now();
    const { head, body } = await remote.read(this.run.settings.noRange ? undefined : wanted, signal).catch((error) => {
      if (error instanceof FetchxError && !signal.aborted) gate.report(error);
      throw error;
    });
    const waited = performance.now() - askedAt;
    this.latency = this.latency === 0 ? waited : this.latency * 0.8 + waited * 0.2;
    const end = Math.min(wanted.end, head.end ?? Infinity);
    const isShort = (head.size ?? Infinity) < wanted.end;
    if (isShort || head.start > wanted.start || end <= wanted.start) {
      body.cancel();
      if (isShort && head.isPage) throw badReply('is a web page instead of the file');
      throw isShort ? this.#cutShort(part) : badReply('does not hold the range that was asked for');
    }
    this.sizes.set(part, head.size);
    this.#ranges = head.partial ? 'yes' : 'no';
    return { stream: new PartStream(this.run, part, body, head.start), end };
  }
}
