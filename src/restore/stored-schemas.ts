// What a restore reads back from its target. A first run needs none of it, so it is loaded on demand.

import * as v from 'valibot';
import { ALGORITHMS } from '../core/digests.js';
import { parseJson } from '../core/json.js';
import { count, optionalText } from '../core/schemas.js';

const texts = v.array(v.string());

export const relativePath = v.pipe(
  v.string(),
  v.check((path) => !path.split(process.platform === 'win32' ? /[/\\]/ : '/').includes('..')),
);

export const metadata = v.object({
  mode: count,
  mtime: v.number(),
  uid: v.optional(v.number()),
  gid: v.optional(v.number()),
});

const part = v.object({
  identity: v.object({
    url: v.string(),
    query: optionalText,
    size: v.optional(count),
    etag: optionalText,
    lastModified: optionalText,
    encoding: optionalText,
    expected: texts,
    advertised: texts,
  }),
  serverDigests: v.array(
    v.object({
      algorithm: v.picklist(ALGORITHMS),
      partSizes: v.optional(v.array(count)),
      hex: v.string(),
      origin: v.string(),
    }),
  ),
  hasRanges: v.boolean(),
  sha256: optionalText,
});

const origin = v.object({
  parts: v.array(part),
  count,
  key: v.string(),
  obstacle: optionalText,
  rejected: v.optional(texts),
});

const loggedEntry = v.object({
  path: v.optional(relativePath),
  type: v.picklist(['file', 'directory', 'symlink', 'hardlink', 'fifo', 'character', 'block']),
  size: count,
  spans: v.array(v.object({ start: count, end: count })),
  crc: count,
  metadata: v.optional(metadata),
});

const stamp = v.object({
  kind: v.literal('archive'),
  sources: texts,
  parts: v.array(part),
  digests: texts,
  key: v.string(),
  verified: v.picklist([...ALGORITHMS, 'size', 'none']),
  bytes: count,
  unpackedBytes: count,
  entries: count,
  isEmpty: v.boolean(),
});

function parse<Schema extends v.GenericSchema>(schema: Schema, value: unknown): v.InferOutput<Schema> | undefined {
  const result = v.safeParse(schema, value);
  return result.success ? result.output : undefined;
}

export const parseOrigin = (stored: unknown) => parse(origin, stored);
export const parseLoggedEntry = (json: string) => parse(loggedEntry, parseJson(json));
export const parseStamp = (stored: unknown) => parse(stamp, stored);
