import { normalize } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { build } from 'esbuild';
import { encrypt, readHeader } from 'sealpack/web';
import { MiB, MP4, plaintext, refuses, ROOT } from '../support/helpers.ts';
import { key, signedBy, signWith, stranger, to } from '../support/keys.ts';

const sealed = await encrypt(plaintext(MiB), { to, signWith, privateMetadata: { seats: 3 } });

describe('readHeader in a page', () => {
  function watched(bytes) {
    const file = new Blob([bytes]);
    const slice = file.slice.bind(file);
    file.slice = (start, end) => ((file.furthest = end), slice(start, end));
    return file;
  }

  it('slices only the header from a file, and only 24 bytes from a video', async () => {
    const [file, video] = [watched(sealed), watched(Buffer.concat([MP4], MiB))];
    const header = await readHeader(file, { signedBy });
    expect(header).to.include({ authenticated: true, headerLength: file.furthest });
    await refuses(readHeader(video), 'NOT_A_PACKAGE');
    expect(video.furthest).to.equal(24);
  });

  it("checks the sender, the limits and the file's length with no secret", async () => {
    const file = new Blob([sealed]);
    await refuses(readHeader(file, { signedBy: stranger.ed25519.publicKey }), 'UNTRUSTED_SIGNER');
    await refuses(readHeader(file, { limits: { maxSize: MiB - 1 } }), 'LIMIT_EXCEEDED');
    await refuses(readHeader(file.slice(0, -1)), 'TRUNCATED');
    await refuses(readHeader(new Blob([file, '\n'])), 'SIZE_MISMATCH');
  });

  it('takes just the start of a package as bytes, and a key', async () => {
    const header = await readHeader(sealed.subarray(0, 1000), { key });
    expect(header.privateMetadata).to.deep.equal({ seats: 3 });
  });

  it('bundles to at most 10 KiB gzipped, lazy chunks aside', async () => {
    const { metafile, outputFiles } = await build({
      stdin: { contents: "export { readHeader } from 'sealpack/web';", resolveDir: ROOT },
      absWorkingDir: ROOT,
      bundle: true,
      minify: true,
      splitting: true,
      format: 'esm',
      outdir: 'out',
      write: false,
      metafile: true,
    });
    const eager = new Set(['out/stdin.js']);
    for (const name of eager) {
      for (const { path, kind } of metafile.outputs[name].imports) {
        if (kind === 'import-statement') eager.add(path);
      }
    }
    const sizes = [...eager].map(
      (name) =>
        gzipSync(outputFiles.find(({ path }) => path.endsWith(normalize(name))).contents).length,
    );
    expect(sizes.reduce((sum, size) => sum + size)).to.be.at.most(10 * 1024);
  });
});
