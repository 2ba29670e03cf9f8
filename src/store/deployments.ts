import { DeploymentsEntity } from '../gen/crld/store/v1/deployments.js';
import { entityRef } from './entities.js';

/**
 * The recent config revisions and the running replicas. Servers keep rewriting it, so a damaged one counts as missing.
 */
export const deploymentsRef = entityRef([['CAConfig', 'deployments']], DeploymentsEntity, 'treat as missing');
