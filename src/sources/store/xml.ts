import * as v from 'valibot';
import { unescapeXml } from '../../core/xml-text.js';
import { badReply } from '../remote.js';
import { loadPackage } from './packages.js';

/** For an element that may stand any number of times. */
export const xmlList = <Item extends v.GenericSchema>(item: Item) =>
  v.pipe(
    v.optional(v.unknown(), []),
    v.transform((found) => [found].flat()),
    v.array(item),
  );

export const xmlCount = v.pipe(v.string(), v.trim(), v.digits(), v.transform(Number), v.safeInteger());

/**
 * Reads a reply into nested objects of untrimmed text, and checks them. An element with attributes has them as
 * `@_name`, and its text as `#text`. It throws a transient error for anything else than the schema describes.
 */
export function parseXml<Schema extends v.GenericSchema>(bytes: Buffer, schema: Schema): v.InferOutput<Schema> {
  const { XMLParser } = loadPackage('fast-xml-parser');
  const parser = new XMLParser({
    ignoreAttributes: false,
    removeNSPrefix: true,
    parseTagValue: false,
    trimValues: false,
    processEntities: false,
    tagValueProcessor: (_, text) => unescapeXml(text),
  });
  let tree: unknown;
  try {
    // Without the check, a reply that was cut short would pass for a shorter list.
    tree = parser.parse(bytes.toString().replace(/^\s+/, ''), true);
  } catch {
    throw badReply('is not well-formed XML');
  }
  const result = v.safeParse(schema, tree, { abortEarly: true });
  if (result.success) return result.output;
  throw badReply(`has no usable ${v.getDotPath(result.issues[0]) ?? 'content'}`);
}
