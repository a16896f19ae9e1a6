import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { FetchxError } from '../../core/errors.js';
import { pathOfFileUrl } from '../../core/paths.js';
import { hasScheme, maskUrl, splitUrl } from '../../core/urls.js';

const TAIL = /(?<!:\/)\/(catalogue\.json)?$/;

/** Where a store is. */
export interface Address {
  /** As given, without secrets. */
  shown: string;
  /** For a store in a directory, its absolute path. */
  directory?: string;
  isBucket: boolean;
  /** The URL of a file in it. */
  url(name: string): string;
}

function directoryOf(given: string): string {
  try {
    return /^file:/i.test(given) ? pathOfFileUrl(given) : resolve(given);
  } catch {
    throw new FetchxError('USAGE', `${given} names no local directory`);
  }
}

export function addressOf(given: string): Address {
  if (given === '') throw new FetchxError('USAGE', 'the name of the store is empty');
  if (!hasScheme(given) || /^file:/i.test(given)) {
    const directory = directoryOf(given);
    return { shown: given, directory, isBucket: false, url: (name) => pathToFileURL(resolve(directory, name)).href };
  }
  if (/^s3:/i.test(given)) return { shown: given, isBucket: true, url: (name) => `${given.replace(TAIL, '')}/${name}` };
  // The query, such as a SAS token, holds for every file in the store.
  const { scheme, authority, path, query } = splitUrl(given);
  const base = `${scheme}://${authority}${path.replace(TAIL, '')}`;
  return { shown: maskUrl(given), isBucket: false, url: (name) => `${base}/${name}${query}` };
}
