import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setFlagsFromString } from 'node:v8';

/** V8's own value. Any other would also make Node compile its built-in modules afresh. */
const USUAL_BUDGET = Number.parseInt(process.versions.v8, 10) < 12 ? 1_800_000 : 13_000_000;

function once(channels: string[], action: () => void): void {
  const listener = () => {
    for (const channel of channels) unsubscribe(channel, listener);
    action();
  };
  for (const channel of channels) subscribe(channel, listener);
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
