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
import { CLI, exec, shell } from '../support/cli.ts';
import { expectBytes, MiB, plaintext, ROOT } from '../support/helpers.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';

const blocks = codeBlocks('README.md');
const zip = plaintext(MiB);

describe('the manual', () => {
  let project;
  const path = (...names) => join(project.folder, ...names);

  beforeEach(() => {
    project = writeModules({ 'skin.zip': zip });
  });
  afterEach(() => project.remove());

  for (const { heading, code } of blocks.filter(({ language }) => language === 'js')) {
    it(`has a round trip under "${heading}" that prints what its comment says`, async () => {
      writeFileSync(path('main.js'), code);
      const [, comment] = /console\.log.*\/\/ (.+)/.exec(code);
      const result = await exec(process.execPath, ['main.js'], { cwd: path() });
      expect(result).to.include({ status: 0, stdout: `${comment}\n`, stderr: '' });
      expectBytes(readFileSync(path('copy.zip')), zip);
    });
  }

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
