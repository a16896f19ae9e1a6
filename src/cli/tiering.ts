// When V8's optimising compiler is worth its cost. The flags hold for the whole process, so only the CLI sets them.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setFlagsFromString } from 'node:v8';

const IS_NODE_20 = Number.parseInt(process.versions.v8, 10) < 12;
/** V8's own value. Any other would also make Node compile its built-in modules afresh. */
const USUAL_BUDGET = IS_NODE_20 ? 1_800_000 : 13_000_000;

/** Returns the function that calls it off. */
function once(channels: string[], action: () => void): () => void {
  const forget = () => {
    for (const channel of channels) unsubscribe(channel, listener);
  };
  const listener = () => {
    forget();
    action();
  };
  for (const channel of channels) subscribe(channel, listener);
  return forget;
}

/**
 * undici's HTTP parser is WebAssembly, which V8 would optimise in the background at the first reply, and exit would
 * wait for that. So the parser, made with the first connection, gets a budget that it will hardly use up. Decoders and
 * hashes do need optimising, so the usual budget comes back afterwards.
 */
export function leaveParserUnoptimised(): void {
  once(['undici:client:beforeConnect'], () => setFlagsFromString('--wasm-tiering-budget=2000000000'));
  once(['undici:client:connected', 'undici:client:connectError'], () => {
    setFlagsFromString(`--wasm-tiering-budget=${USUAL_BUDGET}`);
  });
}

const MANY_FILES = 100;
const LOOK_EVERY_MS = 200;
/** Above this load the thread itself is the limit, and quicker code makes a quicker list. */
const SATURATED = 0.97;
const LONGEST_PAUSE_MS = 5000;

/**
 * A long list makes hundreds of functions warm and none hot, and Node 20 has only its costly compiler for them. While
 * the list waits for the network, that only takes a core from others. The pause begins once the modules have loaded.
 */
export async function withOptimiserDeferred<T>(files: number, work: () => Promise<T>): Promise<T> {
  if (!IS_NODE_20 || files < MANY_FILES) return work();
  let timer: NodeJS.Timeout | undefined;
  const forget = once(['undici:request:headers'], () => {
    setFlagsFromString('--no-turbofan');
    let usage = performance.eventLoopUtilization();
    let [looks, busyLooks] = [0, 0];
    timer = setInterval(() => {
      busyLooks = performance.eventLoopUtilization(usage).utilization > SATURATED ? busyLooks + 1 : 0;
      usage = performance.eventLoopUtilization();
      if (busyLooks === 2 || ++looks * LOOK_EVERY_MS >= LONGEST_PAUSE_MS) resume();
    }, LOOK_EVERY_MS);
  });
  function resume(): void {
    forget();
    clearInterval(timer);
    setFlagsFromString('--turbofan');
  }
  return work().finally(resume);
}
