// V8's bytecode for one bundle, kept from an earlier run. Losing it costs only time.
import { closeSync, fstatSync, mkdirSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';

const SEAL_BYTES = 64;

/** V8 itself compares only the length of the source, and runs damaged bytecode unchecked. */
function sealOf(build: string, code: Buffer): Buffer {
  const checksum = crc32(code, crc32(`${process.version} ${process.arch}`));
  return Buffer.from(`${build} ${checksum.toString(16)}`.padEnd(SEAL_BYTES));
}

/** The bytecode, if it is whole, of this build, and nobody else can have written it. */
export function readCode(path: string, build: string): Buffer | undefined {
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r');
    const { uid, mode } = fstatSync(fd);
    if (process.geteuid && (uid !== process.geteuid() || mode & 0o077)) return undefined;
    const bytes = readFileSync(fd);
    const code = bytes.subarray(SEAL_BYTES);
    return sealOf(build, code).equals(bytes.subarray(0, SEAL_BYTES)) ? code : undefined;
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** `make` is called only where its result can be stored. */
export function saveCode(path: string, build: string, make: () => Buffer): void {
  const temporary = `${path}.${process.pid}`;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    const fd = openSync(temporary, 'wx', 0o600);
    try {
      const code = make();
      writeFileSync(fd, Buffer.concat([sealOf(build, code), code]));
      renameSync(temporary, path);
    } finally {
      closeSync(fd);
      rmSync(temporary, { force: true });
    }
  } catch {
    // A home that is full or read-only means compiling again.
  }
}
