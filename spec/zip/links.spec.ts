import { lstatSync, readdirSync, readFileSync, readlinkSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { loadKey } from 'sealpack';
import { expectCode, failure, refuses, useFolder } from '../support/helpers.ts';
import { needsUnix } from '../support/unix.js';
import {
  archiveOf,
  asWindows,
  key as keyText,
  readTree,
  systemError,
  withFileSystem,
  writeTree,
} from './support.ts';

const link = (name, data) => ({ name, data, mode: 0o120777 });

describe("extract with links: 'keep'", () => {
  const path = useFolder();
  async function extract(entries, target = path('out')) {
    const archive = await archiveOf(entries, { key });
    await archive.extract(target, { links: 'keep' });
  }
  let key;
  before(async () => (key = await loadKey(keyText)));

  it('makes links that stay inside, as they were sealed', async () => {
    needsUnix();
    const links = {
      'bin/tool': '../lib/tool',
      'bin/top': '..',
      'bin/by-folder': '../lib/../lib/./tool',
      chain: 'bin/top/bin/tool',
      dead: 'not/there',
      loop: 'loop',
    };
    await extract([...Object.entries(links).map((pair) => link(...pair)), 'lib/tool']);
    for (const [name, target] of Object.entries(links)) {
      expect(readlinkSync(path('out', name))).to.equal(target);
    }
    expect(readFileSync(path('out/chain'), 'utf8')).to.equal('content');
    expect(lstatSync(path('out/chain')).mtime).to.eql(new Date(2024, 2, 1, 12));
  });

  for (const [what, entries, message] of [
    ['goes up too far', [link('a/x', '../../secret')], /"a\/x".*"..\/..\/secret".*outside/],
    ['leaves and comes back', [link('x', '../out/a'), 'a'], /"x".*outside/],
    ['is absolute', [link('x', '/etc')], /"x".*absolute/],
    ['has a drive letter', [link('x', 'C:secret')], /"x".*absolute/],
    ['has a backslash', [link('x', '..\\secret')], /"x".*not a path/],
    ['is empty', [link('x', '')], /"x".*not a path/],
    ['is not UTF-8', [link('x', Buffer.of(0xff))], /"x".*not a path/],
    ['is too long', [link('x', 'a/'.repeat(3000))], /"x".*too long/],
    ['goes up out of another link', [link('x', 'a/top/..'), link('a/top', '..')], /"x".*outside/],
    ['would do so where case is folded', [link('x', 'TOP/..'), link('top', '.')], /"x".*outside/],
    ['has an entry below it', [link('x', 'a'), 'a/', 'x/file'], /"x"/],
  ]) {
    it(`refuses one that ${what}, by name, and leaves nothing`, async () => {
      await refuses(extract(entries), 'BAD_ARCHIVE', message);
      expect(readdirSync(path())).to.eql([]);
    });
  }

  it('refuses on Windows a target that would be read as another', async () => {
    const error = await asWindows(() => failure(extract([link('x', '.. /secret')])));
    expectCode(error, 'BAD_ARCHIVE', /Windows/);
  });

  it('says what it takes where no link can be made', async () => {
    const refusing = () => {
      throw systemError('EPERM');
    };
    for (const symlinkSync of [() => refusing, () => () => {}]) {
      const error = await withFileSystem({ symlinkSync }, () => failure(extract([link('x', 'a')])));
      expect(error.message).to.match(/"x".*Developer Mode/);
      expect(readdirSync(path())).to.eql([]);
    }
  });

  it("is needed: read() and sealing's other values let no link through", async () => {
    const archive = await archiveOf([link('x', 'a'), 'a']);
    await refuses(archive.read('x'), 'BAD_ARCHIVE', /symbolic link/);
    for (const links of [undefined, 'refuse', 'follow', 'skip']) {
      await refuses(archive.extract(path('out'), { links }), 'BAD_ARCHIVE', /"x".*'keep'/);
    }
  });

  it('never makes a link that leads outside, nor writes through one', async () => {
    needsUnix();
    const joined = (parts, maxLength) =>
      fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength }).map((all) => all.join('/'));
    const [folder, leaf] = [fc.constantFrom('', '', 'a/', 'a/b/', 'x/'), fc.constantFrom(...'xyz')];
    const name = fc.tuple(folder, leaf).map((parts) => parts.join(''));
    const target = joined(['..', '..', '.', '.', 'a', 'b', 'x', 'y'], 3);
    const entry = fc.oneof(
      { weight: 4, arbitrary: fc.tuple(name, target).map((pair) => link(...pair)) },
      { weight: 1, arbitrary: name.map((one) => ({ name: one })) },
    );
    const entries = fc.uniqueArray(entry, {
      minLength: 1,
      maxLength: 4,
      selector: (one) => one.name,
    });

    // Whatever a wrong link could reach is there, and is watched.
    const neighbours = { 'a/b/x': 'theirs', x: 'theirs', 'y/': '' };
    const root = join(writeTree(path('1/2/3/4/5/6'), neighbours), 'out');
    const before = readTree(path());
    let kept = 0;
    const property = fc.asyncProperty(entries, async (all) => {
      const error = await extract(all, root).catch((reason) => reason);
      if (error) expectCode(error, 'BAD_ARCHIVE');
      for (const one of error ? [] : all) {
        const stats = lstatSync(join(root, one.name));
        expect(stats.isSymbolicLink()).to.equal('data' in one);
        for (const step of stepsOf(root, one.name)) expect(`${step}/`).to.include(`${root}/`);
        if (stats.isSymbolicLink()) kept++;
      }
      rmSync(root, { recursive: true, force: true });
      expect(readTree(path())).to.eql(before);
    });
    const examples = [
      [[link('a/x', '..'), link('y', 'a/x/..')]],
      [[link('x', '.'), link('y', 'x/..')]],
    ];
    await withFileSystem({ fsync: () => (_, done) => done() }, () =>
      fc.assert(property, { seed: 1, numRuns: 150, examples }),
    );
    expect(kept).to.be.above(40);
  });
});

/** Every place that the system passes on its way along a path, taking what is missing for a folder. */
function* stepsOf(root, name) {
  const parts = name.split('/');
  for (let place = root, hops = 0; parts.length > 0 && hops < 40;) {
    place = join(place, parts.shift());
    yield place;
    let target;
    try {
      target = readlinkSync(place);
    } catch {
      continue;
    }
    parts.unshift(...target.split('/'));
    place = dirname(place);
    hops++;
  }
}
