// Calls IsRevokedCert on crld and on the empty server in turn, so that a change in the machine's speed affects both.
// It speaks gRPC over bare HTTP/2, because a grpc-js client is slower than either server and would limit both rates.
import assert from 'node:assert/strict';
import { type ClientHttp2Session, connect } from 'node:http2';
import {
  CertificateAuthoritiesDefinition,
  IsRevokedCertRequest,
  IsRevokedCertResponse,
} from '../../../src/gen/tokenserver/admin/certificate_authorities.js';
import { pathOf } from '../../../src/rpc/method.js';
import { now } from '../instruments.js';
import { CA_NAME, queriesOf, type Workload } from '../workload.js';

const IN_FLIGHT = 32;
/** A turn ends after this many calls or this many milliseconds, whichever comes first. */
const [CALLS_PER_TURN, TIME_PER_TURN] = [1000, 500];
/** Every gRPC message starts with a compression flag of one byte and a length of four. */
const FRAME_PREFIX = 5;
const HEADERS = {
  ':method': 'POST',
  ':path': pathOf(CertificateAuthoritiesDefinition, CertificateAuthoritiesDefinition.methods.isRevokedCert),
  'content-type': 'application/grpc',
  te: 'trailers',
};

interface Question {
  readonly frame: Buffer;
  readonly listed: boolean;
}

const sessions = new Map<string, ClientHttp2Session>();

export async function compare(workload: Workload, urls: { crld: string; empty: string }, turns: number) {
  const questions = queriesOf(workload, turns * CALLS_PER_TURN).map(({ serial, listed }) => ({
    frame: frameOf(serial),
    listed,
  }));
  const totals = { crld: { calls: 0, time: 0 }, empty: { calls: 0, time: 0 } };
  while (questions.length > 0) {
    const batch = questions.splice(0, CALLS_PER_TURN);
    for (const server of ['crld', 'empty'] as const) {
      const start = now();
      totals[server].calls += await takeTurn(urls[server], batch, server === 'crld');
      totals[server].time += now() - start;
    }
  }
  return totals;
}

/** Returns how many calls it made. */
async function takeTurn(url: string, questions: readonly Question[], knowsCrl: boolean): Promise<number> {
  const session = sessions.get(url) ?? connect(url.replace('grpc:', 'http:'));
  sessions.set(url, session);
  const deadline = now() + TIME_PER_TURN;
  const waiting = questions.values();
  let calls = 0;
  const keepCalling = async () => {
    for (const { frame, listed } of waiting) {
      const reply = await call(session, frame);
      assert.equal(IsRevokedCertResponse.decode(reply.subarray(FRAME_PREFIX)).revoked, knowsCrl && listed);
      calls++;
      if (now() > deadline) return;
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, keepCalling));
  return calls;
}

function frameOf(serial: bigint): Buffer {
  const message = IsRevokedCertRequest.encode({ ca: CA_NAME, sn: String(serial) }).finish();
  const frame = Buffer.concat([Buffer.alloc(FRAME_PREFIX), message]);
  frame.writeUInt32BE(message.length, 1);
  return frame;
}

function call(session: ClientHttp2Session, frame: Buffer): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let isOk = false;
    session
      .request(HEADERS)
      .on('data', (chunk) => chunks.push(chunk))
      .on('trailers', (trailers) => {
        isOk = trailers['grpc-status'] === '0';
      })
      .on('error', reject)
      .on('close', () => (isOk ? resolve(Buffer.concat(chunks)) : reject(new Error('IsRevokedCert failed.'))))
      .end(frame);
  });
}
