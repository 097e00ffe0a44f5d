// Seals FROM, opens it again as TO, and prints how many workers that took.
import { decryptFile, encryptFile, generateKeyPair } from 'sealpack';

async function main(from, to) {
  let workers = 0;
  const started = [];
  process.on('worker', (worker) => started.push(worker.once('message', () => workers++)));
  // On a busy machine this thread could finish the file before a worker is up.
  function onProgress() {
    const isStarting = workers === 0 && started.some(({ threadId }) => threadId !== -1);
    if (isStarting) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
  }
  const { publicKey, privateKey } = await generateKeyPair('mlkem768x25519');
  await encryptFile(from, `${to}.sealed`, { to: publicKey, onProgress });
  await decryptFile(`${to}.sealed`, to, { key: privateKey, signedBy: 'anyone' });
  console.log(workers);
}

main(...process.argv.slice(2));
