import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { onAbort } from '../../core/abort.js';
import { amend } from '../../core/errors.js';
import type { Settings } from '../../core/options/transfer-options.js';
import type { ProxyAddress } from '../../core/proxy-url.js';
import { networkError } from './network-errors.js';
import { hostOf, type ProxyChoice, portOf } from './proxy-choice.js';

export type DialSettings = Pick<Settings, 'cacert' | 'insecure'>;

/** Opens a socket to an origin. It resolves once the socket is ready for HTTP. */
export type Dial = (origin: URL, onread: OnReadOpts, signal: AbortSignal) => Promise<Socket>;

/** Node's 250 ms for each address of a dual-stack host is too little for distant ones. */
const ADDRESS_TIMEOUT_MS = 2000;

function ready(socket: Socket, event: 'connect' | 'secureConnect', signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const forget = onAbort(signal, () => socket.destroy(new Error('cancelled')));
    socket.on('error', reject).once(event, () => {
      forget();
      resolve(socket.setNoDelay(true).setKeepAlive(true, 60_000));
    });
  });
}

/** Whether requests go to the proxy as they are, as opposed to through a tunnel. */
export function isForwarded(origin: URL, proxy: ProxyAddress): boolean {
  return origin.protocol === 'http:' && proxy.kind !== 'socks5';
}

export function createDial({ cacert, insecure }: DialSettings, proxyFor: ProxyChoice): Dial {
  let trust: Promise<SecureContext> | undefined;
  // The family that last worked, so that only the first connection to a host waits for a dead one.
  const families = new Map<string, number>();

  async function connectSecurely(options: { host: string; socket?: Socket }, signal: AbortSignal): Promise<Socket> {
    trust ??= import('./trust.js').then(({ createTrust }) => createTrust(cacert));
    const [tls, secureContext] = await Promise.all([import('node:tls'), trust]);
    const servername = isIP(options.host) ? undefined : options.host;
    const tlsOptions = { secureContext, servername, rejectUnauthorized: !insecure, ALPNProtocols: ['http/1.1'] };
    return ready(tls.connect({ ...options, ...tlsOptions }), 'secureConnect', signal);
  }

  async function reach(host: string, port: number, isSecure: boolean, signal: AbortSignal, onread?: OnReadOpts) {
    const key = `${host}:${port}`;
    const options = {
      host,
      port,
      onread,
      family: families.get(key),
      autoSelectFamily: true,
      autoSelectFamilyAttemptTimeout: ADDRESS_TIMEOUT_MS,
    };
    try {
      const socket = await (isSecure ? connectSecurely(options, signal) : ready(connect(options), 'connect', signal));
      families.set(key, socket.remoteFamily === 'IPv6' ? 6 : 4);
      return socket;
    } catch (error) {
      families.delete(key);
      throw error;
    }
  }

  async function reachProxy(proxy: ProxyAddress, origin: URL, signal: AbortSignal, onread: OnReadOpts) {
    const isTunnel = !isForwarded(origin, proxy);
    let socket: Socket | undefined;
    const forget = onAbort(signal, () => socket?.destroy(new Error('cancelled')));
    try {
      const tunnel = isTunnel ? await import('./tunnel.js') : undefined;
      // A tunnel's handshakes read the socket themselves, so it cannot use the shared buffer.
      socket = await reach(proxy.host, proxy.port, proxy.kind === 'https', signal, tunnel ? undefined : onread);
      await tunnel?.openTunnel(socket, proxy, origin);
      return socket;
    } catch (thrown) {
      socket?.destroy();
      const error = networkError(thrown, proxy.name);
      throw error.code === 'NETWORK' ? amend(error, { code: 'PROXY' }) : error;
    } finally {
      forget();
    }
  }

  return async (origin, onread, signal) => {
    const isSecure = origin.protocol === 'https:';
    const proxy = proxyFor(origin);
    if (!proxy) return reach(hostOf(origin), portOf(origin), isSecure, signal, onread);
    const socket = await reachProxy(proxy, origin, signal, onread);
    if (!isSecure) return socket;
    return connectSecurely({ host: hostOf(origin), socket }, signal).catch((error) => {
      socket.destroy();
      throw error;
    });
  };
}
