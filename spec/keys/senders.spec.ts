import { createPublicKey } from 'node:crypto';
import { ED25519_TORSION_SUBGROUP } from '@noble/curves/ed25519.js';
import { expect } from 'chai';
import { encrypt, generateKeyPair, loadKey, readHeader } from 'sealpack';
import { script } from '../support/cli.ts';
import { forge, senderField } from '../support/forge.ts';
import { failure, refuses } from '../support/helpers.ts';
import { asXml, publicJwk } from '../support/key-forms.ts';
import { kms, recipients, senders, signedBy, signWith, stranger } from '../support/keys.ts';
import { asSsh, sshLine } from '../support/ssh.ts';

const signed = await encrypt('', { to: kms, signWith });
const byStranger = await encrypt('', { to: kms, signWith: stranger.ed25519.privateKey });
const unsigned = await encrypt('', { to: kms });
const { keyId } = await loadKey(signedBy);
const trusts = async (keys) =>
  expect((await readHeader(signed, { signedBy: keys })).signer).to.eql({ keyId, trusted: true });
const distrusts = (keys, sealed = signed) =>
  refuses(readHeader(sealed, { signedBy: keys }), 'UNTRUSTED_SIGNER');

describe('signedBy', () => {
  const [maker, other] = [signedBy, stranger.ed25519.publicKey].map(publicJwk);
  const cannotSign = [publicJwk(recipients.x25519.publicKey), { kty: 'EC', crv: 'P-384' }, 5];

  it("as 'anyone' takes every package, and trusts none", async () => {
    const options = { signedBy: 'anyone' };
    expect((await readHeader(signed, options)).signer).to.eql({ keyId, trusted: false });
    expect(await readHeader(unsigned, options)).to.include({ authenticated: false });
  });

  it('takes a JWK set as an object, text or bytes, and skips the keys that cannot sign', async () => {
    const set = { keys: [...cannotSign, other, maker] };
    const text = JSON.stringify(set, null, 2);
    for (const form of [set, text, Buffer.from(`\ufeff${text}`, 'utf16le'), btoa(text)]) {
      await trusts(form);
    }
    await trusts(JSON.stringify([other, maker]));
    await trusts(`${JSON.stringify(other)}\n${JSON.stringify(maker)}\n`);
  });

  it('matches the keys of a set by thumbprint, never by kid', async () => {
    await distrusts({ keys: [{ ...other, kid: keyId }] });
    await trusts({ keys: [{ ...maker, kid: 'another' }] });
  });

  it('is an error as a set with no key that can sign', async () => {
    for (const set of [{ keys: [] }, { keys: cannotSign }, '{"keys":[]}']) {
      await refuses(readHeader(signed, { signedBy: set }), 'INVALID_KEY', /no key that can sign/);
    }
  });

  describe('as a file of several keys', () => {
    const [line, otherLine] = [signWith, senders.p256.privateKey].map((pem) => asSsh(pem).line);

    it('trusts each of them', async () => {
      const hardware = sshLine('sk-ssh-ed25519@openssh.com', '', '');
      await trusts(`# team\n${hardware}\n${otherLine} a\r\nfrom="::1",command="x #\\"" ${line} b`);
      await trusts(`${otherLine}\r${line}\r`);
      await trusts(`${otherLine}\\n${line}`);
      await trusts(senders.rsa.publicKey + signedBy);
      await trusts(`${senders.rsa.publicKey}${line}\n`);
    });

    it('takes nothing in a name or a quoted value for a comment or a mark', async () => {
      await trusts(`${otherLine}\ncommand="/opt/cert-authority/run" ${line}\n`);
      await trusts(`{"key":"${otherLine}"}\n{"title":"laptop #2","key":"${line}"}\n`);
      await trusts(`{"key":"${otherLine}"}\n{"title":"#2 laptop","key":"${line}"}\n`);
      await trusts(`"1","ann","${otherLine}"\n"2","#ops","${line}"\n`);
      await trusts(`${otherLine}\ncommand="# x",no-pty ${line}\n`);
      await trusts(`${otherLine}\nuser='ann'; key='${line}'\n`);
      await trusts(`${otherLine}\n# @revoked * ${line}\n${line}\n`);
      // One byte of the first letter is that of "#".
      const utf16 = Buffer.from(`\ufeff${otherLine}\nУ ${line}\n`, 'utf16le');
      await trusts(utf16);
      await trusts(Buffer.from(utf16).swap16());
    });

    it('reads a line that was appended to UTF-16 in another encoding', async () => {
      const start = Buffer.from(`\ufeff${otherLine}\n`, 'utf16le');
      await trusts(Buffer.concat([start, Buffer.from(`${line}\n`)]));
      await distrusts(Buffer.concat([start, Buffer.from(`# ${line}\n`)]));
    });

    it('reads a JWK that was appended so, whatever its letters', async () => {
      const start = Buffer.from(`\ufeff${JSON.stringify(other)}\n`, 'utf16le');
      for (let index = 0; index < 10; index++) {
        const pair = await generateKeyPair('ed25519');
        const appended = Buffer.from(JSON.stringify(publicJwk(pair.publicKey)));
        const sealed = await encrypt('', { to: kms, signWith: pair.privateKey });
        await readHeader(sealed, { signedBy: Buffer.concat([start, appended]) });
      }
    });

    it('reads an OpenSSH key in indented JSON, or in RFC 4716 without its line ends', async () => {
      const json = JSON.stringify({ key: `${line}\n` }, undefined, 2);
      await trusts(json.replaceAll('/', '\\/'));
      const block = `Comment: "me" ${line.split(' ')[1]}`;
      await trusts(`---- BEGIN SSH2 PUBLIC KEY ---- ${block} ---- END SSH2 PUBLIC KEY ----`);
    });

    it('honours a revocation or a comment however the list is quoted', async () => {
      const spellings = [
        (lines) => `"${lines.join('\n')}"`,
        (lines) => `'${lines.join('\n')}'`,
        (lines) => `SIGNERS="${lines.join('\n')}"`,
        (lines) => JSON.stringify(lines.join('\n')),
        (lines) => JSON.stringify(lines, undefined, 2),
        (lines) => lines.map((one) => `- '${one}'\n`).join(''),
      ];
      for (const spell of spellings) {
        await trusts(spell([line, otherLine]));
        await distrusts(spell([`@revoked * ${line}`, otherLine, line]));
        for (const mark of ['#', '; ', '// ', '#from="10.0.0.1" ']) {
          await distrusts(spell([mark + line, otherLine]));
        }
      }
    });

    it('honours a revocation after a damaged block, or under another name of its type', async () => {
      const pem = senders.rsa.publicKey;
      const rfc4716 = `---- BEGIN SSH2 PUBLIC KEY ----\n${otherLine.split(' ')[1]}\n`;
      for (const block of [pem.trim(), pem.replace(/-----END.*/, ''), rfc4716]) {
        await distrusts(`${otherLine}\n${line}\n${block}@revoked * ${line}\n`);
      }
      const rsa = asSsh(senders.rsa.privateKey).line;
      const sealed = await encrypt('', { to: kms, signWith: senders.rsa.privateKey });
      const revocation = `@revoked * ${rsa.replace('ssh-rsa', 'rsa-sha2-512')}`;
      await distrusts(`${otherLine}\n${rsa}\n${revocation}\n`, sealed);
    });

    it('honours a revocation for every key of the same array', async () => {
      for (const revoked of [`@revoked * ${line}`, `${otherLine}\n@revoked * ${line}\n`]) {
        for (const form of [line, signedBy, createPublicKey(signedBy), { keys: [maker] }]) {
          await distrusts([form, otherLine, revoked]);
          await distrusts(async () => [revoked, form]);
        }
      }
      await trusts([signedBy, `@revoked * ${otherLine}`]);
      for (const keys of [[line, `@revoked * ${line}`], `@revoked * ${otherLine}`]) {
        await refuses(readHeader(signed, { signedBy: keys }), 'INVALID_KEY', /no key that can/);
      }
    });

    it('honours a revocation that was appended to a file with no last line end', async () => {
      const third = asSsh(senders.p256.privateKey).line;
      for (const last of [third, `${third} me@example`]) {
        await distrusts(`${line}\n${otherLine}\n${last}@revoked * ${line}\n`);
      }
      await trusts(`${line} me@revoked.example\n${otherLine}\n`);
    });

    it('is an error with a misspelt mark', async () => {
      for (const mark of ['@revoke', ' @ revoked', '"@revokd', '@cert_authority']) {
        const reading = readHeader(signed, { signedBy: `${otherLine}\n${mark} * ${line}\n` });
        await refuses(reading, 'INVALID_KEY', /line 2: .*unknown mark/);
      }
      await trusts(`@team\n# @revoke * ${line}\n*@example.com ${line}\n`);
    });

    it('is an error with a misspelt mark after a damaged block', async () => {
      const pem = senders.rsa.publicKey;
      const rfc4716 = `---- BEGIN SSH2 PUBLIC KEY ----\n${otherLine.split(' ')[1]}\n`;
      for (const block of [pem.trim(), pem.replace(/-----END.*/, ''), rfc4716]) {
        const reading = readHeader(signed, { signedBy: `${line}\n${block}@revoke * ${line}\n` });
        await refuses(reading, 'INVALID_KEY', /unknown mark/);
      }
    });

    it('warns of a line that it cannot read', async () => {
      const warningsFor = async (last) => {
        const { stdout } = await script(`
          import { readHeader } from 'sealpack';
          process.emitWarning = (message, { code }) => code && console.log(code, message);
          const signedBy = ${JSON.stringify(`${line}\n${last}\n`)};
          await readHeader(Buffer.from('${signed.toString('hex')}', 'hex'), { signedBy });
          console.log('trusted');`).done;
        return stdout;
      };
      expect(await warningsFor(otherLine.slice(0, -20))).to.match(
        /^SEALPACK_KEY_UNREADABLE .*line 2: .*damaged.*\ntrusted\n$/,
      );
      for (const sound of [otherLine, sshLine('sk-ssh-ed25519@openssh.com', '', '')]) {
        expect(await warningsFor(`@revoked * ${sound}`)).to.equal('trusted\n');
      }
    });

    it('is an error with a revocation that cannot be read, whatever stands before it', async () => {
      const data = line.split(' ')[1];
      const noEnd = `---- BEGIN SSH2 PUBLIC KEY ----\n${otherLine.split(' ')[1]}\n`;
      const pem = senders.rsa.publicKey;
      const cuts = Array.from(line, (_, length) => line.slice(0, length));
      const others = [data, `ssh-ed25519 ${data.slice(1)}`, line.replace(' ', '\n')];
      for (const list of [
        `${line}\n${otherLine}\n`,
        `${line}\n${noEnd}`,
        signedBy + pem,
        signedBy + pem.trim(),
        signedBy + pem.replace(/-----END.*/, ''),
      ]) {
        for (const damaged of [...cuts, ...others]) {
          const reading = readHeader(signed, { signedBy: `${list}@revoked [h]:22 ${damaged}\n` });
          await refuses(reading, 'INVALID_KEY', /damaged/);
        }
      }
    });

    it('is an error with a mark before a key in another form', async () => {
      for (const mark of ['@revoked', '@cert-authority']) {
        for (const text of [
          `${otherLine}\n${mark} * ${signedBy}`,
          `${mark} * ${signedBy}`,
          `${mark} ${JSON.stringify(maker)}`,
        ]) {
          await refuses(readHeader(signed, { signedBy: text }), 'INVALID_KEY', /another form/);
          await refuses(loadKey(text), 'INVALID_KEY', /another form/);
        }
      }
    });

    it('takes no word of prose or of a comment for a mark', async () => {
      for (const prose of [
        'ann@revoked.example',
        'Not @revoked yet',
        '# @revoked',
        'a # @revoked',
      ]) {
        await trusts(`${prose}\n${signedBy}`);
        await trusts(`${prose}\n${line}\n`);
      }
    });

    it('trusts no key that is commented out, revoked or an authority', async () => {
      for (const start of [
        '#',
        ' # gone:',
        '# CORP\\nick',
        '// ',
        'cert-authority',
        '@revoked *',
      ]) {
        await distrusts(`${otherLine}\n${start} ${line}\n`);
      }
      await distrusts(`${otherLine}\n${line} old\n@revoked * ${line}\n`);
      await distrusts(`${otherLine}\n${signedBy}@revoked * ${line}\n`);
      await distrusts(`${otherLine}\n@revoked * # lost laptop ${line}\n${line}\n`);
      await distrusts(`{"ann": "${otherLine}",\n"bob": 1, "#old": "${line}"}`);
      // One byte of this letter is that of a line end.
      await distrusts(Buffer.from(`\ufeff${otherLine}\n# 上 ${line}\n`, 'utf16le'));
    });
  });

  describe('as a file with a PEM key or a JWK that is commented out', () => {
    const [jwk, otherJwk] = [maker, other].map((one) => JSON.stringify(one));
    const otherPem = stranger.ed25519.publicKey;

    it('trusts only the keys outside the comments', async () => {
      for (const text of [
        `# ${jwk}\n${otherJwk}\n`,
        `${otherJwk}\r\n  // ${jwk}`,
        `# ${jwk}\\n${otherJwk}`,
        `# ${jwk}\n${btoa(otherPem)}\n`,
        `{"keys":[\n//${jwk},\n${otherJwk}\n]}`,
        `#OLD=${JSON.stringify(signedBy)}\nNEW=${JSON.stringify(otherPem)}\n`,
        `//OLD=${JSON.stringify(signedBy)}\nNEW=${JSON.stringify(otherPem)}\n`,
        `//old: ${jwk}\n${otherJwk}\n`,
        `${signedBy.replace(/^/gm, '; ')}\n${otherPem}`,
        `${signedBy.replace(/^/gm, '# ')}\n${asSsh(stranger.ed25519.privateKey).line}`,
      ]) {
        await distrusts(text);
        await readHeader(byStranger, { signedBy: text });
      }
    });

    it('trusts no XML key behind two slashes', async () => {
      const [old, kept] = [senders.rsa, stranger.rsa].map((one) => asXml(publicJwk(one.publicKey)));
      const sealed = await encrypt('', { to: kms, signWith: senders.rsa.privateKey });
      await readHeader(sealed, { signedBy: `${old}\n${kept}\n` });
      await distrusts(`//${old}\n${kept}\n`, sealed);
    });

    it('is an error where all of several are', async () => {
      const text = `# ${jwk} ${otherJwk}\n`;
      await refuses(readHeader(signed, { signedBy: text }), 'INVALID_KEY', /commented out/);
    });
  });

  describe('as a function', () => {
    it("is asked for the sender's key id, for each package", async () => {
      const ring = new Map();
      const find = async (id) => ring.get(id);
      await distrusts(find);
      ring.set(keyId, signedBy);
      await trusts(find);
      await trusts(() => [undefined, JSON.stringify({ keys: [other, maker] })]);
    });

    it('cannot vouch for a sender with another key, or for an unsigned package', async () => {
      await distrusts(() => other);
      await distrusts(() => expect.fail('It was called.'), unsigned);
    });

    it('has its own error reach the caller', async () => {
      const down = new Error('The key server is down.');
      const options = { signedBy: () => Promise.reject(down) };
      expect(await failure(readHeader(signed, options))).to.equal(down);
    });
  });
});

describe('an Ed25519 key of small order', () => {
  const withSignBit = (point) => Buffer.from(point).fill(point[31] ^ 0x80, 31);
  // The last two are 0 and 1 again, written as p and p + 1.
  const points = [...ED25519_TORSION_SUBGROUP, `ed${'ff'.repeat(30)}7f`, `ee${'ff'.repeat(30)}7f`]
    .map((hex) => Buffer.from(hex, 'hex'))
    .flatMap((point) => [point, withSignBit(point)]);

  it('is refused as a key, in every encoding and form', async () => {
    for (const point of points) {
      const jwk = { kty: 'OKP', crv: 'Ed25519', x: point.toString('base64url') };
      const spki = Buffer.concat([Buffer.from('302a300506032b6570032100', 'hex'), point]);
      for (const form of [jwk, spki, sshLine('ssh-ed25519', point), () => jwk]) {
        await refuses(readHeader(signed, { signedBy: form }), 'INVALID_KEY', /small order/);
      }
    }
  });

  it("is refused in a header, as the sender's key and as the one-time key", async () => {
    const maker = Buffer.from(publicJwk(signedBy).x, 'base64url');
    for (const point of points) {
      const asOneTime = Buffer.concat([senderField(1, maker).subarray(0, -32), point]);
      for (const sender of [senderField(1, point), asOneTime]) {
        const { header } = forge({ sender, signed: true });
        await refuses(readHeader(header), 'MALFORMED_HEADER', /small order/);
      }
    }
  });
});
