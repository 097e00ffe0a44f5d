import { Decrypter, Encrypter, generateIdentity, identityToRecipient } from 'age-encryption';

export const makeKeys = generateIdentity;

export async function prepare(identity) {
  const [encrypter, decrypter] = [new Encrypter(), new Decrypter()];
  encrypter.addRecipient(await identityToRecipient(identity));
  decrypter.addIdentity(identity);
  return {
    encrypt: async (source) => [await encrypter.encrypt(ReadableStream.from(source))],
    decrypt: async (source) => [await decrypter.decrypt(ReadableStream.from(source))],
  };
}
