import { validateChain } from '../../src/index.js';
import { crld } from './cli.js';
import { tempFolder } from './environment.js';

/** What `validateChain` says of each leaf, given these CRLs: good, or the failure's code. */
export function chainVerdicts(leaves, anchors, crls) {
  const options = { anchors: [anchors].flat().map(({ pem }) => pem), crls, revocation: 'require' };
  return Promise.all(leaves.map(async ({ pem }) => (await validateChain(pem, options)).code ?? 'good'));
}

/** `crld check` with no server, given each of `files` with --crl. `statuses` has a word for each leaf. */
export async function checkOffline(leaves, cas, files) {
  const folder = tempFolder();
  const write = (prefix) => (content, index) => folder.write(`${prefix}-${index}`, content.pem ?? content);
  const issuer = folder.write(
    'ca.pem',
    [cas]
      .flat()
      .map(({ pem }) => pem)
      .join(''),
  );
  const args = [
    'check',
    '--json',
    ...leaves.map(write('leaf')),
    '--issuer',
    issuer,
    '--crl',
    ...files.map(write('crl')),
  ];
  const { stdout, stderr } = await crld(args, { cwd: folder.root });
  return { statuses: [JSON.parse(stdout)].flat().map(({ status }) => status), stderr };
}
