export interface HostPort {
  host: string;
  port: number;
}

export function formatHostPort({ host, port }: HostPort): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/**
 * Reads `host:port`, `[::1]:port` or a bare port, which is on 127.0.0.1: only a host that was spelt out reaches other
 * machines. With `usualPort`, a host may stand alone. Throws a plain error.
 */
export function parseHostPort(text: string, usualPort?: number): HostPort {
  const full = /^\d+$/.test(text) ? `127.0.0.1:${text}` : text;
  const [, v6, name, port = usualPort] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i.exec(full) ?? [];
  const address = { host: v6 ?? name ?? '', port: Number(port) };
  if (URL.canParse(`http://${formatHostPort(address)}`)) return address;
  throw new Error(`expected a host and port such as 127.0.0.1:8000 or [::1]:8000, got "${text.slice(0, 80)}"`);
}
