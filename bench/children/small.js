// Packages of 1 KiB per second, one at a time or several at once.
import { randomBytes } from 'node:crypto';

const { library, keys, inFlight, seconds } = JSON.parse(process.argv[2]);
const { prepare } = await import(`../contenders/${library}.js`);
const { encryptBytes, decryptBytes } = await prepare(keys, {});
const plaintext = randomBytes(1024);
const sealed = await encryptBytes(plaintext);

async function perSecond(work, duration) {
  const start = performance.now();
  let count = 0;
  const loop = async () => {
    for (; performance.now() - start < duration * 1000; count++) await work();
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  return (count * 1000) / (performance.now() - start);
}

async function open() {
  if (!plaintext.equals(await decryptBytes(sealed))) throw new Error('The output is wrong.');
}

const rates = [];
for (const work of [() => encryptBytes(plaintext), open]) {
  await perSecond(work, seconds / 2);
  rates.push(await perSecond(work, seconds));
}
console.log(JSON.stringify(rates));
