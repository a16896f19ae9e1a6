import type { CookieJar } from 'tough-cookie';

export interface Cookies {
  store(url: string, setCookies: readonly string[]): void;
  isEmpty(): boolean;
  /** The Cookie header for a URL; empty when there is none. */
  headerFor(url: string): Promise<string>;
}

/** The cookies of one download. They are parsed only if another request follows, which most small files never need. */
export function createCookies(): Cookies {
  const unparsed: { url: string; line: string }[] = [];
  // A jar for each port: browsers share cookies between ports, but another port is another origin.
  const jars = new Map<string, CookieJar>();
  return {
    store(url, setCookies) {
      for (const line of setCookies) unparsed.push({ url, line });
    },
    isEmpty: () => unparsed.length === 0 && jars.size === 0,
    async headerFor(url) {
      if (unparsed.length > 0) {
        const { CookieJar } = await import('tough-cookie');
        for (const { url: from, line } of unparsed.splice(0)) {
          const jar = jars.get(new URL(from).port) ?? new CookieJar(undefined, { looseMode: true });
          jars.set(new URL(from).port, jar);
          jar.setCookieSync(line, from, { ignoreError: true });
        }
      }
      return jars.get(new URL(url).port)?.getCookieStringSync(url) ?? '';
    },
  };
}
