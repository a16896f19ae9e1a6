import { FetchxError } from '../core/errors.js';
import { SpanSet } from '../core/spans.js';
import { splitUrl } from '../core/urls.js';
import type { Remote } from '../sources/remote.js';
import type { Engine } from './engine.js';
import { type Job, sourceContext } from './job.js';

/** For this long, a host that could not be reached is asked last, so that not every file of a list waits for it. */
const SHUNNED_MS = 60_000;
const unreachableSince = new WeakMap<Engine, Map<string, number>>();

/** One of a file's URLs, for the length of its download. A file without mirrors has one. */
export class Mirror {
  /** The bytes that came from here. Kept only where there are several mirrors or piece hashes. */
  supplied = new SpanSet();
  /** Why it is no longer used. */
  failure: FetchxError | undefined;
  /** Why a transfer last left it out. */
  droppedFor: FetchxError | undefined;
  readonly #reasons = new Set<string>();
  #remote: Promise<Remote> | undefined;

  constructor(
    private readonly job: Job,
    readonly url: string,
  ) {}

  open(): Promise<Remote> {
    const { engine, settings } = this.job;
    this.#remote ??= engine.registry
      .backendFor(this.url, settings)
      .then((backend) => backend.open(this.url, sourceContext(this.job, this.url)))
      .catch((error) => {
        this.#remote = undefined;
        throw error;
      });
    return this.#remote;
  }

  get isShunned(): boolean {
    const since = unreachableSince.get(this.job.engine)?.get(splitUrl(this.url).authority);
    return since !== undefined && performance.now() - since < SHUNNED_MS;
  }

  noteUnreachable(): void {
    const hosts = unreachableSince.get(this.job.engine) ?? new Map<string, number>();
    unreachableSince.set(this.job.engine, hosts.set(splitUrl(this.url).authority, performance.now()));
  }

  /** Names it as left out, once for each kind of reason. */
  blame(reason: string): void {
    const kind = reason.replace(/, after \d+ tries$|\d+/g, '');
    if (!this.#reasons.has(kind)) this.job.say('warning', `dropped mirror ${this.url} (${reason})`);
    this.#reasons.add(kind);
  }
}

/** In the order in which they should be asked. */
export function mirrorsOf(job: Job): Mirror[] {
  const { url, mirrors } = job.request;
  if (!mirrors?.length) return [new Mirror(job, url)];
  return Array.from(new Set([url, ...mirrors]), (each) => new Mirror(job, each)).sort(
    (a, b) => Number(a.isShunned) - Number(b.isShunned),
  );
}

/** Whether another mirror might do better. */
export function isMirrorsFault(error: unknown): error is FetchxError {
  if (!(error instanceof FetchxError)) return false;
  return [3, 4, 5].includes(error.exitCode) || error.code === 'REMOTE_CHANGED' || error.code === 'SIZE_MISMATCH';
}

/**
 * After an attempt on the mirrors `used` has failed, gives them up if others are left. Those whose bytes could not be
 * joined to the first one's have not had their chance, and may still supply the whole file.
 */
export function fallBack({ request }: Job, error: unknown, used: readonly Mirror[], all: readonly Mirror[]): boolean {
  const isBadPiece = request.pieces && error instanceof FetchxError && error.code === 'CHECKSUM_MISMATCH';
  if (!isBadPiece && !isMirrorsFault(error)) return false;
  const onlyDiffered = ({ droppedFor }: Mirror) =>
    droppedFor?.code === 'SIZE_MISMATCH' || droppedFor?.code === 'BAD_REPLY';
  const spent = used.filter((mirror, index) => index === 0 || !onlyDiffered(mirror));
  if (all.every((mirror) => mirror.failure || spent.includes(mirror))) return false;
  for (const mirror of spent) mirror.failure = error;
  spent[0]?.blame((used.length > 1 ? (spent[0].droppedFor ?? error) : error).message);
  return true;
}
