// The list "What defeats early refusal or streaming" in docs/servers.md, against each library.
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import axios from 'axios';
import { expect } from 'chai';
import express from 'express';
import FormData from 'form-data';
import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import multer from 'multer';
import { encrypt, EncryptStream } from 'sealpack';
import { createGate } from 'sealpack/fetch';
import { listen, MiB, MP4, plaintext, until } from '../support/helpers.ts';
import { key, signedBy, to } from '../support/keys.ts';

const content = plaintext(100_000);
const { length: packageLength } = await encrypt(content, { to });
const sealing = () => new EncryptStream({ to, size: content.length }).end(content);

describe('the manual is right that', () => {
  let server;
  afterEach(() => server?.close().closeAllConnections());
  const serve = async (listener) =>
    `http://127.0.0.1:${await listen((server = createServer(listener)))}/`;

  it('multer reads a request to its end before it reports an error', async () => {
    const events = [];
    const fileFilter = (_request, _file, done) => (events.push('refused'), done(new Error('No.')));
    const url = await serve(
      express().post('/', (incoming, response) =>
        multer({ fileFilter }).any()(incoming, response, () => {
          events.push(incoming.readableEnded ? 'reported at the end' : 'reported early');
          response.status(415).end();
        }),
      ),
    );
    const headers = { 'content-type': 'multipart/form-data; boundary=cut' };
    const sending = request(url, { method: 'POST', headers });
    sending.write('--cut\r\nContent-Disposition: form-data; name="a"; filename="a"\r\n\r\nText');
    await until(() => events.length > 0);
    await sleep(50);
    await once(sending.end('\r\n--cut--\r\n'), 'response');
    expect(events).to.deep.equal(['refused', 'reported at the end']);
  });

  it("Hono's bodyLimit collects a body of unknown length before the gate sees it", async () => {
    const limits = { maxSize: 16 * MiB };
    const gate = createGate({ key, signedBy, limits, lingerBytes: 0, lingerTimeout: 0 });
    async function piecesReadBy(app) {
      let pieces = 0;
      const pull = (stream) => (++pieces < 100 ? stream.enqueue(MP4) : stream.close());
      app.post('/', (c) => gate.fetch(c.req.raw, () => c.text('Stored.')));
      const init = { method: 'POST', body: new ReadableStream({ pull }), duplex: 'half' };
      expect((await app.request('/', init)).status).to.equal(415);
      return pieces;
    }
    expect(await piecesReadBy(new Hono().use(bodyLimit(limits)))).to.equal(100);
    expect(await piecesReadBy(new Hono())).to.be.below(10);
  });

  it('form-data and axios declare too short a length for a Transform, unless it is wrapped', async () => {
    const url = await serve(async (incoming, response) => {
      const declared = incoming.headers['content-length'];
      received = { declared, length: declared ? undefined : (await buffer(incoming)).length };
      response.end();
    });
    let received;
    async function send(stream) {
      const form = new FormData();
      form.append('file', stream, 'skin.theme');
      // Bytes beyond the declared length can cost the connection.
      await axios.post(url, form, { proxy: false }).catch(() => {});
      return received;
    }
    const wrapped = await send(Readable.from(sealing(), { objectMode: false }));
    expect(wrapped.length).to.be.above(packageLength);
    expect(Number((await send(sealing())).declared)).to.be.below(1000);
  });

  it("S3's PutObject sends a header as too small a chunk, without requestStreamBufferSize", async () => {
    let firstChunk;
    const endpoint = await serve(async (incoming, response) => {
      firstChunk = parseInt((await buffer(incoming)).toString('latin1', 0, 8), 16);
      response.end();
    });
    async function firstChunkWith(options) {
      const client = new S3Client({
        endpoint,
        forcePathStyle: true,
        region: 'us-east-1',
        defaultsMode: 'standard',
        credentials: { accessKeyId: 'none', secretAccessKey: 'none' },
        ...options,
      });
      // The content comes after the header has gone, as from a slow source.
      const encryptor = new EncryptStream({ to, size: content.length });
      encryptor.once('data', () => setTimeout(() => encryptor.end(content), 50)).pause();
      const Body = Readable.from(encryptor, { objectMode: false });
      const object = { Bucket: 'packages', Key: 'skin.theme', ContentLength: packageLength };
      await client.send(new PutObjectCommand({ ...object, Body })).finally(() => client.destroy());
      return firstChunk;
    }
    expect(await firstChunkWith({})).to.be.below(8192);
    expect(await firstChunkWith({ requestStreamBufferSize: 65_536 })).to.be.at.least(8192);
  });
});
