import { createFileRegistry, type DescMessage, fromBinary } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { CrldError, toCrldError } from '../../errors/crld-error.js';
import { DESCRIPTORS } from '../../gen/descriptors.js';
import { type MethodType, pathOf, type RequestOf, type ResponseOf, type ServiceType } from '../../rpc/method.js';
import type { Level } from '../access.js';
import { limitsOf, type RequestLimits, requireFewBinaryFields, requireSize } from '../request-limits.js';

const SCHEMAS = createFileRegistry(fromBinary(FileDescriptorSetSchema, DESCRIPTORS));

export interface StreamContext {
  /** Aborted when the caller goes away or the server stops. */
  readonly signal: AbortSignal;
}

type Handler<Method extends MethodType> = Method['responseStream'] extends true
  ? (request: RequestOf<Method>, context: StreamContext) => AsyncIterable<ResponseOf<Method>>
  : (request: RequestOf<Method>) => Promise<ResponseOf<Method>>;

/** One RPC, written once for every transport. */
export type Rpc = {
  readonly path: string;
  readonly type: MethodType;
  readonly level: Level;
  readonly limits: RequestLimits;
  readonly requestSchema: DescMessage;
} & (
  | { readonly streams: false; handle(request: unknown): Promise<unknown> }
  | { readonly streams: true; handle(request: unknown, context: StreamContext): AsyncIterable<unknown> }
);

/** Does not compile unless every method of the service has a handler and an access level. */
export function implement<Service extends ServiceType>(
  service: Service,
  handlers: { [Name in keyof Service['methods']]: readonly [Level, Handler<Service['methods'][Name]>] },
): Rpc[] {
  return Object.entries(service.methods).map(([name, type]) => {
    const [level, handle] = handlers[name] as readonly [Level, unknown];
    const requestSchema = SCHEMAS.getService(service.fullName)?.methods.find(
      (known) => known.name === type.name,
    )?.input;
    if (!requestSchema)
      throw new CrldError('INTERNAL', `There is no descriptor of ${type.name}. Run "npm run generate".`);
    const limits = limitsOf(type.name);
    // `Handler` has tied each handler to its method's types, which a list of all RPCs cannot go on expressing.
    return {
      path: pathOf(service, type),
      type,
      level,
      limits,
      requestSchema,
      streams: type.responseStream,
      handle,
    } as Rpc;
  });
}

export function decodeRequest({ type, limits, requestSchema }: Rpc, bytes: Uint8Array): unknown {
  requireSize(bytes, limits);
  try {
    requireFewBinaryFields(bytes, requestSchema, limits);
    return type.requestType.decode(bytes);
  } catch (error) {
    throw toCrldError(error, 'INVALID_ARGUMENT', `The request is not a valid ${type.name} message`);
  }
}
