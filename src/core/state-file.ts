import { closeSync, openSync, readFileSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { renamePatiently, writeFully } from './disk.js';
import { diskError, systemCode } from './errors.js';
import { syncData, syncDirectory } from './sync.js';

export interface StateFileOptions {
  mode?: number;
  /** Set the hidden attribute on Windows, where a leading dot means nothing. */
  hidden?: boolean;
  /** Skip the syncs, and with them the guarantee across a power loss. */
  noFsync?: boolean;
  platform?: NodeJS.Platform;
}

async function hideOnWindows(path: string): Promise<void> {
  const { execFile } = await import('node:child_process');
  const attrib = `${process.env.SystemRoot ?? 'C:\\Windows'}/System32/attrib.exe`;
  // A visible state file is only untidy, so a failure is ignored.
  await new Promise((resolve) => execFile(attrib, ['+h', path], { windowsHide: true }, resolve));
}

/**
 * Replaces a small file so that a crash leaves the old content or the new: temporary name, sync, rename.
 * The caller must be the only writer, by a lock or otherwise.
 */
export async function writeStateFile(
  path: string,
  content: string | Uint8Array,
  { mode = 0o666, hidden, noFsync, platform = process.platform }: StateFileOptions = {},
): Promise<void> {
  const temporary = `${path}.tmp`;
  try {
    rmSync(temporary, { force: true });
    const fd = openSync(temporary, 'wx', mode);
    try {
      writeFully(fd, typeof content === 'string' ? Buffer.from(content) : content, 0);
      if (!noFsync) await syncData(fd);
    } finally {
      closeSync(fd);
    }
    if (hidden && platform === 'win32') await hideOnWindows(temporary);
    await renamePatiently(temporary, path);
  } catch (error) {
    try {
      rmSync(temporary, { force: true });
    } catch {
      // The first error is the one to report.
    }
    throw diskError(error, path);
  }
  if (!noFsync) await syncDirectory(dirname(path));
}

/** The file's text, or undefined when there is no such file. */
export function readStateFile(path: string): string | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false }) && readFileSync(path, 'utf8');
  } catch (error) {
    if (systemCode(error) === 'ENOENT' || systemCode(error) === 'ENOTDIR') return undefined;
    throw diskError(error, path);
  }
}

/** Removes the file, and the temporary one that a killed writer may have left. */
export function removeStateFile(path: string): void {
  rmSync(`${path}.tmp`, { force: true });
  rmSync(path, { force: true });
}
