import { unlessAborted } from '../../core/abort.js';
import type { HttpRequest } from '../http/client.js';
import type { HttpResponse } from '../http/connection.js';
import { readRefusal, statusLine } from '../http/refusals.js';
import type { SourceContext } from '../remote.js';
import { isAnswer } from '../store/store-remote.js';
import { azureError, deniedError, isDenial } from './azure-errors.js';
import type { BlobLocation } from './blob-url.js';
import { createSignIns } from './sign-in.js';
import { type Try, type Way, waysInto } from './ways.js';

/** Without a version, anonymous requests get the API of 2009, which has no open ranges and hides private data as 404. */
const API_VERSION = '2021-12-02';

export type Send = (request: HttpRequest) => Promise<HttpResponse>;

/** Makes the senders of one engine. They share sign-ins, and remember which way led into each container. */
export function createAdmission(isAttended: boolean): (blob: BlobLocation, context: SourceContext) => Send {
  const signIns = createSignIns();
  const proven = new Map<string, string>();

  return (blob, context) => {
    const ways = waysInto(blob, context, signIns, isAttended);
    const place = JSON.stringify([blob.endpoint, blob.container, context.settings.key, ways.map(({ name }) => name)]);

    async function attempt(way: Way, request: HttpRequest, tries: Try[]): Promise<HttpResponse | undefined> {
      for (let isFirst = true; ; isFirst = false) {
        const pass = await unlessAborted(Promise.resolve(way.prepare(request, tries)), request.signal);
        if (typeof pass === 'string') return void tries.push({ way, outcome: pass });
        const response = await context.http.send(pass.request);
        if (isAnswer(response)) {
          pass.accepted?.();
          return response;
        }
        const refusal = await readRefusal(pass.request.url, response);
        if (!isDenial(refusal, way)) throw azureError(refusal);
        if (!isFirst || !pass.refused?.(refusal)) return void tries.push({ way, outcome: refusal });
      }
    }

    function remember(way: Way, tries: readonly Try[]): void {
      if (proven.get(place) === way.name) return;
      proven.set(place, way.name);
      for (const { way: passed, outcome } of tries) {
        if (passed.kind !== 'key' || typeof outcome === 'string') continue;
        context.say('warning', `${passed.name} was refused (${statusLine(outcome)})`);
      }
      context.say('detail', `using ${way.name}`);
    }

    return async (bare) => {
      const request = { ...bare, headers: { 'x-ms-version': API_VERSION, ...bare.headers } };
      const rank = (way: Way) => (way.name === proven.get(place) ? 0 : 1);
      const tries: Try[] = [];
      for (const way of ways.toSorted((a, b) => rank(a) - rank(b))) {
        const response = await attempt(way, request, tries);
        if (response) {
          remember(way, tries);
          return response;
        }
        if (way.isFinal && typeof tries.at(-1)?.outcome !== 'string') break;
      }
      throw deniedError(tries);
    };
  };
}
