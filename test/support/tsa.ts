import { readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { KEY_PURPOSES } from '../../src/chain/checks/usage.js';
import { Ext } from '../../src/pki/certificates/extensions.js';
import { extension, oid, sequence } from '../../src/pki/der/writer.js';
import { tempFolder } from './environment.js';
import { startOrigin } from './origin.js';
import { newCa } from './pki.js';

export const TSA_POLICY = '1.2.3.4.1';
export const OTHER_TSA_POLICY = '1.2.3.4.2';

/** A certificate as RFC 3161 §2.3 wants it. */
export function issueTsa(ca, { name = 'Test TSA', ...options } = {}) {
  const extensions = [extension(Ext.extKeyUsage, sequence(oid(KEY_PURPOSES.timeStamping)), true)];
  return ca.issue(name, { extensions, ...options });
}

/**
 * `openssl ts -reply` behind a loopback server, which stops when the test ends. `root.pem` is its anchor, and
 * `settings` add to its configuration. `fail(how)` lasts until `recover()`, and takes an HTTP status, 'hang',
 * 'reject' (a proper refusal), 'garbage' or 'replay' (the last good response again).
 */
export async function startTsa({ root = newCa('TSA Root'), signer = issueTsa(root), settings = {} } = {}) {
  const config = Object.entries({
    serial: 'serial',
    signer_cert: 'tsa.pem',
    signer_key: 'tsa.key',
    signer_digest: 'sha256',
    default_policy: TSA_POLICY,
    other_policies: OTHER_TSA_POLICY,
    digests: 'sha1, sha256, sha384, sha512',
    ess_cert_id_alg: 'sha256',
    ...settings,
  }).map(([name, value]) => `${name} = ${value}\n`);
  const folder = tempFolder({
    'root.pem': root.pem,
    'tsa.pem': signer.pem,
    'tsa.key': signer.keyPem,
    'tsa.cnf': `[granting]\n${config.join('')}[rejecting]\n${config.join('')}digests = md5\n`,
    serial: '01\n',
  });
  const respond = (query, section = 'granting') => {
    folder.write('query', query);
    folder.openssl(...`ts -reply -config tsa.cnf -section ${section} -queryfile query -out reply`.split(' '));
    return readFileSync(folder.path('reply'));
  };
  let failure;
  let last;
  const answer = (query) => {
    if (failure === 'garbage') return '<html>Closed for maintenance</html>';
    if (failure === 'reject') return respond(query, 'rejecting');
    if (failure !== 'replay') last = respond(query);
    return last;
  };
  const origin = await startOrigin({
    '/tsa': async (request, response) => {
      const query = await buffer(request);
      if (typeof failure === 'number') response.writeHead(failure).end();
      else if (failure !== 'hang') response.setHeader('content-type', 'application/timestamp-reply').end(answer(query));
    },
  });
  return {
    url: origin.url('/tsa'),
    root,
    signer,
    origin,
    folder,
    respond,
    fail(how = 503) {
      failure = how;
    },
    recover() {
      failure = undefined;
    },
  };
}
