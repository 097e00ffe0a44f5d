import { setTimeout as sleep } from 'node:timers/promises';
import { S3Store } from '@tus/s3-store';
import { MemoryKvStore } from '@tus/server';
import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { upload } from 'sealpack/web';
import { expectBytes, flip, MiB, plaintext, seal } from '../support/helpers.ts';
import { key, to } from '../support/keys.ts';
import { needs } from '../support/needs.ts';
import { hasRelease, importRelease } from '../support/release.js';
import { Bucket, useS3 } from '../support/s3.ts';
import { bytesSentTo, offsetOf, refusalOf, TUS, useCuttingProxy, useTus } from '../support/tus.ts';

const content = plaintext(300_000);
const { sealed } = await seal(content, { size: content.length });
// No part but the last may be under 5 MiB.
const large = Buffer.alloc(12 * MiB, content.subarray(0, 50_001));
const largeFile = new Blob([await encrypt(large, { to })]);

describe('the resumable gate, on @tus/s3-store', () => {
  const s3 = useS3();
  const serveWith = useTus();
  const cutAt = useCuttingProxy();

  const storeWith = (options = {}) =>
    new S3Store({
      s3ClientConfig: { ...s3.config, bucket: Bucket },
      partSize: 5 * MiB,
      ...options,
    });
  const serve = (options = {}) => serveWith({ store: storeWith(options) });
  const contents = async () =>
    (await s3.keys()).map((key) => key.replace(/[\da-f]{64}/, 'ID')).sort();
  const ONLY_THE_OUTCOME = ['outcome-ID.info'];

  it('takes an upload through cuts, and then removes it from the bucket', async () => {
    const server = await serve();
    const proxy = await cutAt(server.origin, [70_001, 8 * MiB]);
    await upload(largeFile, `${proxy.origin}/uploads`, { chunkSize: 6 * MiB, retryDelays: [0, 0] });
    expectBytes(server.handled[0], large);
    expect([proxy.cuts, server.errors]).to.deep.equal([2, []]);
    expect(await contents()).to.deep.equal(ONLY_THE_OUTCOME);
  });

  it('refuses a damaged chunk as it arrives at a second instance', async () => {
    const [first, second] = [await serve(), await serve()];
    const damaged = flip(sealed, 200_000);
    const path = await first.create(sealed.length);
    await first.patch(path, 0, damaged.subarray(0, 150_000));
    const refused = second.patch(path, 150_000, damaged.subarray(150_000, 250_000));
    expect(await refusalOf(refused)).to.equal('422 BODY_TAMPERED');
    expect(await refusalOf(first.patch(path, sealed.length))).to.equal('422 BODY_TAMPERED');
    expect(await contents()).to.deep.equal(ONLY_THE_OUTCOME);
  });

  it('finishes an upload whose parts were all stored, but never joined', async () => {
    const [first, second] = [await serve(), await serve()];
    const path = await first.create(sealed.length);
    s3.failIf = ({ method, query }) => method === 'POST' && query.uploadId;
    expect((await first.patch(path, 0, sealed)).status).to.equal(500);
    expect((await second.patch(path, sealed.length)).status).to.equal(500);
    s3.failIf = undefined;
    expect((await second.patch(path, sealed.length)).status).to.equal(201);
    expectBytes(second.handled[0], content);
    expect((await first.patch(path, sealed.length)).status).to.equal(201);
    expect(first.calls).to.equal(0);
  });

  it('leaves no hole in an upload when one of its parts fails', async () => {
    for (const partNumber of ['1', '2']) {
      const server = await serve();
      const { client } = server.store;
      const uploadPart = client.uploadPart.bind(client);
      client.uploadPart = async (request) => {
        if (String(request.PartNumber) !== partNumber) return uploadPart(request);
        delete client.uploadPart;
        request.Body.destroy();
        await sleep(100);
        throw new Error('Slow down.');
      };
      await upload(largeFile, server.url, { chunkSize: 11 * MiB, retryDelays: [0] });
      expectBytes(server.handled[0], large);
      expect(server.errors.map(String)).to.deep.equal(['Error: Slow down.']);
    }
  });

  it('tells a client to wait while the bucket fails, and not that its upload is gone', async () => {
    const [first, second] = [await serve(), await serve()];
    const path = await first.create(sealed.length);
    await first.patch(path, 0, sealed.subarray(0, 150_000));
    s3.failIf = () => true;
    expect((await second.head(path)).status).to.equal(423);
    s3.failIf = undefined;
    expect(offsetOf(await second.head(path))).to.equal(150_000);
  });

  it('sees that another instance has removed an upload, or learnt its length', async () => {
    const [first, second] = [await serve(), await serve()];
    const removed = await first.create(sealed.length);
    await second.ask(removed, 'DELETE', TUS);
    expect((await first.head(removed)).status).to.equal(404);

    const created = await first.ask('/uploads', 'POST', { ...TUS, 'upload-defer-length': 1 });
    const path = created.headers.get('location');
    await second.patch(path, 0, sealed.subarray(0, 150_000), { 'upload-length': sealed.length });
    expect((await first.patch(path, 150_000, sealed.subarray(150_000))).status).to.equal(201);
  });

  it('keeps nothing in memory of empty uploads or of outcomes', async () => {
    const cache = new MemoryKvStore();
    const server = await serve({ cache });
    await server.create(sealed.length);
    const path = await server.create(sealed.length);
    await server.patch(path, 0, sealed);
    await server.head(path);
    expect(await cache.list()).to.deep.equal([]);
  });

  it('does not ask again for a whole upload whose handler has failed', async () => {
    const server = await serve();
    const { handler } = server;
    server.handler = () => ((server.handler = handler), new Response(null, { status: 503 }));
    await upload(new Blob([sealed]), server.url, { retryDelays: [0] });
    expectBytes(server.handled[0], content);
    expect([server.calls, bytesSentTo(server)]).to.deep.equal([2, sealed.length]);
  });

  it("forgets an upload whose parts the bucket's own rule has aborted", async () => {
    const server = await serve();
    const path = await server.create(sealed.length);
    const { Uploads } = await s3.client.listMultipartUploads({ Bucket });
    await s3.client.abortMultipartUpload({ Bucket, ...Uploads[0] });
    await server.patch(path, 0, sealed);
    expect((await server.head(path)).status).to.equal(404);
  });

  it('does not call an aborted upload whole, nor lose its offset', async () => {
    const server = await serve();
    for (const length of [{ 'upload-length': sealed.length }, { 'upload-defer-length': 1 }]) {
      const created = await server.ask('/uploads', 'POST', { ...TUS, ...length });
      const path = created.headers.get('location');
      const Key = path.slice(-64);
      const { Uploads } = await s3.client.listMultipartUploads({ Bucket });
      await s3.client.abortMultipartUpload({ Bucket, ...Uploads.find((one) => one.Key === Key) });
      expect((await server.head(path)).headers.get('upload-offset')).to.equal('0');
    }
  });

  it('does not say that an upload is removed when the bucket keeps one of its keys', async () => {
    const server = await serve();
    const path = await server.create(sealed.length);
    await server.patch(path, 0, sealed.subarray(0, 150_000));
    const error = `<Error><Key>${path.slice(-64)}.part</Key><Code>AccessDenied</Code></Error>`;
    s3.answerTo = ({ query }) => 'delete' in query && `<DeleteResult>${error}</DeleteResult>`;
    expect((await server.ask(path, 'DELETE', TUS)).status).to.equal(500);
    expect(server.errors[0].message).to.match(/did not delete \w+\.part: AccessDenied/);
    s3.answerTo = undefined;
    expect((await server.ask(path, 'DELETE', TUS)).status).to.equal(204);
    expect(await contents()).to.deep.equal([]);
  });

  it("removes what has expired, whole or not, and nothing of the application's", async () => {
    const lasting = await serve();
    await lasting.patch(await lasting.create(sealed.length), 0, sealed.subarray(0, 150_000));
    await lasting.patch(await lasting.create(sealed.length), 0, sealed);
    lasting.handler = () => new Response(null, { status: 503 });
    await lasting.patch(await lasting.create(sealed.length), 0, sealed);
    const theirs = ['a'.repeat(64), 'notes.info'];
    for (const Key of theirs) await s3.client.putObject({ Bucket, Key, Body: 'mine' });
    const before = await s3.keys();
    expect(await contents()).to.include.members(['ID.part', 'ID (open)', 'outcome-ID.info']);

    /** Resolves once a new gate has swept: the store's own `deleteExpired` comes last. */
    async function sweepWith(expirationPeriodInMilliseconds) {
      const store = storeWith({ expirationPeriodInMilliseconds });
      const list = store.client.listObjectsV2.bind(store.client);
      store.client.listObjectsV2 = (request) => list({ ...request, MaxKeys: 2 });
      const swept = new Promise((resolve) => (store.deleteExpired = async () => resolve()));
      await serveWith({ store });
      await swept;
      store.client.listObjectsV2 = async () => ({});
    }
    await sweepWith(3_600_000);
    expect(await s3.keys()).to.deep.equal(before);
    await sleep(1000);
    await sweepWith(1000);
    expect(await s3.keys()).to.deep.equal(theirs);
  });

  it('shares a bucket with a gate of the last release', async function () {
    needs(this, "The release's commit", hasRelease('2f15adf'));
    const { createGate } = await importRelease('2f15adf', 'tus');
    const released = createGate({
      key,
      signedBy: 'anyone',
      limits: { maxSize: MiB },
      path: '/uploads',
      store: storeWith(),
    });
    const [old, current] = [await serve(), await serve()];
    old.intercept = (request, response) =>
      released.receive(request, response, old.handler).then(() => true);
    for (const [first, second] of [
      [old, current],
      [current, old],
    ]) {
      const path = await first.create(sealed.length);
      await first.patch(path, 0, sealed.subarray(0, 150_000));
      const answer = await second.patch(path, 150_000, sealed.subarray(150_000));
      const again = await first.patch(path, sealed.length);
      expect([again.status, await again.text()]).to.deep.equal([201, await answer.text()]);
      expectBytes(second.handled[0], content);
    }
  });
});
