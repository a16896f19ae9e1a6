import { FetchxError } from '../../core/errors.js';
import { parseJson } from '../../core/json.js';
import { readStateFile } from '../../core/state-file.js';

export const FORMAT_VERSION = 1;

/** A state file's JSON object, or nothing when it is absent or unreadable. One of a later format is refused. */
export function readStored(path: string): object | undefined {
  const stored = parseJson(readStateFile(path)?.replace(/^\ufeff/, '') ?? '');
  if (typeof stored !== 'object' || stored === null || !('version' in stored)) return undefined;
  if (typeof stored.version === 'number' && stored.version > FORMAT_VERSION) {
    throw new FetchxError('BAD_STATE', `${path} was written by a newer fetchx (format ${stored.version})`, {
      hint: 'Upgrade fetchx.',
    });
  }
  return stored.version === FORMAT_VERSION ? stored : undefined;
}

export const storedText = (fields: object) => `${JSON.stringify({ ...fields, version: FORMAT_VERSION })}\n`;
