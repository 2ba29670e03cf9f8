import { DeploymentsEntity } from '../gen/crld/store/v1/deployments.js';
import { slot } from './entities.js';

/** Running servers write it again, so damage to it need not stop anything. */
export const deploymentsSlot = slot([['CAConfig', 'deployments']], DeploymentsEntity, 'start afresh');
