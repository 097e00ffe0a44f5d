// Seals the folder FROM, extracts it again as TO, and prints the names of its entries.
import { generateKeyPair } from 'sealpack';
import { encryptDirectory, openArchive } from 'sealpack/zip';

const [from, to] = process.argv.slice(2);
const { publicKey, privateKey } = await generateKeyPair('x25519');
await encryptDirectory(from, `${to}.sealed`, { to: publicKey });
const archive = await openArchive(`${to}.sealed`, { key: privateKey, signedBy: 'anyone' });
await archive.extract(to);
await archive.close();
console.log(archive.entries.map(({ name }) => name).join());
