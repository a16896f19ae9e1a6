import { type HostPort, parseHostPort } from '../core/host-port.js';

/** A host and port, also as the daemon's URL. Throws a plain error. */
export function parseAddress(text: string): HostPort {
  return parseHostPort(text.trim().replace(/^http:\/\/(.*?)(\/(jsonrpc)?)?$/i, '$1'));
}

export const isLoopback = ({ host }: HostPort) => host === '::1' || /^(::ffff:)?127\./.test(host);

/** Where a client on the same machine reaches a server that is bound here. */
export function reachableAt({ host, port }: HostPort): HostPort {
  return { host: host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '::1' : host, port };
}
