// Lists of keys that are built from lines whose meaning is known, so that a reader can be held to it.
import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { encrypt, readHeader } from 'sealpack';
import { SAVED } from '../support/key-forms.ts';
import { kms, senders, stranger } from '../support/keys.ts';
import { asSsh, sshLine } from '../support/ssh.ts';

export const SIGNERS = await Promise.all(
  [senders.ed25519, senders.p256, stranger.ed25519].map(async ({ privateKey: signWith }) => ({
    ...asSsh(signWith),
    sealed: await encrypt('', { to: kms, signWith }),
  })),
);

/** Lines of allowed_signers, and whether each gives its KEY. `ssh-keygen` reads them all alike. */
export const SIGNER_LINES = {
  'ann KEY': true,
  'revoked KEY': true,
  'u@revoked.example KEY': true,
  'ca@cert-authority.example KEY': true,
  '\t*@example.com,bob@example.org\tKEY laptop #2': true,
  "o'brien@example.com KEY": true,
  'jürgen@example.com,иван@example.com KEY': true,
  '"Ann Lee" KEY': true,
  'ann namespaces="git,@revoked" KEY': true,
  'ann valid-after="20000101" KEY': true,
  'ann VALID-BEFORE="29990101235959Z",valid-after="200001011200" KEY': true,
  'ann valid-before="20010101" KEY': false,
  'ann namespaces="file",valid-after="29990101Z" KEY': false,
  'ann valid-before="2999-01-01" KEY': false,
  'ann valid-before="29991301" KEY': false,
  'ann valid-before="29990101",valid-before="29990102" KEY': false,
  'ann valid-before=29990101 KEY': false,
  'ann valid_before="29990101" KEY': false,
  'ann cert-authority KEY': false,
  'ann no-pty KEY': false,
  'revoked * KEY': false,
  'ann has left: KEY': false,
  '# ann KEY': false,
  ' #KEY': false,
};

const OTHER_LINES = {
  KEY: true,
  'KEY me@revoked.example': true,
  'restrict,from="::1",command="echo \\"# @revoked\\" ok" KEY': true,
  'expiry-time="20010101",no-X11-forwarding KEY': true,
  '[host.example]:22,10.0.0.?,!*.test KEY': true,
  '|1|c2FsdA==|aGFzaA== KEY': true,
  '- KEY': true,
  '{"title":"#2","key":"KEY"}': true,
  '{"key":"ann valid-before=\\"20010101\\" KEY"}': false,
  '{"key":"cert-authority KEY"}': false,
  '/* KEY */': false,
  '/* "KEY" */': false,
  '<!-- KEY -->': false,
  '-- KEY': false,
  '; KEY': false,
  '//KEY': false,
  'ann # KEY': false,
  'disabled="yes" KEY': false,
  'cert-authority,no-pty KEY': false,
  'ann,cert-authority KEY': false,
  '@cert-authority *.example KEY': false,
  '# @revoked * KEY': false,
  'The keys of the team': false,
  [sshLine('ssh-mldsa44-ed25519', Buffer.alloc(1344, 1))]: false,
};

const REVOCATIONS = [
  '@revoked * KEY',
  '@REVOKED KEY',
  '@revoked lost in May KEY',
  'host @revoked KEY',
  '"@revoked": "KEY"',
];

/** Ways to save a list that keep its lines, and its letters beyond Latin-1. */
export const FORMS = Object.values({
  ...SAVED,
  'line ends as spaces': String,
  'text above it': (text) => `Our team\n${text}`,
  'base64 around it': (text) => Buffer.from(text).toString('base64'),
  'UTF-16 that was read as UTF-8': String,
  'big-endian UTF-16 with no BOM': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
});

export const EVERY_LINE = [...Object.keys({ ...SIGNER_LINES, ...OTHER_LINES }), ...REVOCATIONS];

export const lineOf = (templates) =>
  fc.record({ template: fc.constantFrom(...templates), signer: fc.nat(SIGNERS.length - 1) });

export const textOf = (lines) =>
  lines
    .map(({ template, signer }) => `${template.replace('KEY', SIGNERS[signer].line)}\n`)
    .join('');

/** For each of {@link SIGNERS}, whether these lines were built to trust it. */
export function builtIn(lines) {
  const gives = { ...SIGNER_LINES, ...OTHER_LINES };
  return SIGNERS.map((_, index) => {
    const own = lines.filter(({ signer }) => signer === index).map(({ template }) => template);
    return own.some((one) => gives[one]) && !own.some((one) => REVOCATIONS.includes(one));
  });
}

/** For each of {@link SIGNERS}, whether a reader with this list takes its package. */
export function trustedBy(list) {
  const verdict = ({ sealed }) =>
    readHeader(sealed, { signedBy: () => list }).then(
      ({ signer }) => signer.trusted,
      (error) => {
        if (error.code === 'ERR_SEALPACK_UNTRUSTED_SIGNER') return false;
        throw new Error('The list was not read.', { cause: error });
      },
    );
  return Promise.all(SIGNERS.map(verdict));
}

/** Two keys of nobody's, which make any text a list. */
export const BYSTANDERS = [senders.rsa, stranger.rsa].map(
  ({ privateKey }) => `rsa ${asSsh(privateKey).line}\n`,
);

/** In the form of `TARGETS`. */
export const LIST_TARGET = [
  0.01,
  fc.tuple(fc.array(lineOf(EVERY_LINE), { minLength: 2, maxLength: 6 }), fc.constantFrom(...FORMS)),
  async ([all, save]) => {
    // Quotes are undone once, so a list in quotes has no line that is itself JSON.
    const isQuoted = /^["']/.test(save('a'));
    const lines = all.filter(({ template }) => !isQuoted || !/"KEY"|^\{|'/.test(template));
    const list = save(BYSTANDERS.join(textOf(lines)));
    deepStrictEqual(await trustedBy(list), builtIn(lines));
    await readHeader(SIGNERS[0].sealed, { signedBy: list });
  },
];
