import pLimit from 'p-limit';
import { checkFileAt } from '../../archive/check-at.js';
import { archivedCrlRef, readArchivedBlob } from '../../archive/entities.js';
import { CrldError } from '../../errors/crld-error.js';
import { ArchiveDefinition } from '../../gen/crld/v1/archive.js';
import { readCertificates } from '../../pki/files/read.js';
import { toAnswer } from '../../rpc/answer.js';
import { readEntities } from '../../store/entities.js';
import type { Engine } from '../engine.js';
import { chunksOf } from './replication.js';
import { implement, type Rpc } from './rpc.js';

const MAX_WAITING = 64;

export function archiveRpcs({ registry, store, archiveScans, now }: Engine): Rpc[] {
  // Each question reads whole CRLs. One at a time leaves a worker thread free for ingest.
  const inTurn = pLimit(1);
  return implement(ArchiveDefinition, {
    checkAt: [
      'read',
      async ({ certificate, at }) => {
        const certificates = readCertificates(certificate);
        if (!at || Number.isNaN(at.getTime()))
          throw new CrldError('INVALID_ARGUMENT', 'Say which time to answer for, in "at".');
        if (inTurn.pendingCount >= MAX_WAITING)
          throw new CrldError(
            'BUSY',
            `The limit of ${MAX_WAITING} waiting questions about the past is reached. Try again later.`,
          );
        const access = { registry, store, now: now(), findEntry: archiveScans.findEntry };
        const { answer, ...evidence } = await inTurn(() => checkFileAt(certificates, at.getTime(), access));
        return { answer: toAnswer(answer), ...evidence };
      },
    ],
    readArchivedCRL: [
      'read',
      async function* ({ ca, id }) {
        await registry.versionOf(ca);
        const [record] =
          /^[\w:.|+-]{1,200}$/.test(id) && !id.startsWith('_')
            ? await readEntities(store, [archivedCrlRef(ca, id)])
            : [];
        if (!record?.crl) throw new CrldError('NO_SUCH_CRL', 'The archive has no CRL with that id.');
        for await (const piece of readArchivedBlob(store, ca, record.crl)) yield* chunksOf(piece);
      },
    ],
  });
}
