// The agent's input: one JSON object a line.

import * as v from 'valibot';
import { parseJson } from '../../core/json.js';
import { KiB } from '../../core/units.js';

const LONGEST_LINE = 64 * KiB;

const requestSchema = v.object(
  {
    RequestId: v.pipe(
      v.string('RequestId must be a string'),
      v.nonEmpty('RequestId is empty'),
      v.maxLength(256, 'RequestId is longer than 256 characters'),
    ),
    RequestTime: v.nullish(
      v.pipe(v.string('RequestTime must be a string'), v.maxLength(256, 'RequestTime is longer than 256 characters')),
    ),
    Height: v.nullish(
      v.custom<number>((n) => Number.isSafeInteger(n) && (n as number) >= 0, 'Height must be a whole number'),
    ),
  },
  'expected an object with a RequestId',
);

export type Request = v.InferOutput<typeof requestSchema>;
export type Line = { number: number } & ({ request: Request } | { problem: string; id?: string });

function readLine(text: string, number: number): Line {
  if (text.length > LONGEST_LINE) return { number, problem: `the line is longer than ${LONGEST_LINE} characters` };
  // Files that were joined may each bring a byte order mark, which `trim` removes.
  const data = parseJson(text.trim());
  if (data === undefined) return { number, problem: 'the line is not JSON' };
  const result = v.safeParse(requestSchema, data);
  if (result.success) return { number, request: result.output };
  const named = v.safeParse(v.pick(requestSchema, ['RequestId']), data);
  return { number, problem: result.issues[0].message, id: named.success ? named.output.RequestId : undefined };
}

/** UTF-16 is how Windows PowerShell saves a file. No UTF-8 text starts with either byte of its mark. */
const encodingOf = ([first]: Uint8Array) => (first === 0xff ? 'utf-16le' : first === 0xfe ? 'utf-16be' : 'utf-8');

/** Each line that is not blank, as soon as it is complete. An endless line takes no more memory than a long one. */
export async function* readRequests(input: AsyncIterable<Uint8Array>): AsyncGenerator<Line> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  let followsCr = false;
  let number = 0;
  for await (const chunk of input) {
    decoder ??= new TextDecoder(encodingOf(chunk));
    const text = decoder.decode(chunk, { stream: true });
    // A line ends at its CR, so that it is answered at once. The LF that may follow in the next chunk ends no other.
    const lines = (rest + (followsCr ? text.replace(/^\n/, '') : text)).split(/\r\n?|\n/);
    if (text !== '') followsCr = text.endsWith('\r');
    rest = lines.pop()?.slice(0, LONGEST_LINE + 1) ?? '';
    for (const line of lines) {
      number++;
      if (line.trim() !== '') yield readLine(line, number);
    }
  }
  if (rest.trim() !== '') yield readLine(rest, number + 1);
}
