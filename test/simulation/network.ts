// What servers download: the config, and the CA's files from its own host or a mirror. No socket is opened.
import { createHash } from 'node:crypto';
import { CrldError } from '../../src/errors/crld-error.js';
import type { Download, DownloadOptions } from '../../src/fetch/downloader.js';
import { crlPem } from '../support/pki.js';
import { type Authority, CA_NAME, type Crl, type Key } from './authority.js';
import { formatDuration } from './time.js';

export const CONFIG_URL = 'https://config.test/crld.json';
export const MIRROR_HOST = 'http://mirror.test/';

export interface Config {
  readonly keys: readonly Key[];
  readonly urls: readonly string[];
  readonly maxLag: number | undefined;
}

/** Given all that the CA has published in a file, what a faulty origin serves. Nothing means that it is down. */
export type Trouble = (published: readonly Crl[]) => readonly Crl[];

export const fileOf = (url: string): string => new URL(url).pathname.slice(1);

export class Network {
  /** By URL. */
  readonly troubles = new Map<string, Trouble>();

  constructor(
    private readonly ca: Authority,
    public config: Config,
    private readonly onAnswer: (crl: Crl) => void,
  ) {}

  async download(url: string, { validators }: DownloadOptions = {}): Promise<Download> {
    const published = this.ca.published.get(fileOf(url)) ?? [];
    const crls = this.troubles.get(url)?.(published) ?? published.slice(-1);
    if (crls.length === 0) throw new CrldError('FETCH_FAILED', `Cannot fetch ${url}: it is down.`);
    for (const crl of crls) this.onAnswer(crl);
    const bytes = crls.length === 1 ? crls[0].der : Buffer.from(crlPem(...crls.map(({ der }) => der)));
    const etag = `"${createHash('sha1').update(bytes).digest('hex')}"`;
    if (validators?.etag === etag) return { modified: false };
    return { modified: true, bytes: new Uint8Array(bytes), validators: { etag } };
  }

  async get(url: string): Promise<Uint8Array> {
    const { keys, urls, maxLag } = this.config;
    if (url !== CONFIG_URL) return Buffer.from(keys.map(({ identity }) => identity.pem).join(''));
    const entry = {
      name: CA_NAME,
      cert_path: 'ca.pem',
      crl_source: urls.map((source) => ({ url: [source] })),
      max_lag: maxLag && formatDuration(maxLag),
    };
    return Buffer.from(JSON.stringify({ certificate_authority: [entry] }));
  }

  async close(): Promise<void> {}
}
