import { join } from 'node:path';
import { CERTIFICATE, ISSUERS, MANIFEST, parseManifest } from '../../../archive/evidence-folder.js';
import type { ChainResult, PathCertificate } from '../../../chain/result.js';
import { type RevocationPolicy, revocationPolicyOf, SETTING_CHECKS } from '../../../chain/settings.js';
import { validateFile, verdictOfChain } from '../../../chain/validate.js';
import { type ValidateChainOptions, withChainOptions } from '../../../chain/validate-chain.js';
import type { TimeStampResult } from '../../../cms/time-stamps/validate.js';
import { verifyTimeStamp } from '../../../cms/verify-signed.js';
import type { Failure } from '../../../errors/crld-error.js';
import type { Crl } from '../../../pki/crls/crl.js';
import { worstOf } from '../../../pki/files/leaves.js';
import { readCertificates, readCrls } from '../../../pki/files/read.js';
import { toUtf8 } from '../../../pki/text.js';
import { formatTime } from '../../../pki/time.js';
import { CLOCK_SKEW } from '../../../revocation/freshness.js';
import { deltaFor, isDelta } from '../../../revocation/order.js';
import { readInput } from '../../arguments.js';
import { readFiles } from '../verify/chain-flags.js';

export type EvidenceResult = ChainResult & {
  readonly at: Date;
  readonly crls: readonly {
    readonly file: string;
    /** Absent for a CRL that has none. */
    readonly timeStamp: TimeStampResult | undefined;
    /** It names a delta CRL, and none came with it. */
    readonly lacksDelta: boolean;
  }[];
};

/**
 * Judges exported evidence by the user's anchors alone. The CAs' certificates in the folder are only intermediates.
 * @param tsaAnchors when given, every CRL must have a time stamp
 */
export async function verifyEvidence(
  folder: string,
  options: ValidateChainOptions,
  tsaAnchors: Buffer[] | undefined,
): Promise<EvidenceResult> {
  const manifest = readInput(join(folder, MANIFEST), (bytes) => parseManifest(toUtf8(bytes).toString()));
  const read = (name: string, tryReading: (bytes: Buffer) => unknown = () => undefined) =>
    Buffer.concat(readFiles([join(folder, name)], tryReading));
  const at = new Date(options.at ?? manifest.at);

  const { anchors, intermediates, algorithms, fetch } = options;
  // An authority's CRLs are not in the archive. Without them its stamps pass, and are listed as unchecked.
  const forStamps = {
    anchors: tsaAnchors ?? anchors,
    intermediates,
    crls: options.crls,
    revocation: 'soft-fail',
    algorithms,
    fetch,
  } as const;
  const crls = [];
  for (const { file, timeStamp } of manifest.crls) {
    const data = read(file, readCrls);
    crls.push({
      file,
      data,
      parsed: readCrls(data),
      timeStamp: timeStamp === undefined ? undefined : await verifyTimeStamp(read(timeStamp), { ...forStamps, data }),
    });
  }

  const inFolder = crls.flatMap(({ parsed }) => parsed);
  const chain = await validateWith(inFolder, read(CERTIFICATE, readCertificates), {
    ...options,
    at,
    intermediates: [read(ISSUERS, readCertificates), intermediates ?? []].flat(),
    crls: [crls.map(({ data }) => data), options.crls ?? []].flat(),
  });
  const lacksDelta = (crl: Crl) => !isDelta(crl) && crl.deltaUrls.length > 0 && !deltaFor(crl, inFolder);
  const listed = crls.map(({ file, timeStamp, parsed }) => ({ file, timeStamp, lacksDelta: parsed.some(lacksDelta) }));
  const failure = futureFailure(at) ?? listed.map((crl) => stampFailure(crl, tsaAnchors !== undefined)).find(Boolean);
  return {
    ...(failure ? { valid: false, ...failure, path: chain.path, softFailures: chain.softFailures } : chain),
    at,
    crls: listed,
  };
}

/** Unless the user says otherwise, the leaf needs a CRL, and a CA may go without only if its issuer has none here. */
async function validateWith(
  inFolder: readonly Crl[],
  leaf: Buffer,
  options: ValidateChainOptions,
): Promise<ChainResult> {
  const { revocation = {} } = options;
  SETTING_CHECKS.revocation(revocation, 'options.revocation');
  const asked: RevocationPolicy =
    typeof revocation === 'string' ? { intermediates: revocationPolicyOf(options).intermediates } : revocation;
  const under = (intermediates: RevocationPolicy['intermediates']) =>
    withChainOptions(
      { ...options, revocation: { ...asked, leaf: asked.leaf ?? 'crl', intermediates } },
      async (chain, environment) => {
        // Evidence from a time when a new complete CRL had no delta yet has none, and must stay valid.
        const results = await validateFile(readCertificates(leaf), { ...chain, deltaIsOptional: true }, environment);
        return worstOf(results, verdictOfChain).answer;
      },
    );
  if (asked.intermediates) return under(asked.intermediates);

  const result = await under('if-declared-soft');
  const isPassedOver = ({ isAnchor, revocation: { status }, pem }: PathCertificate) => {
    const [{ issuer }] = readCertificates(pem);
    return !isAnchor && status !== 'good' && inFolder.some((crl) => crl.issuer.equals(issuer));
  };
  return result.valid && result.path.slice(1).some(isPassedOver) ? under('crl') : result;
}

function futureFailure(at: Date): Failure | undefined {
  if (at.getTime() <= Date.now() + CLOCK_SKEW) return undefined;
  return { code: 'NOT_ARCHIVED', message: `${formatTime(at)} is in the future, which no evidence covers.` };
}

function stampFailure({ file, timeStamp }: EvidenceResult['crls'][number], required: boolean): Failure | undefined {
  if (!timeStamp)
    return required
      ? { code: 'NOT_ARCHIVED', message: `${file} has no time stamp, so nothing shows when it existed.` }
      : undefined;
  if (timeStamp.valid) return undefined;
  const advice = timeStamp.code === 'UNKNOWN_ISSUER' ? " Give the authority's root with --tsa-anchor." : '';
  return { code: timeStamp.code, message: `The time stamp of ${file} is not valid.${advice}` };
}
