import { existsSync, rmSync } from 'node:fs';
import { diskError } from '../../core/errors.js';
import { acquireLock } from '../../core/lock.js';
import { SpanSet } from '../../core/spans.js';
import { readStateFile, removeStateFile } from '../../core/state-file.js';
import type { Manifest } from './manifest.js';
import { type Companions, companionsOf } from './placement.js';

/** The manifest beside a target, under either of its names: the newer one, the reason why it is unusable, or nothing. */
export async function readSaved({
  hiddenManifest,
  visibleManifest,
}: Companions): Promise<Manifest | string | undefined> {
  const texts = [hiddenManifest, visibleManifest].map(readStateFile).filter((text) => text !== undefined);
  if (texts.length === 0) return undefined;
  const { parseManifest } = await import('./manifest.js');
  const rank = (found: Manifest | string) => (typeof found === 'string' ? -1 : found.sequence);
  return texts.map(parseManifest).sort((a, b) => rank(b) - rank(a))[0];
}

/** Where the first request should start. For complete data it is the last byte, which still shows the version. */
export function resumePoint(have: SpanSet, size: number | undefined): number {
  return size ? Math.min(have.nextMissing(0), size - 1) : 0;
}

/** A look at what an earlier run left, before the lock is taken. It only saves bytes, so any failure is 0. */
export async function peekResumePoint(path: string): Promise<number> {
  const names = companionsOf(path);
  if (!existsSync(names.part)) return 0;
  const saved = await readSaved(names).catch(() => undefined);
  return typeof saved === 'object' ? resumePoint(new SpanSet(saved.pieces), saved.remote.size) : 0;
}

/** Deletes the `.part` and the manifest beside a target, unless another process is at work on them. */
export async function discardSaved(path: string, signal?: AbortSignal): Promise<void> {
  const { part, hiddenManifest, visibleManifest, lock } = companionsOf(path);
  if (![part, hiddenManifest, visibleManifest].some((name) => existsSync(name))) return;
  const { release } = await acquireLock(lock, path, signal);
  try {
    removeStateFile(hiddenManifest);
    removeStateFile(visibleManifest);
    rmSync(part, { force: true });
  } catch (error) {
    throw diskError(error, part);
  } finally {
    release();
  }
}
