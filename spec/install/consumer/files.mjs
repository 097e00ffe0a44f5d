// Seals FROM, opens it again as TO, and prints how many workers that took.
import { decryptFile, encryptFile, generateKeyPair } from 'sealpack';

async function main(from, to) {
  let workers = 0;
  process.on('worker', (worker) => worker.once('message', () => workers++));
  const { publicKey, privateKey } = await generateKeyPair('mlkem768x25519');
  await encryptFile(from, `${to}.sealed`, { to: publicKey });
  await decryptFile(`${to}.sealed`, to, { key: privateKey, signedBy: 'anyone' });
  console.log(workers);
}

main(...process.argv.slice(2));
