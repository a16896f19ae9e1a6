import { amend } from '../core/errors.js';
import type { Run } from '../download/job.js';
import { type Listing, withAncestors } from './format/catalogue.js';
import { badStore } from './format/document.js';
import { digestOfManifest, folderOfPart, partName } from './format/layout.js';
import { parseManifest } from './format/manifest.js';
import { type Retention, wantedBy, withoutSnapshots } from './retention.js';
import type { Address } from './store/address.js';
import { checkListing, headOf, manifestsFrom } from './store/reading.js';
import { type StoreWriter, withWriter } from './store/writer.js';

export interface Removal {
  removed: Listing[];
  kept: Listing[];
  /** Files that belonged to no snapshot. */
  leftovers: number;
  freedBytes: number;
}

/** The files that are fetchx's own and that none of these snapshots needs. Whatever else is in the store stays. */
function unneeded<File extends { name: string }>(files: readonly File[], snapshots: readonly Listing[]): File[] {
  const needed = new Set(snapshots.flatMap(({ folder, sha256 }) => [folder, sha256]));
  return files.filter(({ name }) => {
    const final = name.replace(/\.tmp$/, '');
    const owner = folderOfPart(final) ?? digestOfManifest(final);
    return owner !== undefined && (final !== name || !needed.has(owner));
  });
}

/** A damaged line in the catalogue would make a kept snapshot's files look like leftovers. */
async function checkKept(
  run: Run,
  store: Address,
  kept: readonly Listing[],
  sizes?: ReadonlyMap<string, number>,
): Promise<void> {
  const source = manifestsFrom(run, [store]);
  for (const listing of kept) {
    const manifest = parseManifest(await source(listing.sha256));
    checkListing(listing, headOf(manifest, listing.sha256));
    for (const [index, { size }] of manifest.parts.entries()) {
      const name = partName(manifest.folder, index);
      if (!sizes || sizes.get(name) === size) continue;
      const fault = sizes.has(name) ? 'has the wrong size' : 'is missing';
      throw amend(badStore(`${name} of snapshot ${listing.sequence} ${fault}, so nothing was deleted`), {
        hint: 'An older snapshot may be the last sound one. Run snapshot verify, and delete the damaged ones.',
      });
    }
  }
}

/** The catalogue goes first, so a kill at any point leaves only leftovers. */
async function keepOnly(
  run: Run,
  writer: StoreWriter,
  kept: Listing[],
  { dryRun = false, mustBeWhole = false },
): Promise<Removal> {
  const { storage, catalogue } = writer;
  // Listed before the catalogue is written: if that succeeds, no other writer can have added any of these.
  const files = [...(await storage.list('manifests')), ...(await storage.list('parts'))];
  const doomed = unneeded(files, kept);
  const stays = new Set(kept);
  const removed = catalogue.snapshots.filter((snapshot) => !stays.has(snapshot));
  const sizes = mustBeWhole && removed.length > 0 ? new Map(files.map(({ name, size }) => [name, size])) : undefined;
  if (doomed.length > 0) await checkKept(run, writer.store, kept, sizes);
  if (!dryRun) {
    if (doomed.length > 0 || removed.length > 0) await writer.publish(kept);
    await storage.remove(doomed.map(({ name }) => name));
  }
  const freedBytes = doomed.reduce((sum, { size }) => sum + size, 0);
  return { removed, kept, leftovers: unneeded(files, catalogue.snapshots).length, freedBytes };
}

/** `wanted` is how many the rules keep, beside those that they build on. */
export function pruneStore(run: Run, store: Address, options: Retention & { dryRun?: boolean }) {
  return withWriter(run, store, { mayBeNew: false }, async (writer) => {
    const { snapshots } = writer.catalogue;
    const wanted = wantedBy(snapshots, options, Date.now());
    const removal = await keepOnly(run, writer, withAncestors(snapshots, wanted), {
      dryRun: options.dryRun,
      mustBeWhole: true,
    });
    return { ...removal, wanted: wanted.length };
  });
}

export function deleteSnapshots(run: Run, store: Address, sequences: readonly number[]): Promise<Removal> {
  return withWriter(run, store, { mayBeNew: false }, (writer) =>
    keepOnly(run, writer, withoutSnapshots(writer.catalogue.snapshots, sequences, store.shown), {}),
  );
}
