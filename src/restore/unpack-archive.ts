import type { Verified } from '../core/digests.js';
import { requireSpace } from '../core/disk.js';
import { FetchxError } from '../core/errors.js';
import { meterProgress } from '../core/progress-meter.js';
import type { Job } from '../download/job.js';
import { pullChunks } from '../download/ordered/pull.js';
import type { ArchiveSource } from './archive-source.js';
import { badArchive } from './bad-archive.js';
import { ByteReader } from './decode/byte-reader.js';
import { decompress } from './decode/decompress.js';
import type { Compression } from './decode/detect.js';
import type { RestoreSettings } from './options.js';
import type { Progress } from './resume/progress.js';
import { createSelection } from './selection.js';
import { BLOCK, isHeader } from './tar/header.js';
import { TarReader } from './tar/tar-reader.js';
import type { Target } from './target/target.js';
import { type DirectoryMetadata, TreeWriter } from './tree/tree-writer.js';
import { Unpacker } from './unpacker.js';

export interface Restoration {
  job: Job;
  target: Target;
  source: ArchiveSource;
  progress: Progress;
  settings: RestoreSettings;
  /** Ends the source's transfers. */
  stop(): void;
}

export interface Unpacked {
  verified: Verified;
  unpackedBytes: number;
  entries: number;
  directories: DirectoryMetadata[];
}

/** An archive does not unpack to less than its own size, give or take its headers. */
function requireRoom({ target, source, progress, settings }: Restoration): void {
  const isWhole = settings.include.length + settings.exclude.length === 0 && !settings.stripComponents;
  const total = source.total ?? 0;
  const copies = (isWhole ? 1 : 0) + (progress.archive ? 1 : 0);
  requireSpace(target.path, total * copies - (progress.earlier?.length ?? 0));
}

/** Nothing in the place of something is far more often a mistake than a wish. */
function judgeEmptiness({ job, target, settings }: Restoration, seen: number): void {
  const problem = seen > 0 ? 'the options select none of the entries in the archive' : 'the archive has no entries';
  const wouldDelete = (settings.replace || settings.deleteFirst) && !target.isEmpty();
  if (wouldDelete || settings.include.length > 0)
    throw seen > 0 ? new FetchxError('USAGE', problem) : badArchive(problem);
  job.say('warning', problem);
}

/** Fetches, decodes and unpacks the archive into the target's staging tree, and checks it to its end. */
export async function unpackArchive(restoration: Restoration): Promise<Unpacked> {
  const { job, target, source, progress, settings } = restoration;
  const { earlier, recovered, archive } = progress;
  const selection = await createSelection(settings);
  const tree = new TreeWriter(target.tree, { sameOwner: settings.noSameOwner ? false : undefined });
  const unpacker = new Unpacker(tree, selection, settings);
  const tar = new TarReader(unpacker, settings.ignoreZeros);
  unpacker.alreadyThere = recovered?.entries ?? 0;
  for (const directory of recovered?.directories ?? []) tree.noteDirectory(directory.path, directory);

  let stopMeter: (() => void) | undefined;
  async function onPart(): Promise<void> {
    if (!stopMeter) {
      const resumed_bytes = earlier?.length ?? 0;
      job.emit({ event: 'start', ...job.about, path: target.path, total: source.total, resumed_bytes });
      stopMeter = meterProgress(job.emit, job.about, () => ({ ...source.sample(), unpacked_bytes: unpacker.bytes }));
    }
    await progress.save();
  }

  let reading: Promise<Verified> | undefined;
  const fetched = pullChunks((pass) => {
    const consume = (bytes: Buffer) => {
      if (archive && source.position >= archive.length) archive.append(bytes);
      return pass(bytes);
    };
    reading = source.read({ consume, earlier, onPart });
    return reading;
  });
  let format: Compression = 'none';
  const onFormat = (compression: Compression, decoder: string) => {
    format = compression;
    if (compression !== 'none') job.say('detail', `decoding ${compression} with ${decoder}`);
  };
  const decoded = new ByteReader(decompress(fetched, { ...settings, signal: job.signal, onFormat }));
  try {
    // Old content goes only for something that at least begins as an archive.
    if (isHeader(await decoded.peek(BLOCK))) {
      await target.makeRoom();
      requireRoom(restoration);
    }
    unpacker.log = await progress.logFor(format);
    for await (const bytes of decoded.rest()) {
      tar.write(bytes);
      if (!unpacker.log) continue;
      tree.flush();
      progress.flush();
    }
    tar.finish();
    tree.flush();
    if (unpacker.entries === 0) judgeEmptiness(restoration, unpacker.seen);
    const { bytes: unpackedBytes, entries } = unpacker;
    return { verified: (await reading) ?? 'none', unpackedBytes, entries, directories: tree.directories };
  } finally {
    restoration.stop();
    unpacker.close();
    await decoded.close();
    await fetched.return(undefined).catch(() => {});
    stopMeter?.();
  }
}
