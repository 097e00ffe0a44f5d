import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { CLI, exec, shell, start } from '../support/cli.ts';
import { expectBytes, MiB, plaintext, ROOT, until } from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';

const blocks = codeBlocks('README.md');
const zip = plaintext(MiB);

describe('the manual', () => {
  let project;
  const path = (...names) => join(project.folder, ...names);

  beforeEach(() => {
    project = writeModules({ 'skin.zip': zip }, ['@tus/file-store']);
  });
  afterEach(() => project.remove());

  const [first, ...named] = blocks.filter(({ language }) => language === 'js');
  const modules = Object.fromEntries(named.map(({ code }) => [/^\/\/ (\S+)/.exec(code)[1], code]));

  function writeKeys() {
    const keys = {
      'server.key': key,
      'server.pub': to,
      'maker.key': signWith,
      'maker.pub': signedBy,
    };
    for (const [name, text] of Object.entries(keys)) writeFileSync(path(name), text);
  }

  it('has no example in the README that these specs leave out', () => {
    expect(modules).to.have.keys('server.js', 'resumable.js', 'folder.js');
  });

  it('starts with a round trip that prints what its comment says', async () => {
    writeFileSync(path('main.js'), first.code);
    const [, comment] = /console\.log.*\/\/ (.+)/.exec(first.code);
    const result = await exec(process.execPath, ['main.js'], { cwd: path() });
    expect(result).to.include({ status: 0, stdout: `${comment}\n`, stderr: '' });
    expectBytes(readFileSync(path('copy.zip')), zip);
  });

  for (const name of ['server.js', 'resumable.js']) {
    it(`has a ${name} that takes what the README's command sends, and refuses a wrong file`, async () => {
      writeKeys();
      writeFileSync(path('skin.theme'), await encrypt(zip, { to, signWith, flag: 'THEME' }));
      const report = "server.on('listening', () => console.log(String(server.address().port)));";
      writeFileSync(path(name), modules[name] + report);
      const server = start(process.execPath, [name], { cwd: path(), env: { PORT: '0' } });
      try {
        await until(() => server.printed());
        const [, command] = /`npx (sealpack upload [^`]+)`/.exec(read('README.md'));
        const line = command.replace('8080', server.printed().trim());
        const send = () => shell(line, { cwd: path(), env: { XDG_STATE_HOME: path() } });
        expect(await send()).to.include({ status: 0, stderr: '' });
        writeFileSync(path('skin.theme'), await encrypt(zip, { to, flag: 'THEME' }));
        expect((await send()).stderr).to.include('UNTRUSTED_SIGNER');
      } finally {
        server.child.kill();
        await server.done;
      }
      const received = readdirSync(path()).filter((file) => file.startsWith('received-'));
      expect(received).to.have.length(1);
      expectBytes(readFileSync(path(received[0])), zip);
    });
  }

  it('has a folder.js that seals a folder and unpacks it', async () => {
    writeKeys();
    mkdirSync(path('skin'));
    writeFileSync(path('skin', 'manifest.json'), '{ "version": "1.1" }');
    writeFileSync(path('skin', 'picture'), zip);
    writeFileSync(path('folder.js'), modules['folder.js']);
    const result = await exec(process.execPath, ['folder.js'], { cwd: path() });
    expect(result).to.include({ status: 0, stderr: '' });
    expectBytes(readFileSync(path('dark', 'picture')), zip);
  });

  for (const [page, output] of [
    ['README.md', 'copy.zip'],
    ['docs/cli.md', 'skin.zip'],
  ]) {
    it(`has commands in ${page} that make a round trip`, async () => {
      mkdirSync(path('node_modules', '.bin'));
      symlinkSync(CLI, path('node_modules', '.bin', 'sealpack'));
      const { code } = codeBlocks(page).find(({ heading }) => heading === 'The command');
      const env = { npm_config_local_prefix: undefined, npm_config_offline: 'true' };
      const { status, stdout, stderr } = await shell(`set -e\n${code}`, { cwd: path(), env });
      expect(status, stderr).to.equal(0);
      expect(stdout).to.include('THEME').and.include('1.1');
      expectBytes(readFileSync(path(output)), zip);
    });
  }

  const docs = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  const pages = [
    'README.md',
    'examples/theme-store/README.md',
    ...docs.map((name) => `docs/${name}`),
  ];
  const read = (page) => readFileSync(join(ROOT, page), 'utf8');

  it('names only npm scripts that exist', () => {
    const names = pages.flatMap((page) => [...read(page).matchAll(/npm run ([\w:-]+)/g)]);
    const { scripts } = JSON.parse(read('package.json'));
    expect(scripts).to.include.keys([...new Set(names.map(([, name]) => name))]);
  });

  it('links only to files and headings that exist', () => {
    const anchors = (page) =>
      [...read(page).matchAll(/^#+ (.+)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
    for (const page of pages) {
      for (const [link, file, anchor] of read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
        const target = file ? join(dirname(page), file) : page;
        expect(existsSync(join(ROOT, target)), `${page}: ${link}`).to.equal(true);
        if (anchor) expect(anchors(target), `${page}: ${link}`).to.include(anchor);
      }
    }
  });
});
