// The steps that change a target. Each can be repeated after a kill at any point.

import { mkdirSync, renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { renamePatiently } from '../../core/disk.js';
import { parentOf } from '../../core/paths.js';
import { removeStateFile, writeStateFile } from '../../core/state-file.js';
import { syncDirectory } from '../../core/sync.js';
import { fsPath } from '../raw-names.js';
import { joined } from '../tree/contained-paths.js';
import { applyMetadata } from '../tree/metadata.js';
import type { CommitRecord } from './commit-record.js';
import { ancestorsOf, list, realDirectoryTest, removeTree, statOf, unlockDirectory } from './entries.js';
import { isContent, type Layout } from './layout.js';
import { applyPatch } from './patch.js';
import { storedText } from './stored.js';

const move = (from: string, to: string) =>
  renamePatiently(from, to, { rename: () => renameSync(fsPath(from), fsPath(to)) });

/** Hands each topmost path in the target that neither stays nor holds something that does to `takeAway`. */
export async function clearAround(
  root: string,
  staying: readonly string[],
  takeAway: (path: string) => Promise<void>,
): Promise<void> {
  const stayers = new Set(staying);
  const holders = ancestorsOf(staying);
  const visit = async (directory: string) => {
    for (const { name, isDirectory } of list(`${root}/${directory}`)) {
      const path = joined(directory, name);
      if (stayers.has(path) || (directory === '' && !isContent(name))) continue;
      if (isDirectory) unlockDirectory(`${root}/${path}`);
      await (isDirectory && holders.has(path) ? visit(path) : takeAway(path));
    }
  };
  await visit('');
}

/** Moves what `from` holds into `to`. Directories that both have are joined, and anything else is replaced. */
async function moveInto(from: string, to: string, changed: Set<string>): Promise<void> {
  changed.add(to);
  for (const { name, isDirectory } of list(from)) {
    const [source, destination] = [`${from}/${name}`, `${to}/${name}`];
    const old = statOf(destination);
    if (isDirectory && old?.isDirectory()) {
      unlockDirectory(destination, old);
      await moveInto(source, destination, changed);
      continue;
    }
    if (old?.isDirectory()) rmdirSync(fsPath(destination));
    else if (old && isDirectory) unlinkSync(fsPath(destination));
    await move(source, destination);
  }
}

/** Moves the old content aside. If some of it cannot be moved, the rest comes back and the commit is called off. */
async function setAside({ path: root, old, commit }: Layout, staying: readonly string[]): Promise<void> {
  mkdirSync(old, { recursive: true });
  try {
    await clearAround(root, staying, (path) => {
      mkdirSync(fsPath(`${old}/${parentOf(path)}`), { recursive: true });
      return move(`${root}/${path}`, `${old}/${path}`);
    });
  } catch (error) {
    await moveInto(old, root, new Set());
    removeStateFile(commit);
    throw error;
  }
}

/** Carries out a commit from wherever its record says it stands. The root's own metadata is left to the caller. */
export async function carryOut(layout: Layout, record: CommitRecord, noFsync: boolean): Promise<void> {
  const { path: root, tree } = layout;
  const changed = new Set(Array.from(ancestorsOf(record.staying), (path) => `${root}/${path}`));
  const syncChanged = async () => {
    if (!noFsync) for (const directory of changed.add(root)) await syncDirectory(directory);
  };
  if (record.phase === 'clear') {
    if (record.remove.length === 0) await setAside(layout, record.staying);
    const isReal = realDirectoryTest(root);
    for (const path of record.remove.filter((each) => isReal(parentOf(each)))) {
      unlockDirectory(`${root}/${parentOf(path)}`);
      await removeTree(`${root}/${path}`);
    }
    await syncChanged();
    await writeStateFile(layout.commit, storedText({ ...record, phase: 'move' }), { noFsync });
  }
  removeStateFile(layout.stamp);
  await moveInto(tree, root, changed);
  const isReal = realDirectoryTest(root);
  for (const patch of record.patches) if (isReal(parentOf(patch.path))) await applyPatch(layout, patch, noFsync);
  const directories = record.directories.filter(({ path }) => path !== '' && isReal(path));
  // A directory comes after those below it, which its new mode may hide.
  for (const directory of directories.sort((a, b) => b.path.length - a.path.length))
    applyMetadata(fsPath(`${root}/${directory.path}`), directory);
  await syncChanged();
  await writeStateFile(layout.stamp, storedText(record.stamp), { noFsync, hidden: true });
  mkdirSync(layout.trash, { recursive: true, mode: 0o700 });
  await move(layout.workDir, `${layout.trash}/${Date.now()}`);
  if (!noFsync) await syncDirectory(root);
}
