import { expect } from 'chai';
import { build } from 'esbuild';
import { encrypt, SealpackError } from 'sealpack';
import { useBrowser } from '../support/browsers.ts';
import { expectBytes, flip, MP4, plaintext, ROOT } from '../support/helpers.ts';
import { key, signedBy, signWith, stranger, to } from '../support/keys.ts';
import { codeBlocks } from '../support/markdown.ts';
import { bytesSentTo, loseAnswer, useTus } from '../support/tus.ts';

// Globals of the page, for the functions that run there.
declare const Uppy, manual;

const content = plaintext(600_000);
const sealed = await encrypt(content, { to, signWith, flag: 'THEME' });

describe("the browsers' manual, in Chromium", () => {
  const newPage = useBrowser('Chromium');
  const serve = useTus();
  let script;

  before(async () => {
    const contents = `${codeBlocks('docs/web.md')
      .map(({ code }) => code)
      .join('')}
      import Uppy from '@uppy/core';
      globalThis.Uppy = Uppy;`;
    const options = { bundle: true, write: false, globalName: 'manual' };
    script = (await build({ stdin: { contents, resolveDir: ROOT }, ...options })).outputFiles[0]
      .text;
  });

  /** A gate, and a page of its origin that can fetch each of `files` by its name. */
  async function open(files, options = {}) {
    const server = await serve({ flag: 'THEME', signedBy, ...options });
    const page = await newPage();
    await page.route(/\/files\//, (route) => {
      const body = files[route.request().url().split('/').at(-1)];
      return route.fulfill(
        body ? { body: Buffer.from(body) } : { contentType: 'text/html', body: '' },
      );
    });
    await page.goto(`${server.origin}/files/`);
    await page.addScriptTag({ content: script });

    /** Sends all the files at once. Gives each one's error, or its status. */
    const send = () =>
      page.evaluate(
        async ([names, signedBy]) => {
          const demands = { flag: 'THEME', signedBy, headers: { user: 'one' } };
          const uppy = manual.sendPackages(new Uppy(), '/uploads', demands);
          for (const name of names) uppy.addFile({ name, data: await (await fetch(name)).blob() });
          await uppy.upload();
          return uppy.getFiles().map(({ error, response }) => error ?? response.status);
        },
        [Object.keys(files), signedBy],
      );
    return { server, page, send };
  }

  it('downloads a package to a file', async () => {
    const { page } = await open({ sealed });
    const bytes = await page.evaluate(
      async (options) => {
        const file = await manual.download('sealed', options);
        return new Uint8Array(await file.arrayBuffer()).join();
      },
      { key, signedBy, flag: 'THEME' },
    );
    expectBytes(Buffer.from(bytes.split(',')), content);
  });

  it('has Uppy send the right file, with its name, and nothing of the wrong ones', async () => {
    const { server, send } = await open({
      video: MP4,
      'skin.theme': sealed,
      cut: sealed.subarray(0, -1),
      foreign: await encrypt(content, { to: stranger.rsa.publicKey, signWith, flag: 'THEME' }),
    });
    const { handler } = server;
    let name;
    server.handler = (upload) => ((name = upload.uploadMetadata.filename), handler(upload));
    const [video, right, cut, foreign] = await send();
    expect(video).to.include('MP4');
    expect(cut).to.match(/^The package ends early/);
    expect(foreign).to.match(/^This package is for another receiver/);
    expect([right, name, bytesSentTo(server)]).to.deep.equal([200, 'skin.theme', sealed.length]);
    expectBytes(server.handled[0], content);
  });

  it("has Uppy show the gate's reason for a damaged body", async () => {
    const { send } = await open({ damaged: flip(sealed, 300_000) });
    expect((await send())[0]).to.match(/^The package is damaged in the segment at byte \d+\./);
  });

  it("has Uppy show the handler's refusal, with no second upload, when its answer is lost", async () => {
    const { server, send } = await open({ sealed });
    server.handler = () => {
      throw new SealpackError('ERR_SEALPACK_REJECTED', 'This theme has no <preview>.');
    };
    loseAnswer(server, ({ method }) => method === 'PATCH');
    expect(await send()).to.deep.equal(['This theme has no <preview>.']);
    expect([
      server.calls,
      server.requests.filter(({ method }) => method === 'POST').length,
    ]).to.deep.equal([1, 2]);
  });
});
