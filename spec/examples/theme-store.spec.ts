import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { get } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { strToU8, Zip, ZipDeflate, zipSync } from 'fflate';
import type { Store } from '../../examples/theme-store/server/store.js';
import { manifest, THEME, useStore, zipWith } from '../support/theme-store.ts';

describe('the theme store', () => {
  let folder: string;
  let store: Store;
  const { seal, installed } = useStore((...started) => ([store, folder] = started));

  describe('its server', () => {
    const post = (body: Uint8Array) => fetch(`${store.url}/theme`, { method: 'POST', body });
    const make = (changes: object) =>
      fetch(`${store.url}/package?${new URLSearchParams({ ...THEME, ...changes })}`);

    function withFalseSizes(zip: Uint8Array): Buffer {
      const bytes = Buffer.from(zip);
      bytes.writeUInt32LE(10, bytes.indexOf('bomb') - 8);
      bytes.writeUInt32LE(10, bytes.lastIndexOf('bomb') - 22);
      return bytes;
    }

    function withLocalName(name: string): Buffer {
      const bytes = Buffer.from(zipWith({ harmless: strToU8('x') }));
      bytes.write(name, bytes.indexOf('harmless'));
      return bytes;
    }

    const empty = new Uint8Array();
    const zeros = (mebibytes: number) => new Uint8Array(mebibytes * 2 ** 20);
    const entries = (count: number) =>
      Object.fromEntries(Array.from({ length: count }, (_, index) => [`file-${index}`, empty]));
    const only = (bytes: Uint8Array) => zipSync({ 'manifest.json': bytes });
    const escapes = [
      '../x',
      'a/../../x',
      '/x',
      'a\\..\\..\\x',
      'C:/x',
      'C:x',
      '.. /x',
      'a\0',
      'NUL',
    ];

    const BAD_ZIPS: [string, () => Uint8Array, string][] = [
      ['something that is no ZIP', () => strToU8('hello'), 'sound ZIP'],
      ['a ZIP that is cut short', () => zipWith({}).subarray(0, -10), 'sound ZIP'],
      ['a ZIP with no manifest', () => zipSync({ other: empty }), 'no manifest.json'],
      ['a manifest that is not JSON', () => only(strToU8('{')), 'not JSON'],
      ['a manifest that is null', () => only(strToU8('null')), 'needs a name'],
      ['a huge manifest', () => only(zeros(1)), 'over 64 KiB'],
      ['an old theme under a new header', () => only(manifest({ version: '1.0.0' })), 'differ'],
      ['a manifest with another name', () => only(manifest({ name: 'Other' })), 'differ'],
      ['CSS in place of a colour', () => only(manifest({ colour: 'url(/x)' })), '#rrggbb'],
      ...escapes.map((path): [string, () => Uint8Array, string] => [
        `the path ${JSON.stringify(path)}`,
        () => zipWith({ [path]: empty }),
        `could leave the theme's folder: ${path}`,
      ]),
      ['a path that its directory hides', () => withLocalName('../evade'), 'sound ZIP'],
      ['a very long path', () => zipWith({ ['x'.repeat(300)]: empty }), 'over 200 bytes'],
      ['a second manifest', () => zipWith({ 'MANIFEST.json': empty }), 'one path twice'],
      ['a file that is also a folder', () => zipWith({ a: empty, 'a/b': empty }), 'one path twice'],
      ['101 entries', () => zipWith(entries(100)), 'over 100 entries'],
      ['files that add up to too much', () => zipWith({ a: zeros(17), b: zeros(17) }), '32 MiB'],
      [
        'a bomb that declares 10 bytes',
        () => withFalseSizes(zipWith({ bomb: zeros(33) })),
        '32 MiB',
      ],
    ];

    for (const [what, zip, reason] of BAD_ZIPS) {
      it(`refuses ${what}, even when signed, and writes nothing`, async () => {
        const response = await post(await seal(zip()));
        const { code, message } = await response.json();
        expect([response.status, code]).to.deep.equal([422, 'ERR_SEALPACK_REJECTED']);
        expect(message).to.include(reason);
        expect(await readdir(folder)).to.deep.equal([]);
      });
    }

    it('takes 100 entries, with folders and empty files among them', async () => {
      const response = await post(await seal(zipWith({ ...entries(97), fonts: { a: empty } })));
      expect(response.status).to.equal(201);
      expect((await response.json()).files)
        .to.have.length(99)
        .and.include('fonts/a');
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
      expect(await readdir(folder)).to.have.length(1);
    });

    it("repeats the page's checks", async () => {
      for (const [name, status, code] of [
        ['renamed-video', 415, 'ERR_SEALPACK_NOT_A_PACKAGE'],
        ['old-version', 422, 'ERR_SEALPACK_REJECTED'],
        ['forged', 403, 'ERR_SEALPACK_UNTRUSTED_SIGNER'],
      ]) {
        const sample = await fetch(`${store.url}/samples/${name}.theme`);
        const response = await post(new Uint8Array(await sample.arrayBuffer()).subarray(0, 4096));
        expect(await response.json()).to.include({ status, code });
      }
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
    afterEach(() => void child.kill());

    function start(port: string) {
      child = spawn(process.execPath, ['--import', 'tsx', 'examples/theme-store/main.ts'], {
        cwd: fileURLToPath(new URL('../..', import.meta.url)),
        env: { ...process.env, PORT: port, TMPDIR: folder, TEMP: folder, TSX_DISABLE_CACHE: '1' },
      });
      return once(child, 'exit');
    }
    const ownFolders = async () =>
      (await readdir(folder)).filter((name) => name.startsWith('theme-store-'));

    it('serves the address that it prints, and removes its folder on Ctrl+C', async () => {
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
