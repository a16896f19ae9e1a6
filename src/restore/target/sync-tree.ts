import { execFile } from 'node:child_process';
import { closeSync, openSync, statfsSync } from 'node:fs';
import { systemCode } from '../../core/errors.js';
import { syncData, syncDirectory } from '../../core/sync.js';
import { fsPath } from '../raw-names.js';
import { findTool } from '../system-tool.js';
import { list } from './entries.js';

const TMPFS = 0x01021994;
/** Up to here, a sync for each entry is quicker than one of the file system, which waits for other programs' data too. */
const FEW_ENTRIES = 1000;
const AT_ONCE = 8;

interface Item {
  path: string;
  isDirectory: boolean;
}

function* itemsIn(directory: string): Generator<Item> {
  for (const { name, isDirectory, isFile } of list(directory)) {
    if (isDirectory) yield* itemsIn(`${directory}/${name}`);
    else if (isFile) yield { path: `${directory}/${name}`, isDirectory };
  }
  yield { path: directory, isDirectory: true };
}

function isLarge(root: string): boolean {
  let count = 0;
  for (const _ of itemsIn(root)) if (++count > FEW_ENTRIES) return true;
  return false;
}

async function syncFileSystem(root: string): Promise<boolean> {
  const tool = findTool('sync');
  return tool !== undefined && new Promise((resolve) => execFile(tool, ['-f', root], (error) => resolve(!error)));
}

async function syncFile(path: string): Promise<void> {
  let fd: number;
  try {
    // Windows syncs only what is open for writing.
    fd = openSync(fsPath(path), process.platform === 'win32' ? 'r+' : 'r');
  } catch (error) {
    // Its own mode keeps us out.
    if (systemCode(error) === 'EACCES' || systemCode(error) === 'EPERM') return;
    throw error;
  }
  await syncData(fd).finally(() => closeSync(fd));
}

/** Waits until everything below `root` has reached the disk. */
export async function syncTree(root: string): Promise<void> {
  if (process.platform === 'linux') {
    if (statfsSync(root).type === TMPFS || (isLarge(root) && (await syncFileSystem(root)))) return;
  }
  const items = itemsIn(root);
  const work = async () => {
    for (const { path, isDirectory } of items) await (isDirectory ? syncDirectory(path) : syncFile(path));
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
}
