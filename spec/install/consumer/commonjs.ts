// CommonJS, as its project has no "type". On Node 20, tsx cannot load ES modules from a .cts file.
import { decrypt, encrypt, generateKeyPair, loadKey, SealpackError } from 'sealpack';

async function main() {
  for (const type of ['rsa', 'x25519', 'mlkem768x25519'] as const) {
    const key = await loadKey((await generateKeyPair(type)).privateKey);
    const sealed = await encrypt(type, { to: key });
    console.log((await decrypt(sealed, { key })).data.toString());

    const stranger = await loadKey((await generateKeyPair('p256')).privateKey);
    await decrypt(sealed, { key: stranger }).catch((error: unknown) => {
      if (!(error instanceof SealpackError)) throw error;
      console.log(error.code);
    });
  }
}

void main();
