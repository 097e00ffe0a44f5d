import { setTimeout as sleep } from 'node:timers/promises';
import { ListMultipartUploadsCommand, ListObjectsV2Command } from '@aws-sdk/client-s3';
import { S3Store } from '@tus/s3-store';
import { MemoryKvStore } from '@tus/server';
import { expect } from 'chai';
import { upload } from 'sealpack/web';
import { expectBytes, flip, plaintext, seal, until } from '../support/helpers.ts';
import { Bucket, useS3 } from '../support/s3.ts';
import { offsetOf, refusalOf, TUS, useCuttingProxy, useTus } from '../support/tus.ts';

const content = plaintext(300_000);
const { sealed } = await seal(content, { size: content.length });

describe('the resumable gate, on @tus/s3-store', () => {
  const s3 = useS3();
  const serveWith = useTus();
  const cutAt = useCuttingProxy();

  function serve(options = {}) {
    // s3rver would store the framing of a checksummed stream.
    const s3ClientConfig = {
      ...s3.config,
      bucket: Bucket,
      requestChecksumCalculation: 'WHEN_REQUIRED',
    };
    const parts = { partSize: 100_000, minPartSize: 100_000, useTags: false };
    return serveWith({ store: new S3Store({ s3ClientConfig, ...parts, ...options }) });
  }

  /** The bucket's objects and unfinished multipart uploads. */
  async function contents() {
    const { Contents = [] } = await s3.client.send(new ListObjectsV2Command({ Bucket }));
    const { Uploads = [] } = await s3.client.send(new ListMultipartUploadsCommand({ Bucket }));
    return [...Contents, ...Uploads].map(({ Key }) => Key.replace(/[\da-f]{64}/, 'ID')).sort();
  }
  const ONLY_THE_OUTCOME = ['outcome-ID', 'outcome-ID.info'];

  it('takes an upload through cuts, and then removes it from the bucket', async () => {
    const server = await serve();
    const proxy = await cutAt(server.origin, [70_001, 222_222]);
    await upload(new Blob([sealed]), `${proxy.origin}/uploads`, {
      chunkSize: 130_000,
      retryDelays: [0, 0],
    });
    expectBytes(server.handled[0], content);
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
    expect((await first.head(path)).status).to.equal(404);
    expect(await contents()).to.deep.equal(ONLY_THE_OUTCOME);
  });

  it('finishes an upload whose parts were all stored, but never joined', async () => {
    const [first, second] = [await serve(), await serve()];
    const path = await first.create(sealed.length);
    s3.failIf = ({ method, query }) => method === 'POST' && query.uploadId;
    expect((await first.patch(path, 0, sealed)).status).to.equal(500);
    expect((await second.head(path)).status).to.equal(423);
    s3.failIf = undefined;
    expect(offsetOf(await second.head(path))).to.equal(sealed.length);
    expectBytes(second.handled[0], content);
    expect((await first.patch(path, sealed.length)).status).to.equal(201);
    expect(first.calls).to.equal(0);
  });

  it('leaves no hole in an upload when one of its parts fails', async () => {
    for (const partNumber of ['2', '3']) {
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
      const large = plaintext(500_000);
      const file = new Blob([(await seal(large)).sealed]);
      await upload(file, server.url, { chunkSize: 350_000, retryDelays: [0] });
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

  it('removes an abandoned upload when it expires', async () => {
    const lasting = await serve();
    await lasting.patch(await lasting.create(sealed.length), 0, sealed.subarray(0, 150_000));
    expect(await contents()).to.include('ID.part');
    const brief = await serve({ expirationPeriodInMilliseconds: 100 });
    await brief.create(sealed.length);
    await until(async () => (await contents()).length === 0);
    brief.store.deleteExpired = async () => 0;
  });
});
