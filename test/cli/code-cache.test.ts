import { chmodSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fetchx } from '../support/cli.js';
import { SECRET, spawnDaemon } from '../support/daemon.js';
import { bytes } from '../support/data.js';
import { expectContent, scratch } from '../support/scratch.js';
import { file, startServer } from '../support/server.js';

const data = bytes(1000);

async function setUp() {
  const cache = scratch();
  const { url } = await startServer({ '/file.bin': file(data) });
  const run = (args, env = {}) => fetchx(args, { cwd: scratch(), env: { XDG_CACHE_HOME: cache, ...env } });
  async function download(env = {}) {
    const dir = scratch();
    const { code, stderr } = await run(['-q', url(), '-d', dir], env);
    expect([code, stderr]).toEqual([0, '']);
    expectContent(join(dir, 'file.bin'), data);
  }
  return { cache, url, run, download, code: join(cache, 'fetchx/code/get/cli-main.cjs.v8') };
}

/** Code that could not be used is replaced by a rename, which changes this. */
const identityOf = (path) => statSync(path, { bigint: true }).ctimeNs;

test('the code of the first download serves the next', async () => {
  const { download, code } = await setUp();
  await download();
  const first = identityOf(code);
  await download();
  expect(identityOf(code)).toBe(first);
});

const edit = (change) => (path) => writeFileSync(path, change(readFileSync(path)));
const flipped = (at) => edit((content) => content.map((byte, index) => (index === at ? byte ^ 1 : byte)));

test.for([
  ['has one wrong bit', flipped(20_000)],
  ['is cut short', edit((content) => content.subarray(0, 30_000))],
  ['is empty', edit(() => '')],
  ['is of another build', flipped(3)],
  ...(process.platform === 'win32' ? [] : [['others could have written', (path) => chmodSync(path, 0o666)]]),
])('code that %s is not run, and is replaced', async ([, spoil]) => {
  const { download, code } = await setUp();
  await download();
  spoil(code);
  const spoiled = identityOf(code);
  await download();
  expect(identityOf(code)).not.toBe(spoiled);
});

test('nothing is kept of help, of a failure, or when the cache is turned off', async () => {
  const { cache, url, run, download } = await setUp();
  expect([(await run(['--help'])).code, (await run([url('/gone')])).code]).toEqual([0, 4]);
  await download({ NODE_DISABLE_COMPILE_CACHE: '1' });
  expect(readdirSync(cache)).toEqual([]);
});

test('a cache that cannot be written, or a home that does not exist, changes nothing', async () => {
  const { cache, download } = await setUp();
  writeFileSync(join(cache, 'fetchx'), '');
  await download();
  const home = join(cache, 'nobody');
  await download({ XDG_CACHE_HOME: '', HOME: home });
  expect(existsSync(home)).toBe(false);
});

test("a daemon's jobs cannot write code into the cache", async () => {
  const root = scratch();
  const env = { FETCHX_STATE_DIR: join(root, 'state'), FETCHX_SECRET: SECRET, XDG_CACHE_HOME: join(root, 'downloads') };
  const { hold } = await spawnDaemon(root, [], { env });
  await hold('a', { out: 'other/code' });
  await expect(hold('a', { out: 'fetchx/code/get/cli-main.cjs.v8' })).rejects.toThrow(/own state/);
});
