import { onAbort } from '../../core/abort.js';
import { abortedError, FetchxError } from '../../core/errors.js';
import type { InterceptedRequest, InterceptedResponse, Interceptor } from '../../core/extensions.js';
import type { Settings } from '../../core/options/transfer-options.js';
import type { ProxyAddress } from '../../core/proxy-url.js';
import { patientTimeout } from '../../core/timers.js';
import { formatTime } from '../../core/units.js';
import { originOf } from '../../core/urls.js';
import { VERSION } from '../../core/version.js';
import { Connection, type HttpResponse, type WireRequest } from './connection.js';
import { createDial, type DialSettings, isForwarded } from './dial.js';
import { createProxyChoice } from './proxy-choice.js';
import { requestTarget } from './target.js';

export interface HttpRequest {
  url: string;
  method?: string;
  /** Names are lower case. */
  headers?: Record<string, string>;
  /** A function is called for each try, and needs a content-length header. The timeout restarts with each chunk. */
  body?: Uint8Array | (() => AsyncIterable<Uint8Array> | Iterable<Uint8Array>);
  /** Aborting also ends the response's body. */
  signal?: AbortSignal;
  /** For connecting and receiving headers, in place of the client's; 0 is none. */
  timeout?: number;
}

export interface HttpClient {
  /** One request, with no redirects or retries. Any status resolves; a network failure rejects with a FetchxError. */
  send(request: HttpRequest): Promise<HttpResponse>;
  close(): void;
}

export type ClientSettings = DialSettings & Pick<Settings, 'timeout'> & Partial<Pick<Settings, 'proxy'>>;

/** Transfers share a client, and its kept-alive connections, when this is equal. */
export function clientKey({ cacert, insecure, timeout, proxy }: ClientSettings): string {
  return JSON.stringify([cacert, insecure, timeout, proxy]);
}

/** Idle connections are kept for this many origins, the most recently used ones. */
const KEPT_ORIGINS = 64;

function wireHeaders(headers: Record<string, string> = {}): Record<string, string> {
  const all: Record<string, string> = { 'user-agent': `fetchx/${VERSION}`, accept: '*/*' };
  for (const [name, value] of Object.entries(headers)) {
    all[name.toLowerCase()] = /[^\t -~]/.test(value) ? Buffer.from(value).toString('latin1') : value;
  }
  return all;
}

/** Plain HTTP is handed to an HTTP proxy with its whole URL, because many refuse to tunnel to port 80. */
function addressed(request: HttpRequest, url: URL, proxy?: ProxyAddress): Pick<WireRequest, 'path' | 'headers'> {
  const path = requestTarget(request.url);
  const headers = wireHeaders(request.headers);
  if (!proxy || !isForwarded(url, proxy)) return { path, headers };
  return { path: `${url.origin}${path}`, headers: { ...headers, ...proxy.headers } };
}

export function createHttpClient(settings: ClientSettings, interceptors: readonly Interceptor[] = []): HttpClient {
  const proxyFor = createProxyChoice(settings.proxy, process.env);
  const dial = createDial(settings, proxyFor);
  const idle = new Map<string, Connection[]>();
  const busy = new Set<Connection>();
  let latestOrigin: string | undefined;

  function takeIdle(origin: string): Connection | undefined {
    const waiting = idle.get(origin) ?? [];
    for (let connection = waiting.pop(); connection; connection = waiting.pop()) {
      if (connection.isOpen) return connection;
      connection.close();
    }
    return undefined;
  }

  function keepIdle(origin: string, connection: Connection): void {
    const waiting = idle.get(origin) ?? [];
    waiting.push(connection);
    if (origin === latestOrigin) return;
    latestOrigin = origin;
    idle.delete(origin);
    idle.set(origin, waiting);
    for (const [oldest, connections] of idle) {
      if (idle.size <= KEPT_ORIGINS) break;
      idle.delete(oldest);
      for (const stale of connections) stale.close();
    }
  }

  function sendOn(connection: Connection, url: URL, request: HttpRequest): Promise<HttpResponse> {
    const { signal, body, timeout = settings.timeout } = request;
    const proxy = proxyFor(url);
    const expire = () => {
      const message = `${url.host} did not answer in ${formatTime(timeout)}${proxy ? ` through ${proxy.name}` : ''}`;
      connection.close(new FetchxError('TIMEOUT', message, { transient: {} }));
    };
    const startTimer = () => (timeout > 0 ? patientTimeout(timeout, expire) : () => {});
    let stopTimer = startTimer();
    let answered = false;
    async function* upload(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>) {
      stopTimer();
      for await (const chunk of chunks) {
        if (!answered) stopTimer = startTimer();
        yield chunk;
        stopTimer();
      }
      if (!answered) stopTimer = startTimer();
    }
    const wireRequest: WireRequest = {
      method: request.method ?? 'GET',
      ...addressed(request, url, proxy),
      body: typeof body === 'function' ? upload(body()) : body,
    };
    busy.add(connection);
    const forget = onAbort(signal, () =>
      connection.close(signal?.reason instanceof FetchxError ? signal.reason : abortedError(signal?.reason)),
    );
    const over = () => {
      forget();
      busy.delete(connection);
      if (connection.isOpen) keepIdle(url.origin, connection);
    };
    return connection.exchange(wireRequest, over).finally(() => {
      answered = true;
      stopTimer();
    });
  }

  async function transmit(request: HttpRequest): Promise<HttpResponse> {
    if (request.signal?.aborted) throw abortedError(request.signal.reason);
    const url = originOf(request.url) ?? new URL(request.url);
    const kept = takeIdle(url.origin);
    try {
      if (kept) return await sendOn(kept, url, request);
    } catch (error) {
      // A server may close an idle connection just as it is reused. That says nothing about the server's health.
      const repeatable = request.method === undefined || ['GET', 'HEAD', 'PUT', 'DELETE'].includes(request.method);
      if (!repeatable || request.signal?.aborted || (error as FetchxError).code !== 'NETWORK') throw error;
    }
    return sendOn(new Connection(url, dial), url, request);
  }

  async function intercept(request: HttpRequest): Promise<HttpResponse> {
    const made = new Set<HttpResponse>();
    const step = async (index: number, outgoing: InterceptedRequest): Promise<InterceptedResponse> => {
      const interceptor = interceptors[index];
      if (interceptor) return interceptor(outgoing, (changed = outgoing) => step(index + 1, changed));
      const response = await transmit({ ...request, ...outgoing });
      made.add(response);
      return response;
    };
    try {
      const chosen = await step(0, {
        url: request.url,
        method: request.method ?? 'GET',
        headers: { ...request.headers },
      });
      const response = [...made].find((candidate) => candidate === chosen);
      if (!response) throw new FetchxError('USAGE', 'an interceptor must return a response that `next` gave it');
      made.delete(response);
      return response;
    } finally {
      for (const unused of made) unused.body.cancel();
    }
  }

  return {
    send: interceptors.length > 0 ? intercept : transmit,
    close() {
      for (const connection of [...busy, ...[...idle.values()].flat()]) connection.close(abortedError());
      idle.clear();
      latestOrigin = undefined;
    },
  };
}
