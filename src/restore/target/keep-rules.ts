// What `--keep` protects. A pattern that misses costs the user a file, so every likely spelling of a path counts.

import { join, resolve, sep } from 'node:path';
import { FetchxError } from '../../core/errors.js';
import { globMatcher } from '../../core/globs.js';
import { pathBelow, realPathOf } from '../../core/paths.js';
import { quoted } from '../bad-archive.js';
import { ancestorsOf, statOf } from './entries.js';
import type { PathTest } from './survey.js';

export interface KeepRules {
  keep?: readonly string[];
  /** The directory that the user named, where the target is a folder of it. */
  top?: string;
  /** Files of this machine that stay, should they lie in the target. */
  spare?: readonly string[];
}

interface Pattern {
  glob: string;
  /** The paths from the target's top that it may stand for. */
  paths: string[];
  matches: PathTest;
}

/** An absolute path as the target's own, if it lies below it. */
export function pathWithin(root: string, path: string): string | undefined {
  const realRoot = realPathOf(root);
  return pathBelow(root, path) || pathBelow(realRoot, path) || pathBelow(realRoot, realPathOf(path)) || undefined;
}

const isAtOrBelow = (path: string, above: string) => `${path}/`.startsWith(`${above}/`);

async function readPattern(root: string, top: string, glob: string): Promise<Pattern> {
  const trimmed = glob.replaceAll(sep, '/').replace(/\/+$/, '');
  const isAnchored = trimmed.includes('/');
  const own = trimmed.replace(/^\.?\/+/, '');
  const exists = (path: string) => statOf(`${root}/${path}`) !== undefined;
  // Where the target has the pattern's first name, another reading must name something outright.
  const isPlausible = exists(own.split('/', 1)[0] ?? '');
  const others = (isAnchored ? [resolve(trimmed), join(top, own)] : [])
    .flatMap((path) => pathWithin(root, path) ?? [])
    .filter((path) => !isPlausible || exists(path));
  const paths = isAnchored ? [own, ...others] : [];
  const asGlob = await globMatcher([trimmed, ...others.map((path) => `/${path}`)]);
  // A name such as "key (1).json" is no glob for itself.
  const asText: PathTest = (path) =>
    isAnchored ? paths.some((each) => isAtOrBelow(path, each)) : `/${path}/`.includes(`/${own}/`);
  return { glob, paths, matches: (path) => asGlob(path) || asText(path) };
}

export class Kept {
  private constructor(
    private readonly root: string,
    private readonly patterns: Pattern[],
    private readonly spared: string[],
  ) {}

  static async in(root: string, { keep = [], top = root, spare = [] }: KeepRules): Promise<Kept> {
    const patterns = await Promise.all(keep.map((glob) => readPattern(root, resolve(top), glob)));
    const spared = spare.flatMap((path) => [resolve(path), realPathOf(path)]);
    return new Kept(
      root,
      patterns,
      spared.flatMap((path) => pathWithin(root, path) ?? []),
    );
  }

  get isAny(): boolean {
    return this.patterns.length + this.spared.length > 0;
  }

  readonly has: PathTest = (path) => this.spared.includes(path) || this.patterns.some(({ matches }) => matches(path));

  /** The patterns that account for none of what stays. */
  idleAmong(staying: readonly string[]): string[] {
    const isIdle = ({ matches, paths }: Pattern) =>
      !staying.some(matches) && !paths.some((path) => statOf(`${this.root}/${path}`));
    return this.patterns.filter(isIdle).map(({ glob }) => glob);
  }

  /** A commit replaces links and never follows them, so it could not keep what is reached through one. */
  refuseLinksOnTheWay(): void {
    const present = this.patterns.flatMap(({ paths }) => paths).filter((path) => statOf(`${this.root}/${path}`));
    for (const above of ancestorsOf(present)) {
      if (this.has(above) || !statOf(`${this.root}/${above}`)?.isSymbolicLink()) continue;
      throw new FetchxError('USAGE', `--keep names a path behind the link ${join(this.root, above)}`, {
        hint: `Keep the link itself, with --keep ${quoted(`/${above}`)}, and what it leads to if that is in the target.`,
      });
    }
  }
}
