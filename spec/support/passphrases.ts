import { createPrivateKey } from 'node:crypto';
import { decrypt, encrypt } from 'sealpack';
import { TEXT, useCommand } from './command.ts';
import { key, PASSPHRASE, signWith, to } from './keys.ts';

export const lock = (pem, passphrase, type = 'pkcs8') =>
  createPrivateKey(pem).export({ type, format: 'pem', cipher: 'aes-256-cbc', passphrase });

export const opened = async (bytes, options) => String((await decrypt(bytes, options)).data);

const forKey = await encrypt(TEXT, { to });
const forPassphrase = await encrypt(TEXT, { passphrase: PASSPHRASE });

/** As `useCommand`, with two packages, and with the private keys under the passphrase in `secret`. */
export function useLockedKeys() {
  const command = useCommand();
  const { cli, write } = command;
  beforeEach(() => {
    write('secret', `${PASSPHRASE}\n`);
    write('for-key', forKey);
    write('for-passphrase', forPassphrase);
    write('server.key', lock(key, PASSPHRASE));
    write('maker.key', lock(signWith, PASSPHRASE));
  });
  const unlock = (flags, options) => cli(`decrypt for-key --key server.key ${flags}`, options);
  return { ...command, unlock };
}
