import type { CertificateStatus } from '../../checker/certificate-check.js';
import { describeAnswer } from '../../checker/describe-answer.js';
import { toCrldError } from '../../errors/crld-error.js';
import { askEveryReading } from '../../pki/certificates/serial.js';
import { readCertificates } from '../../pki/files/read.js';
import type { Engine } from '../engine.js';
import { checkCertificate, checkSerial } from '../queries.js';
import { type Html, html } from './html.js';
import { badge, note, toneOf } from './parts.js';

export interface Question {
  readonly ca: string;
  readonly input: string;
}

/** Longer than any serial, and shorter than any certificate. */
const LONGEST_SERIAL_TEXT = 200;

export function checkForm(names: readonly string[], { ca, input }: Question, reply: Html | undefined): Html {
  // Never sent back: somebody may have pasted a key along with the certificate.
  const kept = isSerial(input) ? input : '';
  return html`<section>
<form method="post">
<label>CA, for a serial<select name="ca">${names.map((name) => html`<option value="${name}"${name === ca && html` selected`}>${name}</option>`)}</select></label>
<label>A serial, or a certificate as PEM<textarea name="input" rows="1" required spellcheck="false" placeholder="0x1A2B">${kept}</textarea></label>
<button>Check</button>
</form>
${reply && html`<div role="status">${reply}</div>`}
</section>`;
}

export async function replyTo(engine: Engine, { ca, input }: Question): Promise<Html> {
  try {
    if (isSerial(input)) return await replyToSerial(engine, ca, input);
    const answer = await checkCertificate(engine, input);
    return answerNote(answer.subject ?? readCertificates(input)[0].subject.toString(), answer);
  } catch (error) {
    return note('bad', toCrldError(error).message);
  }
}

function isSerial(input: string): boolean {
  return input.length <= LONGEST_SERIAL_TEXT && !input.includes('-----');
}

/** Bare digits are tried as decimal and as hex, and the user is asked only if it matters. */
async function replyToSerial(engine: Engine, ca: string, input: string): Promise<Html> {
  const results = await askEveryReading(input, async (value) => ({
    ...(await checkSerial(engine, ca, { value })),
    ca,
  }));
  const [first, second] = results;
  if (first && !second) return answerNote(input.trim(), first.answer);
  return html`<p>Is <code>${input}</code> decimal or hex? OpenSSL prints serials in hex.</p>
${results.map(({ base, label, answer }) => answerNote(`As ${base}, ${label}`, answer))}`;
}

function answerNote(what: string, answer: CertificateStatus): Html {
  return note(toneOf(answer.status), html`<code>${what}</code> ${badge(answer.status)} ${describeAnswer(answer)}`);
}
