import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { get } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { strToU8, Zip, ZipDeflate, zipSync } from 'fflate';
import { upload } from 'sealpack/web';
import { expectBytes, MiB } from '../support/helpers.ts';
import {
  holdNextInstall,
  manifest,
  THEME,
  useStore,
  zipWith,
  type Store,
} from '../support/theme-store.ts';
import { needsUnix } from '../support/unix.js';

describe('the theme store', () => {
  let folder: string;
  let store: Store;
  const { seal, installed, installedFile, kept } = useStore(
    (...started) => ([store, folder] = started),
  );

  describe('its server', () => {
    const post = (body: Uint8Array) => fetch(`${store.url}/theme`, { method: 'POST', body });
    const send = (bytes: Uint8Array, options = {}) =>
      upload(new Blob([bytes]), `${store.url}/uploads`, options);
    const make = (changes: object) =>
      fetch(`${store.url}/package?${new URLSearchParams({ ...THEME, ...changes })}`);

    /** The directory says that the entry "bomb" has `size` bytes, whatever it holds. */
    function declaring(size: number, zip: Uint8Array): Buffer {
      const bytes = Buffer.from(zip);
      for (let at = -1; (at = bytes.indexOf('bomb', at + 1)) >= 0;) {
        if (bytes.toString('latin1', at - 46, at - 42) === 'PK\x01\x02')
          bytes.writeUInt32LE(size, at - 22);
      }
      return bytes;
    }

    const empty = new Uint8Array();
    const zeros = (mebibytes: number) => new Uint8Array(mebibytes * 2 ** 20);
    const entries = (count: number) =>
      Object.fromEntries(Array.from({ length: count }, (_, index) => [`file-${index}`, empty]));
    const only = (bytes: Uint8Array) => zipSync({ 'manifest.json': bytes });
    const bombs = Object.fromEntries([...'123456'].map((digit) => [`bomb${digit}`, zeros(0.01)]));

    // For each code and status of the resumable route: what is sent, and a part of the reason.
    const BAD_ZIPS: [string, number, [string, () => Uint8Array, string][]][] = [
      [
        'REJECTED',
        422,
        [
          ['a ZIP with no manifest', () => zipSync({ other: empty }), 'no manifest.json'],
          ['a manifest that is not JSON', () => only(strToU8('{')), 'not JSON'],
          ['a manifest that is null', () => only(strToU8('null')), 'needs a name'],
          ['a huge manifest', () => only(zeros(1)), 'over 64 KiB'],
          ['an old theme under a new header', () => only(manifest({ version: '1.0.0' })), 'differ'],
          ['a manifest with another name', () => only(manifest({ name: 'Other' })), 'differ'],
          ['CSS in place of a colour', () => only(manifest({ colour: 'url(/x)' })), '#rrggbb'],
        ],
      ],
      [
        'BAD_ARCHIVE',
        422,
        [
          ['something that is no ZIP', () => strToU8('hello'), 'not a ZIP'],
          ['a ZIP that is cut short', () => zipWith({}).subarray(0, -10), 'not a whole one'],
          ['a path that escapes', () => zipWith({ 'a/../../x': empty }), 'leads outside'],
          ['a very long name', () => zipWith({ ['x'.repeat(300)]: empty }), 'cannot hold'],
          ['a second manifest', () => zipWith({ './manifest.json': empty }), 'twice'],
          ['a file that is also a folder', () => zipWith({ a: empty, 'a/b': empty }), 'both'],
          [
            'a bomb that declares 10 bytes',
            () => declaring(10, zipWith({ bomb: zeros(1) })),
            'more than the 10',
          ],
        ],
      ],
      [
        'LIMIT_EXCEEDED',
        413,
        [
          ['10,001 entries', () => zipWith(entries(10_000)), 'over the limit of 10000'],
          [
            'files that add up to over 20 GiB',
            () => declaring(4e9, zipWith(bombs)),
            'extracted size',
          ],
        ],
      ],
    ];

    for (const [code, status, cases] of BAD_ZIPS) {
      for (const [what, zip, reason] of cases) {
        it(`refuses ${what} on both routes, even when signed, and keeps nothing of it`, async () => {
          const sealed = await seal(zip());
          const refusal = await send(sealed).catch((error) => error);
          expect(refusal).to.include({ status, code: `ERR_SEALPACK_${code}` });
          expect(refusal.message).to.include(reason);

          const response = await post(sealed);
          const problem = await response.json();
          expect([response.status, problem.code]).to.deep.equal([422, 'ERR_SEALPACK_REJECTED']);
          expect(problem.message).to.include(reason);
          expect(await kept()).to.deep.equal([]);
        });
      }
    }

    it('takes a plain POST of over 16 MiB, with folders and empty files in it', async () => {
      const noise = randomBytes(17 * MiB);
      const zip = zipWith({ fonts: { a: empty }, noise: [noise, { level: 0 }] });
      const response = await post(await seal(zip));
      expect(response.status).to.equal(201);
      const files = ['manifest.json', 'fonts/a', 'noise'];
      expect(await response.json()).to.deep.equal({ ...THEME, files });
      expectBytes(await installedFile('noise'), noise);
    });

    it('installs what its maker made, through upload() on either route', async () => {
      for (const [route, name] of [
        ['theme', 'First'],
        ['uploads', 'Second'],
      ]) {
        const { response } = await upload(
          await (await make({ name })).blob(),
          `${store.url}/${route}`,
        );
        expect(response.status).to.equal(201);
        expect(await response.json()).to.include({ ...THEME, name });
        expect((await installed()).files).to.deep.equal(['manifest.json', 'styles/theme.css']);
      }
    });

    it('installs nothing of a paused upload, and needs only the rest of it', async () => {
      const noise = randomBytes(3 * MiB);
      const sealed = await seal(zipWith({ noise: [noise, { level: 0 }] }));
      const pause = new AbortController();
      const offsets: number[] = [];
      store.server.on('request', ({ method, headers }) => {
        if (method === 'PATCH' && offsets.push(Number(headers['upload-offset'])) === 2)
          pause.abort();
      });
      const paused = await send(sealed, { chunkSize: MiB, signal: pause.signal }).catch(
        (error) => error,
      );
      expect(paused).to.equal(pause.signal.reason);
      expect(await installed()).to.equal(null);

      await send(sealed);
      expect(offsets[2]).to.be.at.least(MiB);
      expectBytes(await installedFile('noise'), noise);
      expect(await kept()).to.deep.equal(['theme']);
    });

    it('takes a manifest with a byte order mark', async () => {
      await send(await seal(only(Buffer.concat([Buffer.from('\ufeff'), manifest()]))));
      expect(await installed()).to.include(THEME);
    });

    it('takes a ZIP that was written as a stream, with its sizes after its data', async () => {
      const pieces: Uint8Array[] = [];
      const zip = new Zip((_, piece) => pieces.push(piece));
      const entry = new ZipDeflate('manifest.json');
      zip.add(entry);
      entry.push(manifest(), true);
      zip.end();
      const response = await post(await seal(Buffer.concat(pieces)));
      expect(await response.json()).to.deep.equal({ ...THEME, files: ['manifest.json'] });
    });

    it('keeps only the last theme that it accepted', async () => {
      for (const files of [{ first: empty }, { second: empty }, { '../third': empty }]) {
        await post(await seal(zipWith(files)));
      }
      expect((await installed()).files).to.deep.equal(['manifest.json', 'second']);
      expect(await kept()).to.deep.equal(['theme']);
      expect(await kept('theme')).to.have.members(['manifest.json', 'second']);
    });

    it('stops a slow theme for one that came later, and tells its client', async () => {
      const slow = holdNextInstall();
      const zip = zipWith({ slow: [zeros(3), { level: 0 }] });
      const first = send(await seal(zip)).catch((error) => error);
      await slow.isHeld;
      expect((await post(await seal(zipWith({ later: empty })))).status).to.equal(201);
      slow.release();
      expect(await first).to.include({
        status: 422,
        message: 'Another theme came while this one was being installed.',
      });
      expect(await kept('theme')).to.have.members(['manifest.json', 'later']);
    });

    it('calls a damaged package damaged, and keeps the previous theme', async () => {
      await post(await seal(zipWith({ first: empty })));
      const sealed = await seal(zipWith({ second: empty }));
      sealed[sealed.length - 100] ^= 1;
      expect(await (await post(sealed)).json()).to.include({ code: 'ERR_SEALPACK_BODY_TAMPERED' });
      expect(await kept('theme')).to.have.members(['manifest.json', 'first']);
    });

    it("names the field of a header that is not a theme's", async () => {
      const response = await post(await seal(zipWith({}), { ...THEME, version: 'two' }));
      expect((await response.json()).message).to.include('metadata.version: A theme needs');
    });

    it('states the length of a download, and outlives one that is cancelled', async () => {
      const large = await fetch(`${store.url}/samples/large.theme`);
      expect(Number(large.headers.get('content-length'))).to.be.within(512 * MiB, 513 * MiB);
      await large.body!.cancel();
      const small = await make({});
      const { byteLength } = await small.arrayBuffer();
      expect(small.headers.get('content-length')).to.equal(String(byteLength));
    });

    it("repeats the page's checks on both routes, and tries its key on the header", async () => {
      for (const [name, status, code] of [
        ['renamed-video', 415, 'ERR_SEALPACK_NOT_A_PACKAGE'],
        ['old-version', 422, 'ERR_SEALPACK_REJECTED'],
        ['forged', 403, 'ERR_SEALPACK_UNTRUSTED_SIGNER'],
        ['another-server', 422, 'ERR_SEALPACK_NO_MATCHING_KEY'],
      ]) {
        const sample = await fetch(`${store.url}/samples/${name}.theme`);
        const body = new Uint8Array(await sample.arrayBuffer());
        expect(await (await post(body)).json()).to.include({ status, code });

        const headers = {
          'tus-resumable': '1.0.0',
          'upload-length': String(body.length),
          'content-type': 'application/offset+octet-stream',
        };
        const response = await fetch(`${store.url}/uploads`, { method: 'POST', headers, body });
        expect(await response.json()).to.include({ status, code });
        expect(response.headers.has('access-control-allow-origin')).to.equal(false);
      }
      expect(await kept('uploads')).to.deep.equal([]);
    });

    it('names a download in plain ASCII, whatever the theme is called', async () => {
      for (const [name, stem] of [
        ['Crème"; filename="../x.exe', 'creme-filename-x-exe'],
        ['夜空', 'theme'],
      ]) {
        const disposition = (await make({ name })).headers.get('content-disposition');
        expect(disposition).to.equal(`attachment; filename="${stem}-2.3.4.theme"`);
      }
    });

    it('makes no theme from a bad name, version or colour', async () => {
      for (const [field, value] of [
        ['name', 'a\r\nb'],
        ['name', ' '],
        ['version', '2.0.0"'],
        ['colour', '#000000;}'],
      ]) {
        const response = await make({ [field]: value });
        expect(response.status).to.equal(422);
        expect(await response.text()).to.include(`needs a ${field}`);
      }
    });

    it('listens on loopback, answers no other host name, and allows no inline script', async () => {
      expect(store.server.address()).to.include({ address: '127.0.0.1' });
      const [foreign] = await once(get(store.url, { headers: { host: 'a.example' } }), 'response');
      expect(foreign.resume().statusCode).to.equal(421);
      const policy = (await fetch(store.url)).headers.get('content-security-policy');
      expect(policy).to.include("default-src 'none'; script-src 'self';");
    });
  });

  describe('its start script', () => {
    let child: ChildProcess;
    afterEach(() => void child?.kill());

    function start(port: string) {
      child = spawn(process.execPath, ['--import', 'tsx', 'examples/theme-store/main.ts'], {
        cwd: fileURLToPath(new URL('../..', import.meta.url)),
        env: {
          ...process.env,
          NODE_V8_COVERAGE: '',
          PORT: port,
          TMPDIR: folder,
          TEMP: folder,
          TSX_DISABLE_CACHE: '1',
        },
      });
      return once(child, 'exit');
    }
    const ownFolders = async () =>
      (await readdir(folder)).filter((name) => name.startsWith('theme-store-'));

    it('serves the address that it prints, and removes its folder on Ctrl+C', async () => {
      needsUnix();
      const exited = start('0');
      const [line] = await once(createInterface(child.stdout!), 'line');
      const [url] = /http:\/\/127\.0\.0\.1:\d+\/maker/.exec(line)!;
      expect(await (await fetch(url)).text()).to.include('<h1>Make a theme</h1>');
      expect(await ownFolders()).to.have.length(1);
      child.kill('SIGINT');
      expect(await exited).to.deep.equal([0, null]);
      expect(await ownFolders()).to.deep.equal([]);
    });

    it('says so when its port is taken', async () => {
      const { port } = new URL(store.url);
      const exited = start(port);
      expect(await text(child.stderr!)).to.include(`Port ${port} is taken. Set PORT to another`);
      expect(await exited).to.deep.equal([1, null]);
      expect(await ownFolders()).to.deep.equal([]);
    });
  });
});
