import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { shell, start } from '../support/cli.ts';
import { expectBytes, plaintext, until } from '../support/helpers.ts';
import { key, signedBy, signWith, to } from '../support/keys.ts';
import { codeBlocks, writeModules } from '../support/markdown.ts';
import { needsLinks } from '../support/unix.js';

const code = (title) =>
  codeBlocks('docs/resumable.md').find(({ heading }) => heading === title).code;
const content = plaintext(600_000);

describe('the manual of resumable uploads', () => {
  needsLinks();
  let project, server;
  afterEach(async () => {
    server?.child.kill();
    await server?.done;
    project?.remove();
  });

  it('has a gate that takes what its upload() and its command send', async () => {
    const sealed = await encrypt(content, { to, signWith });
    const files = {
      'server.js': `${code('The gate')}server.on('listening', () => console.log(server.address().port));`,
      'page.js': code('`upload()`'),
      'server.key': key,
      'maker.pub': signedBy,
      'skin.theme': sealed,
    };
    project = writeModules(files, ['@tus/file-store']);
    const cwd = project.folder;
    server = start(process.execPath, ['server.js'], { cwd, env: { PORT: '0', FORCE_COLOR: '0' } });
    await until(() => server.printed());
    const url = `http://127.0.0.1:${server.printed().trim()}/uploads`;
    const expectSaved = ({ id }) => expectBytes(readFileSync(join(cwd, 'themes', id)), content);

    const { startOrResume, pause, cancel } = await import(pathToFileURL(join(cwd, 'page.js')).href);
    const file = new Blob([sealed]);
    const sendAndPause = () =>
      startOrResume(file, url, { signedBy, onProgress: pause }).catch(({ name }) => name);
    expect([await sendAndPause(), await cancel(file, url)]).to.deep.equal(['AbortError', true]);
    await sendAndPause();
    expectSaved(await (await startOrResume(file, url, { signedBy })).response.json());

    const line = code('The command').replace(/https:\S+/, url);
    const { stdout } = await shell(line, { cwd, env: { TOKEN: 'x', XDG_STATE_HOME: cwd } });
    expectSaved(JSON.parse(stdout));
  });
});
