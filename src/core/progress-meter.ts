import type { Emit, ProgressEvent } from './events.js';
import { percentOf } from './units.js';

export type ProgressSample = Pick<ProgressEvent, 'bytes' | 'total' | 'connections' | 'unpacked_bytes' | 'chunks'>;

const EVERY_MS = 200;
/** Speed is the mean over this many samples. */
const SAMPLES = 15;

/** Emits `progress`, with speed and ETA, until the returned function is called. The work counts, and this only samples. */
export function meterProgress(
  emit: Emit,
  about: { url: string; id: number },
  sample: () => ProgressSample,
): () => void {
  const samples = [{ at: performance.now(), bytes: sample().bytes }];
  const timer = setInterval(() => {
    const { bytes, total, ...rest } = sample();
    const now = { at: performance.now(), bytes };
    const [oldest = now] = samples;
    if (samples.push(now) > SAMPLES) samples.shift();
    const speed = Math.max(0, Math.round(((bytes - oldest.bytes) / (now.at - oldest.at)) * 1000));
    emit({
      event: 'progress',
      ...about,
      percent: percentOf({ bytes, total }),
      bytes,
      total,
      speed_bps: speed,
      eta_seconds: total === null || speed === 0 ? null : Math.ceil(Math.max(0, total - bytes) / speed),
      ...rest,
    });
  }, EVERY_MS).unref();
  return () => clearInterval(timer);
}
