import * as openpgp from 'openpgp';

const AEAD = { aeadProtect: true, preferredAEADAlgorithm: openpgp.enums.aead.gcm };

export async function makeKeys() {
  const options = { type: 'curve25519', userIDs: [{ name: 'bench' }], config: AEAD };
  return (await openpgp.generateKey(options)).privateKey;
}

export async function prepare(armoredKey, settings) {
  const key = await openpgp.readPrivateKey({ armoredKey });
  const common = { format: 'binary', config: { ...AEAD, ...settings } };
  return {
    async encrypt(source) {
      const message = await openpgp.createMessage({ binary: ReadableStream.from(source) });
      return [await openpgp.encrypt({ ...common, message, encryptionKeys: key.toPublic() })];
    },
    async decrypt(source) {
      const message = await openpgp.readMessage({ binaryMessage: ReadableStream.from(source) });
      return [(await openpgp.decrypt({ ...common, message, decryptionKeys: key })).data];
    },
  };
}
