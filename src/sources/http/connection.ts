import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import Client from 'undici/lib/dispatcher/client.js';
import { Body } from '../body.js';
import type { Dial } from './dial.js';
import { LARGEST_HEAD } from './head-reader.js';
import { networkError } from './network-errors.js';
import { Wire } from './wire.js';

export interface HttpResponse {
  readonly status: number;
  /** Names are lower case, values are Latin-1, and repeated headers are joined with commas. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly cookies: readonly string[];
  /** It must be read to its end or cancelled. */
  readonly body: Body;
}

export interface WireRequest {
  method: string;
  /** Sent byte for byte. */
  path: string;
  headers: Record<string, string>;
  body?: Uint8Array | AsyncIterable<Uint8Array>;
}

function responseOf(status: number, raw: Record<string, string | string[] | undefined>, body: Body): HttpResponse {
  const headers: Record<string, string | undefined> = Object.create(null);
  for (const name in raw) {
    const value = raw[name];
    headers[name] = (Array.isArray(value) ? [...new Set(value)].join(', ') : value)?.trim();
  }
  const cookies = raw['set-cookie'] ?? [];
  return { status, headers, cookies: typeof cookies === 'string' ? [cookies] : cookies, body };
}

/** One HTTP/1.1 connection, which carries one exchange at a time. HTTP/2 would put all ranges on one window. */
export class Connection {
  readonly #origin: URL;
  readonly #client: Client;
  readonly #closing = new AbortController();
  #wire: Wire | undefined;
  #fail: ((error: unknown) => void) | undefined;

  constructor(origin: URL, dial: Dial) {
    this.#origin = origin;
    this.#client = new Client(origin.origin, {
      allowH2: false,
      maxHeaderSize: LARGEST_HEAD,
      // undici's own timers would blame the server for time in which this thread was blocked.
      headersTimeout: 0,
      bodyTimeout: 0,
      connect: (_, done) => {
        const wire = new Wire(origin.protocol === 'https:');
        this.#wire = wire;
        dial(origin, wire.onread, this.#closing.signal).then(
          (socket) => {
            wire.attach(socket);
            // Wire has the part of a socket's interface that undici uses.
            done(null, wire as unknown as Socket);
          },
          (error) => done(error, null),
        );
      },
    });
  }

  get isOpen(): boolean {
    return this.#wire?.destroyed === false && !this.#closing.signal.aborted;
  }

  /** Sends a request. `over` is called once, when the body has ended or the exchange has failed. */
  exchange(request: WireRequest, over: () => void): Promise<HttpResponse> {
    return new Promise((resolve, reject) => {
      const body = new Body({
        pause: () => this.#wire?.pauseSocket(),
        resume: () => this.#wire?.resumeSocket(),
        cancel: () => this.close(new Error('cancelled')),
      });
      const finish = (error?: unknown) => {
        if (this.#fail !== finish) return;
        this.#fail = undefined;
        const failure = error === undefined ? undefined : networkError(error, this.#origin.host);
        if (failure) this.close();
        else this.#wire?.resumeSocket();
        over();
        if (failure) reject(failure);
        body.end(failure);
      };
      this.#fail = finish;
      // Left alone, undici closes the connection after every HEAD.
      const reset = request.method === 'HEAD' ? false : undefined;
      this.#client.dispatch(
        // undici takes async iterables as bodies, although its types do not say so.
        { reset, ...request, body: request.body as Uint8Array | Readable | undefined },
        {
          onRequestStart: () => {
            if (this.#wire) this.#wire.awaitingHead = true;
          },
          onResponseStart: (_, status, headers) => {
            if (status < 200) return;
            if (this.#wire) this.#wire.awaitingHead = false;
            resolve(responseOf(status, headers, body));
          },
          onResponseData: (_, chunk) => body.push(chunk),
          onResponseEnd: () => finish(),
          onResponseError: (_, error) => finish(error),
        },
      );
    });
  }

  /** Closes the connection. An exchange under way fails with `reason`. */
  close(reason?: unknown): void {
    if (this.#closing.signal.aborted) return;
    this.#closing.abort(null);
    this.#fail?.(reason ?? new Error('the connection was closed'));
    this.#client.destroy().catch(() => {});
  }
}
