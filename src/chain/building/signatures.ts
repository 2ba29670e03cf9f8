import type { KeyObject } from 'node:crypto';
import type { Failure } from '../../errors/crld-error.js';
import { asBuffer } from '../../pki/bytes.js';
import { SIGNATURE_SCHEMES, signatureScheme } from '../../pki/signatures/algorithm.js';
import { importPublicKey, isSignedBy, type Signed } from '../../pki/signatures/signature.js';
import { type Budget, recoverableFailure } from '../budget.js';
import type { AlgorithmCheck } from '../checks/algorithms.js';
import { remember } from '../memo.js';
import type { Issuer } from './path.js';

/** Imports each key once and verifies each signature once, however many paths they are on. */
export class Signatures {
  readonly #keys = new Map<string, KeyObject>();
  readonly #verdicts = new Map<Signed, Map<string, Failure | undefined>>();

  constructor(
    private readonly budget: Budget,
    private readonly checkAlgorithm: AlgorithmCheck,
  ) {}

  /**
   * Why the signature of `signer` on `signed` is not acceptable, or undefined if it is. The message has no subject ("is
   * not signed by…"): the caller puts the name of the certificate or CRL in front.
   */
  failure(signed: Signed, signer: Issuer): Failure | undefined {
    const keyId = asBuffer(signer.spki).toString('latin1');
    const verdicts = remember(this.#verdicts, signed, () => new Map());
    return remember(verdicts, keyId, () => this.#verify(signed, signer, keyId));
  }

  #verify(signed: Signed, { subject, spki }: Issuer, keyId: string): Failure | undefined {
    this.budget.spend('signatures');
    try {
      const key = remember(this.#keys, keyId, () => importPublicKey(spki));
      if (isSignedBy(signed, key)) return this.checkAlgorithm(spki, signatureScheme(signed.algorithm).hash);
      return {
        code: 'BAD_SIGNATURE',
        message: `is not signed by the key of "${subject}". It is forged or damaged, or from another CA of that name.`,
      };
    } catch (error) {
      const { code, message } = recoverableFailure(error);
      // OpenSSL no longer has MD2, and "weak" says more about it than "unsupported".
      const weak = SIGNATURE_SCHEMES[signed.algorithm.oid]?.hash === 'md2' && this.checkAlgorithm(spki, 'md2');
      return weak || { code, message: `cannot be verified. ${message}` };
    }
  }
}
