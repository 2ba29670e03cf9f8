import { knownStatusOf } from '../../checker/known-status.js';
import { ChainsDefinition } from '../../gen/crld/v1/chain.js';
import type { Engine } from '../engine.js';
import { requestThread } from './request-thread.js';
import { implement, type Rpc } from './rpc.js';

export function chainRpcs({ registry, now }: Engine): Rpc[] {
  return implement(ChainsDefinition, {
    validateChain: [
      'read',
      async (request) => {
        const configured = (await registry.directory()).certificates.map(({ der }) => der);
        return requestThread.validateChain(request, { configured, now: now(), knownStatus: knownStatusOf(registry) });
      },
    ],
  });
}
