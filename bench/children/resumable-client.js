// Sends a package with the command, with upload() or with tus-js-client. Prints how that went.
import { once } from 'node:events';
import { createReadStream, openAsBlob } from 'node:fs';
import { measure, MiB } from '../support/measure.js';

const { client, path, url } = JSON.parse(process.argv[2]);

const CLIENTS = {
  async command() {
    process.argv.splice(2, 1, 'upload', path, url);
    await import('../../dist/bundle/cli.cjs');
    // The command runs on after its import, and sets the exit status, which the parent checks.
    await once(process, 'beforeExit');
  },
  async upload() {
    const { upload } = await import('../../dist/bundle/web.js');
    await upload(await openAsBlob(path), url);
  },
  async stock() {
    const { Upload } = await import('tus-js-client');
    await new Promise((onSuccess, onError) => {
      const options = { endpoint: url, chunkSize: 32 * MiB, onSuccess, onError };
      new Upload(createReadStream(path), options).start();
    });
  },
};

console.log(JSON.stringify(await measure(CLIENTS[client])));
