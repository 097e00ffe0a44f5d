import { expect } from 'chai';
import { encrypt, loadKey, readHeader } from 'sealpack';
import { createGate } from 'sealpack/fetch';
import { builtIn, BYSTANDERS, EVERY_LINE, SIGNERS, textOf } from '../fuzz/key-lists.ts';
import { script } from '../support/cli.ts';
import { expectExit, useCommand } from '../support/command.ts';
import { refuses } from '../support/helpers.ts';
import { kms } from '../support/keys.ts';
import { sshLine } from '../support/ssh.ts';

const [{ line, sealed }, { line: otherLine }] = SIGNERS;
const read = (signedBy) => readHeader(sealed, { signedBy });

describe('a list of OpenSSH keys', () => {
  const { cli, write } = useCommand();

  it('gives a key from each line that follows the grammar, and from no other', async () => {
    for (const template of EVERY_LINE) {
      const lines = [{ template, signer: 0 }];
      const isTrusted = await read(() => BYSTANDERS.join(textOf(lines))).then(Boolean, (error) => {
        expect(error.code, template).to.equal('ERR_SEALPACK_UNTRUSTED_SIGNER');
        return false;
      });
      expect(isTrusted, template).to.equal(builtIn(lines)[0]);
    }
  });

  it('names each malformed line, in the library and in the command alike', async () => {
    const text = `revoked * ${line}\n/* ${line} */\n<!-- ${line} -->\n${line.slice(0, 40)}\n${otherLine}\n`;
    write('team', text);
    write('sealed', SIGNERS[1].sealed);
    const [library, command] = await Promise.all([
      script(`
        import { readHeader } from 'sealpack';
        process.emitWarning = (message, { code }) => code && console.log(message);
        const sealed = Buffer.from('${SIGNERS[1].sealed.toString('hex')}', 'hex');
        for (const _ of [1, 2]) await readHeader(sealed, { signedBy: ${JSON.stringify(text)} });`)
        .done,
      cli('verify sealed --signed-by team'),
    ]);
    const reasons = library.stdout.match(/line \d: .*/g);
    expect(reasons.join()).to.match(
      /^(line [123]: This is no line of [^#]*#".,){3}line 4: .*damaged/,
    );
    expect(command.stderr.match(/line \d: .*/g)).to.eql(reasons);
    expect(command.status).to.equal(0);
  });

  it('loses a recipient to an unknown type, a malformed line or a date only aloud', async () => {
    const lines = [
      sshLine('ssh-mldsa44-ed25519', Buffer.alloc(1344, 1)),
      sshLine('next-type@example.com', Buffer.alloc(64, 1)),
      `/* ${line} */`,
      `ann valid-before="20010101Z" ${line}`,
    ];
    write('team', `${lines.join('\n')}\n${otherLine}\n`);
    const { bytes, stderr } = await cli('encrypt in --to team');
    expect((await readHeader(bytes)).recipients.map(({ type }) => type)).to.eql(['p256']);
    expect(stderr).to.match(
      /line 1: .*type ssh-mldsa44-ed25519, which.*\n.*line 2: .*next-type@.*\n.*line 3: .*\n.*line 4: .*expired at 2001/,
    );
    write('team', `${lines[0].slice(0, 100)}\n${otherLine}\n`);
    expectExit(await cli('encrypt in --to team'), 1, /line 1: .*damaged/);
  });

  it('takes no revocation with a damaged type for one of an unknown type', async () => {
    const data = line.split(' ')[1].replace('NTE5', 'NTE6');
    const block = `---- BEGIN SSH2 PUBLIC KEY ----\n${data}\n---- END SSH2 PUBLIC KEY ----`;
    for (const damaged of [`ssh-ed25519 ${data}`, block]) {
      await refuses(read(`${line}\n@revoked * ${damaged}\n`), 'INVALID_KEY', /damaged/);
    }
  });

  it('may be one key in any plain text, but not in a comment or behind a date', async () => {
    for (const text of [`Here is my key, Ann: ${line} Thanks!`, `KEY=${line}`]) await read(text);
    for (const start of ['/*', '<!--', 'revoked *', 'old #', 'for ann valid-before="20010101"']) {
      await refuses(read(`${start} ${line}`), 'INVALID_KEY', /no line of/);
    }
  });

  it('has the names of a legacy code page', async () => {
    await read(Buffer.from(`${otherLine}\nj\xfcrgen@example.com ${line}\n`, 'latin1'));
  });

  it('may be empty, or all comments, where a function gives it', async () => {
    for (const list of ['', '\n', Buffer.alloc(0), `# ${line}\n# ${otherLine}\n`]) {
      await refuses(
        read(() => list),
        'UNTRUSTED_SIGNER',
      );
      await refuses(read(list), 'INVALID_KEY');
    }
  });
});

describe('valid-after and valid-before', () => {
  const { now } = Date;
  const at = (time) => (Date.now = () => Date.parse(time));
  afterEach(() => (Date.now = now));
  const dated = `ann valid-after="20300101Z",valid-before="20300601123000Z" ${line}`;

  it('hold to the second, at the time of each check by a running gate', async () => {
    for (const signedBy of [`${otherLine}\n${dated}\n`, await loadKey(dated)]) {
      const gate = createGate({ key: kms, signedBy, limits: { maxSize: 1 } });
      const send = () =>
        gate.fetch(
          new Request('http://127.0.0.1/', { method: 'POST', body: sealed }),
          async ({ body }) => new Response(await new Response(body).text()),
        );
      for (const [time, status, text] of [
        ['2029-12-31T23:59:59.999Z', 403, 'not valid until 2030-01-01'],
        ['2030-01-01T00:00:00Z', 200, ''],
        ['2030-06-01T12:30:00.999Z', 200, ''],
        ['2030-06-01T12:30:01Z', 403, 'expired at 2030-06-01T12:30'],
      ]) {
        at(time);
        const response = await send();
        expect(response.status, time).to.equal(status);
        expect(await response.text()).to.include(text);
      }
    }
  });

  it('are local times where they have no Z', async () => {
    const local = `ann valid-before="203006011230" ${line}`;
    at('2030-06-01T12:30:00');
    await read(local);
    at('2030-06-01T12:30:01');
    await refuses(read(local), 'UNTRUSTED_SIGNER', /expired/);
  });

  it('leave a key trusted while one of its lines is valid', async () => {
    at('2031-01-01T00:00:00Z');
    await read(`${dated}\nann valid-after="20301201Z" ${line}\n`);
  });

  it('hold for a recipient too', async () => {
    at('2031-01-01T00:00:00Z');
    await refuses(encrypt('', { to: dated }), 'INVALID_KEY', /expired/);
  });
});
