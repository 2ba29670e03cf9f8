import { mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { CERTIFICATE, ISSUERS, MANIFEST, type Manifest } from '../../../archive/evidence-folder.js';
import type { CertificateStatus } from '../../../checker/certificate-check.js';
import type { RpcClient } from '../../../client/rpc-client.js';
import { CrldError, toCrldError } from '../../../errors/crld-error.js';
import { ArchiveDefinition as Archive } from '../../../gen/crld/v1/archive.js';
import { Answer } from '../../../gen/crld/v1/revocation.js';
import type { Certificate } from '../../../pki/certificates/certificate.js';
import { certificatesToPem, toPem } from '../../../pki/files/pem.js';
import { formatTime, MINUTE } from '../../../pki/time.js';
import { fromAnswer } from '../../../rpc/answer.js';
import { dataOf } from '../../../rpc/chunks.js';
import { verifiedBlob } from '../../../store/parts.js';
import { warn } from '../../output.js';
import { replaceFile } from '../../write-file.js';

const PATIENT = { timeout: 10 * MINUTE };

export async function askAboutThePast(client: RpcClient, { der }: Certificate, at: Date) {
  const { answer = Answer.create(), ...evidence } = await client.call(
    Archive,
    'checkAt',
    { certificate: der, at },
    PATIENT,
  );
  return { answer: fromAnswer(answer), ...evidence };
}

/** Writes nothing when there is no CRL behind the answer. */
export async function exportEvidence(
  client: RpcClient,
  certificate: Certificate,
  at: Date,
  folder: string,
): Promise<{ answer: CertificateStatus; files: string[] }> {
  const { answer, crls, certificates } = await askAboutThePast(client, certificate, at);
  if (crls.length === 0 || answer.status === 'unknown') return { answer, files: [] };
  await requireEmptyFolder(folder);
  const files: string[] = [];
  const write = async (name: string, content: Parameters<typeof replaceFile>[1]) => {
    await replaceFile(join(folder, name), content);
    files.push(name);
    return name;
  };

  await write(CERTIFICATE, toPem('CERTIFICATE', certificate.der));
  await write(ISSUERS, certificatesToPem(certificates));
  const listed: Manifest['crls'][number][] = [];
  for (const [index, crl] of crls.entries()) {
    const chunks = client.stream(Archive, 'readArchivedCRL', { ca: crl.ca, id: crl.id }, PATIENT);
    const file = await write(`${index + 1}.crl`, verifiedBlob(dataOf(chunks), crl));
    listed.push({
      file,
      timeStamp: crl.timeStamp.length > 0 ? await write(`${index + 1}.tsr`, crl.timeStamp) : undefined,
    });
    if (crl.timeStamp.length === 0)
      warn(`warning: ${file} has no time stamp${crl.timeStampPending ? ' yet. Export it again later.' : '.'}`);
  }
  await write(MANIFEST, `${JSON.stringify({ at: formatTime(at), crls: listed } satisfies Manifest, null, 2)}\n`);
  return { answer, files };
}

/** Earlier evidence is never overwritten, nor mixed with. */
async function requireEmptyFolder(folder: string): Promise<void> {
  const names = await mkdir(folder, { recursive: true })
    .then(() => readdir(folder))
    .catch((error) => {
      throw toCrldError(error, 'FILE_ERROR', `Cannot use ${folder}`);
    });
  if (names.length > 0)
    throw new CrldError('FILE_ERROR', `${folder} is not empty. Give the evidence a folder of its own.`);
}
