// The CLI's entry point. It loads the other bundles as `require` would, but with the bytecode of an earlier run.
import { subscribe } from 'node:diagnostics_channel';
import { readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Script } from 'node:vm';
import { userDirectory } from '../config/places.js';
import { readCode, saveCode } from './code-cache.js';

/** A hash of the bundles, which the build fills in. */
declare const BUILD: string;

/** Only the functions that ran have bytecode, so each command keeps its own. */
function cacheFolder(): string | undefined {
  if (process.env.NODE_DISABLE_COMPILE_CACHE || process.env.NODE_V8_COVERAGE) return undefined;
  try {
    // Under sudo, a cache made in the user's home would be one that they can no longer write.
    if (process.geteuid && statSync(homedir()).uid !== process.geteuid()) return undefined;
    const [word = ''] = process.argv.slice(2);
    return join(userDirectory('cache'), 'code', /^[a-z]+$/.test(word) ? word : 'get');
  } catch {
    return undefined;
  }
}

const folder = cacheFolder();
const requireOther = createRequire(__filename);
const loaded = new Map<string, { exports: unknown }>();
const uncached = new Map<string, Script>();

function load(name: string): unknown {
  if (!name.startsWith('./cli-')) return requireOther(name);
  let module = loaded.get(name);
  if (!module) {
    module = { exports: {} };
    loaded.set(name, module);
    const filename = join(__dirname, name);
    const cachedData = folder ? readCode(join(folder, `${name}.v8`), BUILD) : undefined;
    const source = `(function (module, require, __filename) {${readFileSync(filename, 'utf8')}\n})`;
    const script = new Script(source, { filename, cachedData });
    if (!cachedData || script.cachedDataRejected) uncached.set(name, script);
    script.runInThisContext()(module, load, filename);
  }
  return module.exports;
}

// A run that has only printed its help would leave out what matters.
let hasConnected = false;
subscribe('undici:client:connected', () => {
  hasConnected = true;
});
process.on('exit', (code) => {
  if (!folder || !hasConnected || code !== 0) return;
  for (const [name, script] of uncached) saveCode(join(folder, `${name}.v8`), BUILD, () => script.createCachedData());
});
load('./cli-main.cjs');
