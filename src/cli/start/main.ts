import { runProgram } from '../program.js';
import { leaveParserUnoptimised } from '../tiering.js';

const drained = (stream: NodeJS.WriteStream) =>
  stream.writableLength > 0 && !stream.destroyed && new Promise((resolve) => stream.write('', resolve));

// A reader that has gone must not end a download. Commands that write data check their own writes.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
leaveParserUnoptimised();

void runProgram(process.argv.slice(2)).then(async (code) => {
  // After an interrupt, a reader that is stuck must not hold the process.
  await Promise.all([code < 128 && drained(process.stdout), drained(process.stderr)]);
  process.exit(code);
});
