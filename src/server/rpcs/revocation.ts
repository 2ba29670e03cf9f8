import { AdminDefinition } from '../../gen/crld/v1/admin.js';
import { RevocationDefinition } from '../../gen/crld/v1/revocation.js';
import { readSerial } from '../../pki/certificates/serial.js';
import { toAnswer } from '../../rpc/answer.js';
import type { Engine } from '../engine.js';
import { checkCertificate, checkSerials, requireBatchSize } from '../queries.js';
import { toFetchResponse } from './luci.js';
import { implement, type Rpc } from './rpc.js';

export function revocationRpcs(engine: Engine): Rpc[] {
  return [
    ...implement(RevocationDefinition, {
      checkSerials: [
        'read',
        async ({ ca, serials }) => {
          requireBatchSize(serials);
          const { answers, warnings } = await checkSerials(
            engine,
            ca,
            serials.map((text) => readSerial(text)),
          );
          return { answers: answers.map(toAnswer), warnings };
        },
      ],
      checkCertificate: ['read', async ({ certificate }) => toAnswer(await checkCertificate(engine, certificate))],
    }),
    ...implement(AdminDefinition, {
      resetCA: ['admin', async ({ ca }) => toFetchResponse(await engine.refresher.refreshNow(ca, { reset: true }))],
    }),
  ];
}
