import { createReadStream, readFileSync, statSync } from 'node:fs';
import { addAbortSignal } from 'node:stream';
import { gunzipSync } from 'node:zlib';
import { diskError, FetchxError, messageOf, systemCode, throwIfAborted } from '../core/errors.js';
import { formatSize, MiB } from '../core/units.js';

export const nameOfInput = (path: string) => (path === '-' ? 'stdin' : path);

export function beyondLimit(name: string, limit: number): FetchxError {
  return new FetchxError('BAD_LIST', `${name} is larger than the limit of ${formatSize(limit)}`);
}

/** The bytes themselves, or what they hold if they are gzipped. */
export function unzipped(bytes: Buffer, name: string, limit: number): Buffer {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  try {
    return gunzipSync(bytes, { maxOutputLength: limit });
  } catch (error) {
    if (systemCode(error) === 'ERR_BUFFER_TOO_LARGE') throw beyondLimit(name, limit);
    throw new FetchxError('BAD_LIST', `${name} is a damaged gzip file: ${messageOf(error)}`);
  }
}

/** Reads a file or pipe that the user named, or stdin for `-`. It stops as soon as the limit is passed. */
export async function readInputFile(path: string, limit: number, signal?: AbortSignal): Promise<Buffer> {
  const name = nameOfInput(path);
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    const stats = path === '-' ? undefined : statSync(path);
    if (stats && stats.size > limit) throw beyondLimit(name, limit);
    // A stream takes longer to load than a file to read. Those of /proc claim to be empty.
    if (stats?.isFile() && stats.size > 0) return unzipped(readFileSync(path), name, limit);
    const stream = path === '-' ? process.stdin : createReadStream(path, { highWaterMark: MiB });
    for await (const chunk of signal ? addAbortSignal(signal, stream) : stream) {
      length += chunk.length;
      if (length > limit) throw beyondLimit(name, limit);
      chunks.push(chunk);
    }
  } catch (error) {
    throwIfAborted(signal);
    if (error instanceof FetchxError) throw error;
    throw new FetchxError('BAD_LIST', diskError(error, name).message, { cause: error });
  }
  return unzipped(Buffer.concat(chunks), name, limit);
}
