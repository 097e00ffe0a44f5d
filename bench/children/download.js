// One run of bench/suites/downloads.js: a folder, as a ZIP, into EncryptStream, into a file.
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { EncryptStream } from '../../dist/bundle/index.js';
import { measure } from '../support/measure.js';

const { maker, folder, compress, to, output } = JSON.parse(process.argv[2]);

const MAKERS = {
  async createZip() {
    const { createZip } = await import('../../dist/bundle/zip.js');
    return () => createZip(folder, { compress });
  },
  async archiver() {
    const { ZipArchive } = await import('archiver');
    return () => {
      const zip = new ZipArchive({ store: !compress });
      void zip.directory(folder, false).finalize();
      return zip;
    };
  },
};

const makeZip = await MAKERS[maker]();
const sink = createWriteStream(output);
const result = await measure(async () =>
  pipeline(await makeZip(), new EncryptStream({ to }), sink),
);
console.log(JSON.stringify({ ...result, written: sink.bytesWritten }));
