import { DeploymentsEntity } from '../gen/crld/store/v1/deployments.js';
import { entityRef } from './entities.js';

/** Running servers write it again, so damage to it need not stop anything. */
export const deploymentsRef = entityRef([['CAConfig', 'deployments']], DeploymentsEntity, 'start afresh');
