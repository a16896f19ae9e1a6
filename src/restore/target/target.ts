import { mkdirSync, rmdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { amend, diskError, FetchxError, systemCode, throwIfAborted } from '../../core/errors.js';
import type { Say } from '../../core/events.js';
import { acquireLock, type Lock } from '../../core/lock.js';
import { parentOf } from '../../core/paths.js';
import { createSay } from '../../core/say.js';
import { removeStateFile, writeStateFile } from '../../core/state-file.js';
import type { Run } from '../../download/job.js';
import { quoted } from '../bad-archive.js';
import { tidyPath } from '../tree/contained-paths.js';
import { applyMetadata } from '../tree/metadata.js';
import type { DirectoryMetadata } from '../tree/tree-writer.js';
import { carryOut, clearAround } from './commit.js';
import type { CommitRecord } from './commit-record.js';
import { list, realDirectoryTest, removeTree, statOf } from './entries.js';
import { type KeepRules, Kept } from './keep-rules.js';
import { isContent, type Layout, layoutOf } from './layout.js';
import type { Patch } from './patch.js';
import { refuseToEmpty } from './precious.js';
import { renameReserved } from './reserved-names.js';
import { readStored, storedText } from './stored.js';
import { findOverlap, findStaying } from './survey.js';
import { syncTree } from './sync-tree.js';

export interface TargetRules extends KeepRules {
  replace?: boolean;
  merge?: boolean;
  /** It implies `replace`. */
  deleteFirst?: boolean;
  /** Another program's stamp, which must go before the old content does under `deleteFirst`. */
  foreignStamp?: string;
}

export interface CommitPlan {
  /** What `stamp` will be for later runs. It must hold no secret. */
  stamp: object;
  directories?: readonly DirectoryMetadata[];
  /** Under `replace`, paths in the target that stay unless the staged tree has them. */
  retain?: readonly string[];
  /** Under `merge`, paths in the target to delete. Those that are kept, or hold something kept, stay. */
  remove?: readonly string[];
  /** Changes to files that stay. */
  patches?: readonly Patch[];
}

/** A directory that gets new content: locked, staged inside itself, and changed by a commit that survives a kill. */
export class Target {
  readonly path: string;
  /** It survives a kill, and goes with the commit. */
  readonly workDir: string;
  readonly tree: string;
  /** `makeRoom` has deleted old content. */
  hasMadeRoom = false;
  /** A commit has got as far as changing the target. Its errors say for themselves what is safe. */
  hasBegunCommit = false;
  #ownMetadata: DirectoryMetadata | undefined;
  readonly #say: Say;

  private constructor(
    private readonly run: Run,
    readonly layout: Layout,
    private readonly rules: TargetRules,
    readonly kept: Kept,
    private readonly lock: Lock,
    /** The topmost directory that was made for it. */
    private readonly made: string | undefined,
  ) {
    ({ path: this.path, workDir: this.workDir, tree: this.tree } = layout);
    this.#say = createSay(run.emit);
  }

  /** Makes and locks the directory, and finishes a commit that was killed. `close` must follow. */
  static async open(run: Run, directory: string, given: TargetRules): Promise<Target> {
    const rules = { ...given, replace: given.replace || given.deleteFirst };
    if (rules.replace && rules.merge) {
      throw new FetchxError('USAGE', `--merge and --${given.replace ? 'replace' : 'delete-first'} exclude each other`);
    }
    const layout = layoutOf(resolve(directory));
    if (rules.replace) refuseToEmpty(layout.path);
    const kept = await Kept.in(layout.path, rules).catch((error) => Promise.reject(diskError(error)));
    let made: string | undefined;
    try {
      made = mkdirSync(layout.path, { recursive: true });
    } catch (error) {
      if (systemCode(error) !== 'EEXIST') throw diskError(error, layout.path);
      throw new FetchxError('TARGET_EXISTS', `${layout.path} is not a directory`);
    }
    const lock = await acquireLock(layout.lock, layout.path, run.signal);
    const target = new Target(run, layout, rules, kept, lock, made);
    try {
      await target.#recover();
    } catch (error) {
      target.close();
      throw diskError(error);
    }
    return target;
  }

  /** What the last commit recorded. */
  get stamp(): unknown {
    return readStored(this.layout.stamp);
  }

  isEmpty(): boolean {
    return !list(this.path).some(({ name }) => isContent(name));
  }

  /** Throws unless the rules allow what the target holds to be changed. */
  async admit(): Promise<void> {
    this.kept.refuseLinksOnTheWay();
    if (this.rules.replace && !this.isEmpty()) {
      for (const glob of this.kept.idleAmong(this.#staying([])))
        this.#say('warning', `--keep ${quoted(glob)} protects nothing in ${this.path}`);
    }
    if (this.rules.replace || this.rules.merge || this.isEmpty()) return;
    throw new FetchxError('TARGET_EXISTS', `${this.path} is not empty`, {
      hint: 'Use --replace to swap its content or --merge to add to it. --keep protects files under both.',
    });
  }

  /** Under `deleteFirst`, deletes the old content now. */
  async makeRoom(retain: readonly string[] = []): Promise<void> {
    if (!this.rules.deleteFirst || this.isEmpty()) return;
    const staying = this.#staying(retain);
    this.#say('info', `deleting the old content of ${this.path} first`);
    this.hasMadeRoom = true;
    if (this.rules.foreignStamp) removeStateFile(this.rules.foreignStamp);
    removeStateFile(this.layout.stamp);
    await clearAround(this.path, staying, (path) => removeTree(`${this.path}/${path}`));
  }

  stage(): void {
    mkdirSync(this.workDir, { recursive: true, mode: 0o700 });
    mkdirSync(this.tree, { recursive: true });
  }

  /** Removes what is staged, unless a commit has begun and needs it. */
  async discard(): Promise<void> {
    if (!statOf(this.layout.commit)) await removeTree(this.workDir);
  }

  /** Puts the staged tree in place. Once it has begun to change the target, it ignores an abort. */
  async commit({ stamp, directories = [], retain = [], remove = [], patches = [] }: CommitPlan): Promise<void> {
    const { layout, run } = this;
    const isKept = this.kept.has;
    const { noFsync } = run.settings;
    this.stage();
    // Something may have been put there while the new content was on its way.
    if (!this.rules.replace) await this.admit();
    const staged = renameReserved(layout, directories, this.#say);
    const staying = this.rules.replace ? this.#staying(retain) : undefined;
    const { yielding, locked } = findOverlap(layout, isKept, staying);
    for (const path of yielding) await removeTree(`${this.tree}/${path}`);
    const isUntouchable = (path: string) =>
      !isContent(path.split('/', 1)[0] ?? '') ? Boolean(statOf(`${this.path}/${path}`)) : this.#holds(path);
    const removals = staying ? [] : this.#removable(remove);
    const wanted = staged.filter(({ path }) => path === '' || !isUntouchable(path));
    const record: CommitRecord = {
      phase: staying || removals.length > 0 ? 'clear' : 'move',
      staying: staying ?? [],
      remove: removals,
      directories: [...new Map([...locked, ...wanted].map((each) => [each.path, each])).values()],
      patches: patches.filter(({ path }) => !isKept(path)),
      stamp: { ...stamp },
    };
    if (!noFsync) await syncTree(this.workDir);
    throwIfAborted(run.signal);
    await writeStateFile(layout.commit, storedText(record), { noFsync });
    this.hasBegunCommit = true;
    await this.#finish(record);
  }

  close(): void {
    const own = this.#ownMetadata;
    this.lock.release();
    try {
      // Only now has the last of fetchx's own entries stopped changing the directory's time.
      // The next run must be able to take the lock.
      if (own) applyMetadata(this.path, { ...own, mode: own.mode | 0o700 });
      // These fail, as they should, unless the run has left nothing.
      for (let path = this.path; this.made && path.length >= this.made.length; path = dirname(path)) rmdirSync(path);
    } catch {
      // A volume's top directory often belongs to someone else.
    }
  }

  #holds(path: string): boolean {
    return this.kept.has(path) && statOf(`${this.path}/${path}`) !== undefined;
  }

  #staying(retain: readonly string[]): string[] {
    const retained = new Set(retain);
    const isAny = retained.size > 0 || this.kept.isAny;
    return findStaying(this.path, isAny ? (path) => retained.has(path) || this.kept.has(path) : undefined);
  }

  #removable(paths: readonly string[]): string[] {
    const kept = paths.length > 0 && this.kept.isAny ? this.#staying([]) : [];
    return paths
      .map((path) => tidyPath(path))
      .filter((path) => path !== '' && isContent(path.split('/', 1)[0] ?? '') && !this.kept.has(path))
      .filter((path) => !kept.some((each) => each.startsWith(`${path}/`)));
  }

  async #recover(): Promise<void> {
    const { workDir, tree, commit, old } = this.layout;
    await this.#emptyTrash();
    // A link in their place would lead out of the target.
    if ([workDir, tree, old].some((path) => statOf(path)?.isDirectory() === false)) return removeTree(workDir);
    if (!statOf(commit)) return statOf(old) && this.discard();
    this.#say('info', `finishing the interrupted restore in ${this.path}`);
    await this.#finish(await this.#keepingToo((await import('./commit-record.js')).readCommitRecord(commit)));
  }

  /** What is kept may have been put there since the commit was planned. */
  async #keepingToo(record: CommitRecord): Promise<CommitRecord> {
    if (!this.kept.isAny) return record;
    const present = findStaying(this.path, this.kept.has, { refusesMounts: false });
    const isStaged = realDirectoryTest(this.tree);
    for (const path of present) if (isStaged(parentOf(path))) await removeTree(`${this.tree}/${path}`);
    return { ...record, staying: [...record.staying, ...present] };
  }

  async #finish(record: CommitRecord): Promise<void> {
    try {
      await carryOut(this.layout, record, this.run.settings.noFsync);
    } catch (error) {
      const hint = statOf(this.layout.commit)
        ? 'The new content is only partly in place. Remove the cause, and the next run finishes the commit.'
        : 'The old content is intact.';
      throw amend(diskError(error), { hint });
    }
    this.#ownMetadata = record.directories.find(({ path }) => path === '');
    await this.#emptyTrash();
  }

  async #emptyTrash(): Promise<void> {
    await removeTree(this.layout.trash).catch((error) => {
      this.#say('warning', `the old content could not all be deleted: ${diskError(error).message}`);
    });
  }
}
