// The entry point of the archive's scans on the worker threads of ingest/.
import { reply } from '../ingest/thread-reply.js';
import * as scans from './crl-scans.js';

export const findEntry = (input: scans.FindInput): unknown => reply(() => scans.findEntry(input));
export const findDropped = (input: scans.DroppedInput): unknown => reply(() => scans.findDropped(input));
