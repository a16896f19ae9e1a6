import { FetchxError } from '../../core/errors.js';
import { isHttpUrl } from '../../core/urls.js';
import type { HttpResponse } from './connection.js';
import { skimBody } from './small-body.js';
import { resolveLocation } from './target.js';

const REDIRECTS = [301, 302, 303, 307, 308];
const MOST_REDIRECTS = 20;

export interface Arrival {
  url: string;
  response: HttpResponse;
  /** The redirects that led here, in order. Their bodies are gone. */
  hops: HttpResponse[];
}

/** Follows redirects. `sendTo` makes each request, and so decides which headers each origin gets. */
export async function followRedirects(start: string, sendTo: (url: string) => Promise<HttpResponse>): Promise<Arrival> {
  const hops: HttpResponse[] = [];
  for (let url = start; ; ) {
    const response = await sendTo(url);
    const { location } = response.headers;
    if (!REDIRECTS.includes(response.status) || !location) return { url, response, hops };
    await skimBody(response);
    if (hops.push(response) > MOST_REDIRECTS) {
      throw new FetchxError('BAD_REDIRECT', `the server redirected more than ${MOST_REDIRECTS} times`);
    }
    url = resolveLocation(location, url);
    if (!isHttpUrl(url)) {
      throw new FetchxError('BAD_REDIRECT', 'the server redirected to something that is not an HTTP URL');
    }
  }
}
