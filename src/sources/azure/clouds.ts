import type { Settings } from '../../core/options/transfer-options.js';
import { originOf } from '../../core/urls.js';

/** The blob hosts of each Azure cloud, and where its users sign in. */
const CLOUDS = [
  { hosts: /\.blob\.(core\.windows\.net|storage\.azure\.net)\.?$/, authority: 'https://login.microsoftonline.com' },
  { hosts: /\.blob\.core\.usgovcloudapi\.net\.?$/, authority: 'https://login.microsoftonline.us' },
  { hosts: /\.blob\.core\.chinacloudapi\.cn\.?$/, authority: 'https://login.chinacloudapi.cn' },
];

/** Where to sign in for a URL on one of Azure's own hosts, and nothing for any other. */
export function authorityFor(url: string): string | undefined {
  const hostname = originOf(url)?.hostname ?? '';
  return CLOUDS.find(({ hosts }) => hosts.test(hostname))?.authority;
}

export function isBlobUrl(url: string, { azure, key }: Pick<Settings, 'azure' | 'key'>): boolean {
  return azure || key !== undefined || authorityFor(url) !== undefined;
}
