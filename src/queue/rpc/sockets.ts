import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { type WebSocket, WebSocketServer } from 'ws';
import { MiB } from '../../core/units.js';
import { LIMITS } from '../protocol.js';
import type { Dispatch } from './dispatch.js';

/** A client is not read from while this many of its replies are unsent, or while they take this much. */
const MOST_OPEN_CALLS = 256;
const MOST_UNSENT_BYTES = 16 * MiB;

export interface Sockets {
  accept(request: IncomingMessage, socket: Duplex, head: Buffer): void;
  /** Reaches only the clients that have shown the secret. */
  notify(method: string, params: unknown): void;
  close(): void;
}

function serve(socket: WebSocket, dispatch: Dispatch, onTrusted: () => void, stopping: AbortSignal): void {
  const closed = new AbortController();
  const unread: string[] = [];
  let open = 0;
  let isStepDue = false;

  // One message a turn of the event loop, so that each reply is counted before the next is made.
  function step(): void {
    isStepDue = false;
    if (open >= MOST_OPEN_CALLS || socket.bufferedAmount > MOST_UNSENT_BYTES) return;
    const text = unread.shift();
    if (text === undefined || stopping.aborted) {
      socket.resume();
      return;
    }
    open++;
    void dispatch(text, { gone: closed.signal, onTrusted }).then(({ body }) =>
      socket.send(body, () => {
        open--;
        stepSoon();
      }),
    );
    stepSoon();
  }

  function stepSoon(): void {
    if (!isStepDue) setImmediate(step);
    isStepDue = true;
  }

  socket
    // ws closes the connection itself, with the code for a message that is too large or not valid.
    .on('error', () => {})
    .on('close', () => closed.abort())
    .on('message', (data) => {
      unread.push(data.toString());
      socket.pause();
      stepSoon();
    });
}

export function createSockets(dispatch: Dispatch): Sockets {
  const server = new WebSocketServer({ noServer: true, maxPayload: LIMITS.requestBytes });
  const trusted = new WeakSet<WebSocket>();
  const stopping = new AbortController();
  return {
    accept: (request, socket, head) =>
      server.handleUpgrade(request, socket, head, (client) =>
        serve(client, dispatch, () => trusted.add(client), stopping.signal),
      ),
    notify(method, params) {
      for (const client of server.clients) {
        if (client.bufferedAmount > LIMITS.replyBytes + MOST_UNSENT_BYTES) client.terminate();
        else if (trusted.has(client)) client.send(JSON.stringify({ jsonrpc: '2.0', method, params }));
      }
    },
    close() {
      stopping.abort();
      for (const client of server.clients) client.close(1001);
    },
  };
}
