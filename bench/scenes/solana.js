import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, utimesSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { cephEnv, s3Curl, startCeph } from '../../test/support/services/ceph.js';
import { figure, peakMemory, timeRatio } from '../figures.js';
import { GiB, KiB, MiB, sameFile } from '../lab.js';
import { fetchx, shell } from '../measure.js';

const FULL = 'snapshot-300000-Abc.tar.zst';
const ALIASES = {
  '/snapshot.tar.bz2': `/${FULL}`,
  '/incremental-snapshot.tar.bz2': '/incremental-snapshot-300000-300400-Def.tar.zst',
};

async function listen(lab, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  lab.defer(() => server.close().closeAllConnections?.());
  return `127.0.0.1:${server.address().port}`;
}

async function startRpc(lab, nodes = []) {
  const results = {
    getSlot: 300_500,
    getClusterNodes: nodes.map((rpc, index) => ({ pubkey: `node${index}`, rpc, version: '3.0.1' })),
    getVersion: { 'solana-core': '3.0.1', 'feature-set': 1 },
    getGenesisHash: 'Genesis',
  };
  const answer = async (request, response) =>
    response.end(JSON.stringify({ result: results[JSON.parse(await text(request)).method] }));
  return `http://${await listen(lab, createServer(answer))}`;
}

/** A validator whose archive is far too long to end during a test. */
function validator(bytesPerSecond) {
  const chunk = Buffer.alloc(256 * KiB, '28b52ffd', 'hex');
  return createServer(async ({ url }, response) => {
    if (ALIASES[url]) return response.writeHead(303, { location: ALIASES[url] }).end();
    response.writeHead(200, { 'content-length': 100 * GiB });
    for (let due = performance.now(); !response.destroyed; due += (chunk.length / bytesPerSecond) * 1000) {
      await sleep(due - performance.now());
      response.write(chunk);
    }
  });
}

export default [
  {
    name: 'solana-publish',
    title: 'publishing a snapshot of 1 GiB to Ceph',
    async run(lab) {
      const file = lab.file(FULL, GiB);
      utimesSync(file.path, 1, 1);
      const rclone = (prefix, ...tuning) => [
        ...['rclone', '-q', 'copyto', '--s3-provider=Ceph', '--s3-env-auth', '--s3-no-check-bucket', ...tuning],
        ...[file.path, `:s3:bench/${prefix}/${FULL}`],
      ];
      const contenders = {
        fetchx: fetchx('solana', 'publish', lab.root, 's3://bench/fetchx', '--rpc', await startRpc(lab)),
        rclone: rclone('rclone'),
        'rclone-tuned': rclone(
          'rclone-tuned',
          '--s3-chunk-size=16M',
          '--s3-upload-concurrency=8',
          '--s3-disable-checksum',
        ),
      };
      // The gateway holds 4 GiB and frees deleted objects only hours later, so each round gets a new one.
      const env = {};
      let ceph;
      let runs = 0;
      lab.defer(() => ceph?.stop());
      async function before() {
        if (runs++ % Object.keys(contenders).length > 0) return;
        await ceph?.stop();
        ceph = await startCeph();
        await s3Curl(ceph.endpoint, '/bench', '-X', 'PUT');
        Object.assign(env, cephEnv(ceph.endpoint), { RCLONE_S3_ENDPOINT: ceph.endpoint });
        // It makes its pools on first use, which would cost whoever goes first some seconds.
        const warmUp = ['-q', 'rcat', '--s3-provider=Ceph', '--s3-env-auth', ':s3:bench/warm-up'];
        execFileSync('rclone', warmUp, { input: Buffer.alloc(12 * MiB), env: { ...lab.env, ...env } });
      }
      async function check(out, name) {
        const key = `/bench/${name}/${FULL}`;
        const size = /^content-length: (\d+)/im.exec(await s3Curl(ceph.endpoint, key, '--head'))?.[1];
        if (Number(size) !== GiB) throw new Error(`${name} stored ${size} bytes`);
        if (name !== 'fetchx') return;
        await s3Curl(ceph.endpoint, key, '-o', join(out, FULL));
        sameFile(file.path, join(out, FULL));
        const latest = JSON.parse(await s3Curl(ceph.endpoint, '/bench/fetchx/latest.json'));
        if (latest.full_snapshot_hash !== file.sha256) throw new Error('latest.json has another SHA-256');
      }
      const results = await lab.race(contenders, { before, check, env, rounds: 2 });
      return [
        timeRatio(results, { atMost: 1, peers: ['rclone'] }),
        timeRatio(results, { peers: ['rclone-tuned'] }),
        peakMemory(results.fetchx, 400),
      ];
    },
  },
  {
    name: 'solana-find',
    title: 'ranking 3,000 nodes, of which 2,950 are silent',
    async run(lab) {
      const sockets = { open: 0, most: 0 };
      const counted = (socket) => {
        sockets.most = Math.max(sockets.most, ++sockets.open);
        socket.on('error', () => {}).on('close', () => sockets.open--);
      };
      const nodes = [];
      for (let index = 0; index < 3000; index++) {
        const speed = (index === 2940 ? 40 : 2 + index / 300) * MiB;
        const server = index % 60 === 0 ? validator(speed) : createTcpServer((socket) => socket.resume());
        nodes.push(await listen(lab, server.on('connection', counted)));
      }
      const find = fetchx('solana', 'find', '--rpc', await startRpc(lab, nodes), '--json');
      const check = (out) => {
        const [best] = JSON.parse(readFileSync(join(out, 'ranking.json'), 'utf8'));
        if (best.address !== nodes[2940] || best.test !== 'sustained') throw new Error('the fastest node did not win');
      };
      const command = shell('"$@" > ranking.json', ...find);
      const results = await lab.race({ fetchx: command }, { check, rounds: 1 });
      return [
        figure('time', results.fetchx.seconds, 's', { atMost: 60 }),
        figure('sockets at once', sockets.most, 'sockets'),
        peakMemory(results.fetchx),
      ];
    },
  },
];
