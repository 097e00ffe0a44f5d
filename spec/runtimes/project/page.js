import * as web from 'sealpack/web';
import { fromBase64, operationsOf, throughWebStream } from './operations.js';

/** Uploads a package to the page's own server, and says how that went. */
async function upload(data, { withProgress, ...options }) {
  const progress = [];
  const onProgress = withProgress ? ({ bytes }) => progress.push(bytes) : undefined;
  const file = new File([fromBase64(data)], 'skin.theme');
  try {
    const { response } = await web.upload(file, '/upload', { ...options, onProgress });
    return { status: response.status, answer: await response.text(), sent: progress.at(-1) };
  } catch (error) {
    return { status: error.status, code: error.code };
  }
}

const operations = operationsOf(web, throughWebStream);

async function repeat(times, operation, ...args) {
  for (let i = 0; i < times; i++) await operations[operation](...args);
}

Object.assign(globalThis, { operations, repeat, upload });
