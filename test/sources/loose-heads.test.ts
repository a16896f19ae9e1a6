// Heads as old devices and careless proxies write them, from a raw socket.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { download } from '../../src/index.js';
import { expectContent, scratch } from '../support/scratch.js';

// It begins like the end of a head, and must not be mended.
const BODY = '\n\n one\n two';
const LENGTH = `Content-Length: ${BODY.length}`;
const OK = 'HTTP/1.1 200 OK';
const crlf = (...lines) => `${lines.join('\r\n')}\r\n\r\n`;

/** The connection stays open, so only the head can say where the body ends. */
async function serve(reply, step = reply.length) {
  const server = createServer({ noDelay: true }, (socket) => {
    onTestFinished(() => void socket.destroy());
    socket.on('error', () => {});
    socket.on('data', async () => {
      for (let at = 0; at < reply.length; at += step) await sleep(1, socket.write(reply.slice(at, at + step)));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `http://127.0.0.1:${server.address().port}/file`;
}

describe.each([
  ['in one read', undefined],
  ['byte by byte', 1],
])('%s', (_, step) => {
  test.for([
    ['nothing unusual', crlf(OK, LENGTH)],
    ['bare line feeds', `${OK}\n${LENGTH}\n\n`],
    ['mixed line ends', `${OK}\r\n${LENGTH}\n\r\n`],
    ['a folded header', crlf(OK, 'Content-Type: text/plain;', '\tcharset=utf-8', LENGTH)],
    ['its length twice', crlf(OK, LENGTH, 'Server: x', LENGTH.toLowerCase())],
    ['its length twice in one line', crlf(OK, `${LENGTH}, ${BODY.length}`)],
    ['an unasked 100 before it', crlf('HTTP/1.1 100 Continue') + crlf(OK, LENGTH)],
    ['early hints before it', crlf('HTTP/1.1 103 Early Hints', 'Link: </a>') + crlf(OK, LENGTH)],
  ])('a head with %s gives the file', async ([, head]) => {
    const { path, verified } = await download(await serve(head + BODY, step), { dir: scratch(), retries: 0 });
    expectContent(path, BODY);
    expect(verified).toBe('size');
  });
});

test.for([
  ['two lengths', crlf(OK, LENGTH, 'Content-Length: 3') + BODY],
  ['two lengths in one line', crlf(OK, `${LENGTH}, 3`) + BODY],
  ['a head that never ends', `${OK}\r\n${'A: b\r\n'.repeat(200_000)}`],
  ['another protocol', 'SSH-2.0-OpenSSH\r\n'],
])('a reply with %s is refused without waiting', async ([, reply]) => {
  const dir = scratch();
  await expect(download(await serve(reply), { dir, retries: 0 })).rejects.toMatchObject({ code: 'NETWORK' });
  expect(readdirSync(dir)).toEqual([]);
});
