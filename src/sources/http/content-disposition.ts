import { decodePercent } from '../../core/urls.js';

/** Header values arrive as Latin-1, but servers mostly mean UTF-8. */
function preferUtf8(latin1: string): string {
  const utf8 = Buffer.from(latin1, 'latin1').toString();
  return utf8.includes('\ufffd') ? latin1 : utf8;
}

function parametersOf(header: string): Map<string, string> {
  const found = new Map<string, string>();
  for (const match of header.matchAll(
    /(?:^|[;,\s])([\w*-]+)\s*=\s*(?:"((?:\\.|[^"\\])*)"?|(.*?)(?=;|,\s*(?:attachment|inline)\b|$))/g,
  )) {
    const [, name = '', quoted, bare = ''] = match;
    // Only a quote or backslash is unescaped: other backslashes are the separators of a Windows path.
    const value = quoted?.replace(/\\(["\\])/g, '$1') ?? bare.trim().replace(/^'([^']*)'$/, '$1');
    if (!found.has(name.toLowerCase())) found.set(name.toLowerCase(), value);
  }
  return found;
}

/** Decodes mail-style encoded words, `=?UTF-8?B?…?=`, which some servers use for names. */
function decodeWords(text: string): string {
  return text.replace(/=\?utf-8\?([bq])\?([^?]*)\?=/gi, (_, kind: string, data: string) =>
    kind.toLowerCase() === 'b'
      ? Buffer.from(data, 'base64').toString()
      : decodePercent(data.replaceAll('_', ' ').replaceAll('=', '%')),
  );
}

/** The file name in a Content-Disposition header, read leniently. It is still outside text, and may hold a path. */
export function dispositionName(header: string | undefined): string | undefined {
  if (header === undefined) return undefined;
  const parameters = parametersOf(header.slice(0, 8192));
  const extended = parameters.get('filename*')?.replace(/^[\w-]*'[\w-]*'/, '');
  const name = extended || parameters.get('filename');
  return name ? decodeWords(decodePercent(preferUtf8(name))) : undefined;
}
