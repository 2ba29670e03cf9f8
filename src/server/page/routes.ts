import type { FastifyInstance, FastifyReply } from 'fastify';
import { type CrldError, toCrldError } from '../../errors/crld-error.js';
import { formatTime } from '../../pki/time.js';
import type { Engine } from '../engine.js';
import { bodyOf } from '../http/app.js';
import { listCas } from '../queries.js';
import { CERTIFICATE_LIMITS } from '../request-limits.js';
import { caSection } from './ca-section.js';
import { checkForm, type Question, replyTo } from './check-form.js';
import { type Html, html } from './html.js';
import { note } from './parts.js';
import { CONTENT_SECURITY_POLICY, STYLE } from './style.js';

export function addStatusPage(app: FastifyInstance, engine: Engine): void {
  const sendError = (reply: FastifyReply, { message }: CrldError, httpStatus: number) => {
    const advice = httpStatus === 401 ? 'Sign in with any user name, and a read token as the password.' : message;
    return sendPage(reply, '', html`<section>${note('bad', advice)}</section>`);
  };
  const options = { config: { level: 'read', sendError } } as const;
  app.get('/', options, (_request, reply) => showStatus(engine, reply));
  app.post('/', options, (request, reply) => {
    const form = new URLSearchParams(bodyOf(request, CERTIFICATE_LIMITS).toString());
    return showStatus(engine, reply, { ca: form.get('ca') ?? '', input: form.get('input') ?? '' });
  });
}

async function showStatus(engine: Engine, reply: FastifyReply, question?: Question): Promise<FastifyReply> {
  const names = await listCas(engine);
  const now = engine.now();
  const sections = await Promise.all(names.map((name) => sectionFor(engine, name, now)));
  const form = checkForm(names, question ?? { ca: '', input: '' }, question && (await replyTo(engine, question)));
  const none = html`<section><p>The config has no CAs. Add one with <code>crld add</code>.</p></section>`;
  return sendPage(reply, `as of ${formatTime(now - (now % 1000))}`, names.length > 0 ? html`${form}${sections}` : none);
}

/** The form still answers from memory while the store is down, so that must not cost the whole page. */
async function sectionFor(engine: Engine, name: string, now: number): Promise<Html | undefined> {
  try {
    const status = await engine.statusOf(name);
    return status?.health && caSection(status, status.health, now);
  } catch (error) {
    return html`<section class="ca"><h2>${name}</h2>${note('bad', toCrldError(error).message)}</section>`;
  }
}

function sendPage(reply: FastifyReply, subtitle: string, content: Html): FastifyReply {
  const page = html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>crld status</title>
<style>${STYLE}</style>
<header><h1><a href="">crld</a></h1><span class="quiet">Is this certificate revoked?</span><span class="quiet end">${subtitle}</span></header>
<main>${content}</main>
</html>
`;
  const headers = { 'content-security-policy': CONTENT_SECURITY_POLICY, 'referrer-policy': 'no-referrer' };
  return reply.type('text/html; charset=utf-8').headers(headers).send(page.text);
}
