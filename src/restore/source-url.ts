import { pathToFileURL } from 'node:url';
import { FetchxError } from '../core/errors.js';
import { pathOfFileUrl } from '../core/paths.js';
import { hasScheme } from '../core/urls.js';

/** A URL as it is, and a local path as a `file:` URL. */
export function sourceUrl(urlOrPath: string): string {
  if (urlOrPath === '') throw new FetchxError('USAGE', 'expected a URL or a file, got an empty name');
  return hasScheme(urlOrPath.trim()) ? urlOrPath.trim() : pathToFileURL(urlOrPath).href;
}

/** The path that a `file:` URL names. Any other URL, and one that is not usable, has none. */
export function localPathOf(url: string): string | undefined {
  try {
    return pathOfFileUrl(url);
  } catch {
    return undefined;
  }
}
