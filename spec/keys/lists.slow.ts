import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { expect } from 'chai';
import fc from 'fast-check';
import { BYSTANDERS, lineOf, SIGNER_LINES, SIGNERS, textOf, trustedBy } from '../fuzz/key-lists.ts';
import { useFolder } from '../support/helpers.ts';
import { needs } from '../support/needs.ts';
import { sshArmour } from '../support/ssh.ts';

const [{ line, file }] = SIGNERS;

describe('an allowed_signers file', () => {
  const path = useFolder();
  const sshKeygen = (args, input) =>
    spawnSync('ssh-keygen', args.split(' '), { cwd: path(), input });
  const finds = (text) => {
    writeFileSync(path('allowed'), text);
    return sshKeygen('-Y find-principals -f allowed -s signature').status === 0;
  };

  it('trusts the keys for which ssh-keygen finds a principal', async function () {
    writeFileSync(path('id'), sshArmour(file), { mode: 0o600 });
    writeFileSync(path('signature'), sshKeygen('-Y sign -n file -f id', 'text').stdout ?? '');
    needs(this, "OpenSSH's ssh-keygen, 9.1 or later", finds(`a valid-after="20000101Z" ${line}\n`));

    const templates = Object.keys(SIGNER_LINES);
    const lists = fc.sample(fc.array(lineOf(templates), { minLength: 3, maxLength: 6 }), {
      seed: 1,
      numRuns: 10,
    });
    for (const template of templates) {
      expect(finds(textOf([{ template, signer: 0 }])), template).to.equal(SIGNER_LINES[template]);
    }
    for (const text of lists.map((lines) => BYSTANDERS.join(textOf(lines)))) {
      expect((await trustedBy(text))[0], text).to.equal(finds(text));
    }
  });
});
