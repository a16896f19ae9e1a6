// A bucket has no locks, so a writer holds an object that it creates on the condition that there is none, and keeps rewriting.

import { randomUUID } from 'node:crypto';
import * as v from 'valibot';
import { FetchxError } from '../../core/errors.js';
import type { Say } from '../../core/events.js';
import { parseJson } from '../../core/json.js';
import { liveness, ownIdentity } from '../../core/process-identity.js';
import { optionalText } from '../../core/schemas.js';
import { sleep } from '../../core/timers.js';
import { KiB } from '../../core/units.js';
import type { Bucket } from '../../sources/s3/bucket.js';

const LOCK_BYTES = 64 * KiB;
const RELEASE_MS = 10_000;
/** An owner that cannot be looked up counts as dead after ten missed beats. */
const SILENT_BEATS = 10;

const headers = { 'content-type': 'application/json', 'cache-control': 'no-cache' };

const ownerSchema = v.object({
  pid: v.pipe(v.number(), v.integer(), v.minValue(1)),
  host: v.string(),
  boot: optionalText,
  namespace: optionalText,
  started: optionalText,
});

export interface LockOptions {
  /** Names the store in messages. */
  shown: string;
  say: Say;
  signal?: AbortSignal;
  beatMs?: number;
}

function inUse(shown: string, who: string): FetchxError {
  return new FetchxError('LOCKED', `the store ${shown} is in use by ${who}`, { hint: 'Wait for that process to end.' });
}

/** Writes over the object with this ETag, or where there is none. Resolves with the new ETag if that was done. */
export async function swap(bucket: Bucket, key: string, bytes: Buffer, etag: string | undefined) {
  const written = await bucket.put(
    key,
    bytes,
    etag === undefined ? { ifAbsent: true, headers } : { ifMatch: etag, headers },
  );
  if (written?.etag) return written.etag;
  // A write whose reply was lost is tried again, and then fails its condition on its own work.
  const found = await bucket.head(key);
  const current = found?.size === bytes.length ? await bucket.get(key, bytes.length) : undefined;
  return current?.bytes.equals(bytes) ? current.etag : undefined;
}

/** Resolves once the lock is free, with the ETag of a dead owner's object if there is one. */
async function awaitVacancy(bucket: Bucket, key: string, { shown, say, signal, beatMs = 2000 }: LockOptions) {
  const held = await bucket.get(key, LOCK_BYTES);
  if (!held) return undefined;
  const parsed = v.safeParse(ownerSchema, parseJson(held.bytes.toString()));
  const owner = parsed.success ? parsed.output : undefined;
  let state = owner ? liveness(owner) : 'unknown';
  if (state === 'unknown') say('info', `${shown} is locked; waiting to see whether its writer still runs`);
  for (let polls = 2 * SILENT_BEATS; state === 'unknown' && polls > 0; polls--) {
    await sleep(beatMs / 2, signal);
    const now = await bucket.head(key);
    if (!now) return undefined;
    if (now.etag !== held.etag) state = 'alive';
  }
  if (state !== 'alive') return held.etag;
  const who = owner ? `process ${owner.pid} on ${owner.host.slice(0, 100)}` : 'another writer';
  throw inUse(shown, who);
}

/** Resolves with the function that releases the lock. A writer that loses it unawares is stopped by the catalogue's ETag. */
export async function lockBucket(bucket: Bucket, key: string, options: LockOptions): Promise<() => Promise<void>> {
  const content = () => Buffer.from(JSON.stringify({ ...ownIdentity(), beat: randomUUID() }));
  let etag = await swap(bucket, key, content(), await awaitVacancy(bucket, key, options));
  if (etag === undefined) throw inUse(options.shown, 'another writer');

  const released = new AbortController();
  const beating = (async () => {
    while (etag !== undefined) {
      await sleep(options.beatMs ?? 2000, released.signal);
      etag = await swap(bucket, key, content(), etag).catch(() => etag);
    }
  })().catch(() => {});

  return async () => {
    released.abort();
    await beating;
    try {
      // It must go after an interrupt too, so these do not take the run's signal.
      const signal = AbortSignal.timeout(RELEASE_MS);
      const current = await bucket.request({ method: 'HEAD', key, signal });
      if (current.headers.etag === etag) await bucket.request({ method: 'DELETE', key, signal });
    } catch {
      // A lock left behind is cleared by the next writer.
    }
  };
}
