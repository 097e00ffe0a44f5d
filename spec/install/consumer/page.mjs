import { decrypt, encrypt, generateKeyPair, readHeader } from 'sealpack/web';

globalThis.roundTrip = async (type, text) => {
  const { publicKey, privateKey } = await generateKeyPair(type);
  const sealed = await encrypt(text, { to: publicKey, flag: 'THEME' });
  const { flag } = await readHeader(new Blob([sealed]));
  const { data } = await decrypt(sealed, { key: privateKey });
  return { flag, text: new TextDecoder().decode(data) };
};
