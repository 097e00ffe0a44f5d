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
import { CLI, exec, sealpack, shell, start } from '../support/cli.ts';
import { expectBytes, MiB, plaintext, ROOT, until } from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';
import { needsLinks, needsUnix } from '../support/unix.js';

const blocks = codeBlocks('README.md');
const zip = plaintext(MiB);

describe('the manual', () => {
  needsLinks();
  let project;
  const path = (...names) => join(project.folder, ...names);

  beforeEach(() => {
    project = writeModules({ 'skin.zip': zip }, ['zod']);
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
    expect(modules).to.have.keys('maker.js', 'receiver.js');
  });

  it('starts with a round trip that prints what its comment says', async () => {
    writeFileSync(path('main.js'), first.code);
    const [, comment] = /console\.log.*\/\/ (.+)/.exec(first.code);
    const result = await exec(process.execPath, ['main.js'], { cwd: path() });
    expect(result).to.include({ status: 0, stdout: `${comment}\n`, stderr: '' });
    expectBytes(readFileSync(path('copy.zip')), zip);
  });

  it("installs the maker's folder at the receiver, and refuses a wrong file", async () => {
    writeKeys();
    mkdirSync(path('skin'));
    writeFileSync(path('skin', 'picture'), zip);
    writeFileSync(path('skin', '.env'), 'SECRET=1');
    mkdirSync(path('theme-dark'));
    writeFileSync(path('theme-dark', 'old'), 'of the last version');

    writeFileSync(path('maker.js'), modules['maker.js']);
    const made = await exec(process.execPath, ['maker.js'], { cwd: path() });
    expect(made).to.include({ status: 0, stderr: '' });

    const report = "server.on('listening', () => console.log(String(server.address().port)));";
    writeFileSync(path('receiver.js'), modules['receiver.js'] + report);
    const server = start(process.execPath, ['receiver.js'], { cwd: path(), env: { PORT: '0' } });
    try {
      await until(() => server.printed());
      const [, command] = /`npx sealpack (upload [^`]+)`/.exec(read('README.md'));
      const line = command.replace('8080', server.printed().trim());
      const send = () => sealpack(line, { cwd: path(), env: { XDG_STATE_HOME: path() } });
      expect(await send()).to.include({ status: 0, stderr: '' });

      const wrong = { to, flag: 'THEME', metadata: { slug: '../dark' } };
      writeFileSync(path('dark.theme'), await encrypt(zip, wrong));
      expect((await send()).stderr).to.include('UNTRUSTED_SIGNER');
      writeFileSync(path('dark.theme'), await encrypt(zip, { ...wrong, signWith }));
      expect((await send()).stderr).to.match(/slug.*REJECTED/);
    } finally {
      server.child.kill();
      await server.done;
    }
    expect(readdirSync(path('theme-dark'))).to.have.members(['licence.txt', 'picture']);
    expectBytes(readFileSync(path('theme-dark', 'picture')), zip);
    expect(readFileSync(path('theme-dark', 'licence.txt'), 'utf8')).to.equal('For one shop.');
  });

  for (const [page, output] of [
    ['README.md', 'copy.zip'],
    ['docs/cli.md', 'skin.zip'],
  ]) {
    it(`has commands in ${page} that make a round trip`, async () => {
      needsUnix();
      mkdirSync(path('node_modules', '.bin'));
      symlinkSync(CLI, path('node_modules', '.bin', 'sealpack'));
      const code = codeBlocks(page)
        .filter(({ language, code }) => language === 'sh' && /^(npx )?sealpack /.test(code))
        .map(({ code }) => code)
        .join('');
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
