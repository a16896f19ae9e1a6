import { onAbort } from '../../../core/abort.js';
import { parseHostPort } from '../../../core/host-port.js';
import { readText } from '../../../core/options/kinds.js';
import { networkOptions } from '../../../core/options/transfer-options.js';
import { printable } from '../../../core/printable.js';
import { serveStore } from '../../../snapshots/serve.js';
import { addressOf } from '../../../snapshots/store/address.js';
import { noStore, readCatalogue } from '../../../snapshots/store/reading.js';
import { defineCommand } from '../../command.js';

const DEFAULT_PORT = 8585;

export default defineCommand({
  arguments: '<store>',
  options: {
    listen: {
      value: '<host:port>',
      read: (raw: unknown) => parseHostPort(readText(raw).trim(), DEFAULT_PORT),
      perRun: true,
      default: `127.0.0.1:${DEFAULT_PORT}`,
      help: 'where to listen; port 0 is any free one',
    },
    ...networkOptions,
  },
  examples: ['fetchx snapshot serve /srv/store', 'fetchx snapshot serve /srv/store --listen 0.0.0.0:8585'],
  run: ({ args: [given = ''], values, output, signal, transfer }) =>
    transfer(async (run) => {
      const store = addressOf(given);
      if (!(await readCatalogue(run, store))) throw noStore(store);
      const { url, close } = await serveStore(run, store, values.listen);
      output.record({ event: 'listening', url }, `serving ${printable(store.shown)} at ${url}`);
      await new Promise<void>((resolve) => onAbort(signal, resolve));
      close();
      return 0;
    }),
});
