import { FetchxError } from '../../core/errors.js';
import type { Archive } from '../archive-name.js';
import { LATEST, type Latest, latestFor, type Named, type Published, readLatest } from '../uploader-formats.js';
import type { Head } from './gap-rules.js';
import type { Document, Shelf } from './shelf.js';

const reachOf = ({ full, incremental = full }: Head) => incremental?.slot ?? -1;

/** Whether naming `next` would take a reader back, in the full's slot or in the slot that the pair reaches. */
function isStepBack(current: Head, next: Head): boolean {
  return (next.full?.slot ?? -1) < (current.full?.slot ?? -1) || reachOf(next) < reachOf(current);
}

const names = (named: Named | undefined, published: Published | undefined) =>
  named?.name === published?.name && named?.checksum === published?.metadata.hash;

/** The part of what latest.json names that a reader could use. */
async function soundPart(shelf: Shelf, latest: Latest | undefined): Promise<Head> {
  if (!latest || !(await shelf.has(latest.full.name))) return {};
  const { full, incremental } = latest;
  return {
    full,
    incremental: incremental?.base === full.slot && (await shelf.has(incremental.name)) ? incremental : undefined,
  };
}

/** The latest.json that should replace the current one, or nothing if that may stay. */
export async function betterLatest(shelf: Shelf, current: Document | undefined, head: Head<Published>) {
  const latest = readLatest(current?.json);
  if (latest && names(latest.full, head.full) && names(latest.incremental, head.incremental)) return undefined;
  const sound = await soundPart(shelf, latest);
  if (head.full && !isStepBack(sound, head)) {
    return latestFor(head.full, head.incremental, ({ name }: Archive) => shelf.urlOf(name));
  }
  if (!sound.full || sound.incremental || !latest?.incremental) return undefined;
  return Object.fromEntries(Object.entries(current?.json ?? {}).filter(([key]) => !key.includes('incremental')));
}

/** Snapshots of two clusters in one place would make pairs that no validator can load. */
export async function requireSameCluster(shelf: Shelf, genesisHash: string | undefined): Promise<void> {
  const theirs = genesisHash && readLatest((await shelf.read(LATEST))?.json)?.genesisHash;
  if (!theirs || theirs === genesisHash) return;
  throw new FetchxError(
    'BAD_CONFIG',
    `it is of the cluster with genesis ${theirs.slice(0, 50)}, and the validator's is ${genesisHash}`,
    {
      url: shelf.s3Url(LATEST),
      hint: 'Give each cluster a prefix or a bucket of its own.',
    },
  );
}
