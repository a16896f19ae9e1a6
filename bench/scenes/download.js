import { execFileSync } from 'node:child_process';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { peakMemory, timeRatio } from '../figures.js';
import { capped, GiB, KiB, MiB, sameFile } from '../lab.js';
import { fetchx, firstRun, shell } from '../measure.js';

const NAME = 'file.bin';
const ARIA2 = ['aria2c', '-q', '-x16', '-s16', '-k1M', '--file-allocation=none'];

/** The peers, each tuned as its users would for speed. */
function peers({ origin, url }) {
  return {
    curl: ['curl', '-sSfO', url(`/${NAME}`)],
    aria2: [...ARIA2, url(`/${NAME}`)],
    axel: ['axel', '-q', '-n16', url(`/${NAME}`)],
    rclone: ['rclone', '-q', 'copyto', '--http-url', origin, `:http:${NAME}`, NAME],
  };
}

async function setUp(lab, size, nginxOptions) {
  const file = lab.file(NAME, size);
  const nginx = await lab.nginx(nginxOptions);
  return { file, nginx, url: nginx.url(`/${NAME}`), check: (out) => sameFile(file.path, join(out, NAME)) };
}

export default [
  {
    name: 'plain',
    title: '1 GiB, plain HTTP, into tmpfs',
    async run(lab) {
      const { nginx, url, check } = await setUp(lab, GiB);
      const results = await lab.race({ fetchx: fetchx(url), ...peers(nginx) }, { check, rounds: 7 });
      return [
        timeRatio(results, { atMost: 1 }),
        timeRatio(results, { atMost: 1, peers: ['curl'] }),
        peakMemory(results.fetchx, 200),
      ];
    },
  },
  {
    name: 'disk',
    title: '1 GiB onto disk, peers followed by sync',
    async run(lab) {
      const { nginx, url, check } = await setUp(lab, GiB);
      const synced = Object.entries(peers(nginx)).map(([name, command]) => [
        name,
        shell(`${command.join(' ')}; sync ${NAME}`),
      ]);
      const options = { check, into: lab.onDisk(), before: () => execFileSync('sync') };
      return [
        timeRatio(await lab.race({ fetchx: fetchx(url), ...Object.fromEntries(synced) }, options), { atMost: 1 }),
      ];
    },
  },
  {
    name: 'tls',
    title: '1 GiB over TLS',
    async run(lab) {
      const { nginx, url, check } = await setUp(lab, GiB, { tls: true });
      const { curl, aria2, axel, rclone } = peers(nginx);
      const contenders = {
        fetchx: fetchx(url, '--cacert', nginx.cacert),
        curl: [...curl, '--cacert', nginx.cacert],
        aria2: [...aria2, `--ca-certificate=${nginx.cacert}`],
        axel: [...axel, '--insecure'],
        rclone: [...rclone, '--ca-cert', nginx.cacert],
      };
      return [timeRatio(await lab.race(contenders, { check }), { atMost: 1.15 })];
    },
  },
  {
    name: 'sha256',
    title: '1 GiB with SHA-256',
    async run(lab) {
      const { file, url, check } = await setUp(lab, GiB);
      const contenders = {
        fetchx: fetchx(url, '--sha256', file.sha256),
        aria2: [...ARIA2, `--checksum=sha-256=${file.sha256}`, url],
        'curl | tee | openssl': shell(`curl -sSf ${url} | tee ${NAME} | openssl sha256 | grep ${file.sha256}`),
      };
      const results = await lab.race(contenders, { check });
      return [timeRatio(results, { atMost: 0.75 }), peakMemory(results.fetchx, 200)];
    },
  },
  {
    name: 'capped',
    title: '512 MiB at 4 MiB/s a connection',
    async run(lab) {
      const { nginx, url, check } = await setUp(lab, 512 * MiB, { server: capped('4m') });
      const { aria2, axel } = peers(nginx);
      const contenders = { fetchx: fetchx(url), 'fetchx --aggressive': fetchx(url, '--aggressive'), aria2, axel };
      const results = await lab.race(contenders, { check, rounds: 3 });
      return [timeRatio(results, { atMost: 0.7 }), timeRatio(results, { atMost: 0.3, own: 'fetchx --aggressive' })];
    },
  },
  {
    name: 'stragglers',
    title: '128 MiB at 4 MiB/s a connection, every fourth at 128 KiB/s',
    async run(lab) {
      const http = 'map $connection $rate { default 4m; "~(^[48]|[02468][048]|[13579][26])$" 128k; }';
      const { nginx, url, check } = await setUp(lab, 128 * MiB, { http, server: capped('$rate') });
      const { aria2, axel } = peers(nginx);
      return [timeRatio(await lab.race({ fetchx: fetchx(url), aria2, axel }, { check, rounds: 3 }), { atMost: 0.6 })];
    },
  },
  {
    name: 'start-up',
    title: 'one 1 KiB file, start to exit',
    async run(lab) {
      const { url, check } = await setUp(lab, KiB);
      const contenders = {
        fetchx: fetchx(url),
        'fetchx, first run': firstRun(lab, url),
        'node -e 0': [process.execPath, '-e', '0'],
      };
      const options = { rounds: 21, check: (out, name) => name.startsWith('fetchx') && check(out) };
      const results = await lab.race(contenders, options);
      return [timeRatio(results, { atMost: 4 }), timeRatio(results, { atMost: 4, own: 'fetchx, first run' })];
    },
  },
  {
    name: 'huge',
    title: '10 GiB, plain HTTP',
    async run(lab) {
      const { file, url, check } = await setUp(lab, MiB);
      // A hole in the middle spares the server's side the memory.
      truncateSync(file.path, 10 * GiB - 3);
      writeFileSync(file.path, 'end', { flag: 'a' });
      return [peakMemory((await lab.race({ fetchx: fetchx(url) }, { check, rounds: 1 })).fetchx, 200)];
    },
  },
];
