import { expect } from 'chai';
import { encrypt, readHeader } from 'sealpack';
import { expectExit, expectSuccess, useCommand } from '../support/command.ts';
import { key, to } from '../support/keys.ts';

const METADATA = { name: 'Café 東京 🎨', tags: ['a', null], scale: 1.5 };
const JSON_TEXT = JSON.stringify(METADATA, undefined, 2);
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('metadata on the command line', () => {
  const { cli, sh, write } = useCommand();
  const seal = (flags) => cli(`encrypt in --to server.pub ${flags}`);
  const headerOf = async (flags) => readHeader(expectSuccess(await seal(flags)).bytes, { key });

  it('is strings from flags, laid over a JSON file', async () => {
    write('meta.json', '{"version":1,"stable":true}');
    const flags = '--meta version=1.10 --meta-file meta.json --meta url=?a=b --meta note=';
    expect((await headerOf(flags)).metadata).to.eql({
      version: '1.10',
      stable: true,
      url: '?a=b',
      note: '',
    });
  });

  it('stays out of sight when it is private', async () => {
    write('meta.json', '{"seats":3}');
    const { bytes } = await seal('--private-meta buyer=Alexandra --private-meta-file meta.json');
    expect(bytes.includes('Alexandra')).to.equal(false);
    expect(await readHeader(bytes, { key })).to.deep.include({
      metadata: {},
      privateMetadata: { seats: 3, buyer: 'Alexandra' },
    });
  });

  it('treats __proto__ as a name like any other', async () => {
    write('meta.json', '{"__proto__":{"admin":true}}');
    const { bytes } = await seal('--meta __proto__=x --private-meta-file meta.json');
    const { stdout } = await cli('inspect --key server.key', { input: bytes });
    expect(stdout).to.include('{"__proto__":"x"}\nPrivate metadata: {"__proto__":{"admin":true}}');
  });

  it('is printed with terminal escapes made harmless, and still as valid JSON', async () => {
    const metadata = { '\x1b]0;title\x07': '\x9b2J\x7f\r\n\u2028\u202e' };
    const input = await encrypt('', { to, metadata, privateMetadata: metadata });
    const table = expectSuccess(await cli('inspect --key server.key', { input })).stdout;
    const json = expectSuccess(await cli('inspect --key server.key --json', { input })).stdout;
    expect(table + json).to.match(/^[ -~\n]+$/);
    expect(JSON.parse(json)).to.deep.include({ metadata, privateMetadata: metadata });
  });

  it('needs a name and an equals sign', async () => {
    expectExit(await seal('--meta version'), 2, /--meta takes name=value/);
    expectExit(await seal('--private-meta =1'), 2, /--private-meta takes name=value/);
  });

  for (const [form, content] of Object.entries({
    'UTF-8 with two BOMs and CRLF': `\uFEFF\uFEFF${JSON_TEXT.replaceAll('\n', '\r\n')}`,
    'UTF-16LE with a BOM': utf16(`\uFEFF${JSON_TEXT}`),
    'UTF-16BE with a BOM': utf16(`\uFEFF${JSON_TEXT}`).swap16(),
    'UTF-16LE with no BOM': utf16(JSON_TEXT),
    'UTF-16BE with no BOM': utf16(JSON_TEXT).swap16(),
  })) {
    it(`is read from a file in ${form}`, async () => {
      write('meta.json', content);
      expect((await headerOf('--meta-file meta.json')).metadata).to.eql(METADATA);
    });
  }

  for (const [what, content, message] of [
    ['a legacy code page', Buffer.from('{"a":"secret café"}', 'latin1'), /Save it as UTF-8/],
    ['UTF-32', Buffer.from('{\0\0\0}\0\0\0'), /Save it as UTF-8/],
    ['a trailing comma', '{\n"a":"secret",\n}', /not valid JSON \(line 3\)/],
    ['a comment', '// secret\n{}', /not valid JSON.*comments/],
    ['nothing', '\r\n', /must hold a JSON object/],
    ['an array', '["secret"]', /must hold a JSON object/],
    ['a number that would be rounded', '{"id":12345678901234567890}', /"id" is too large/],
    ['too many levels', `{"a":${'['.repeat(1e5)}${']'.repeat(1e5)}}`, /maxMetadataDepth/],
  ]) {
    it(`is refused from a file that holds ${what}, without quoting it`, async () => {
      write('meta.json', content);
      const { stderr } = expectExit(await seal('--private-meta-file meta.json'), 1, message);
      expect(stderr).not.to.include('secret');
    });
  }

  it('is refused from an argument that is not UTF-8', async () => {
    const line = "sealpack encrypt in --to server.pub --meta name=$'caf\\xe9'";
    expectExit(await sh(line), 2, /--meta is not UTF-8/);
  });
});
