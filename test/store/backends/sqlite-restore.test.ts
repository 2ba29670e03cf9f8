// A backup is put in the place of a store that is open. The restore and the later writes come from other processes.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../../src/store/open.js';
import { DIST, serve, spawnNode } from '../../support/cli.js';
import { findProgram, tempFolder } from '../../support/environment.js';
import { newCa } from '../../support/pki.js';
import { connectTo, failure, startService, writeConfig } from '../../support/service.js';

const sqlite3 = findProgram('sqlite3');

const KEY = [['Thing', 'a']];
const DB = 'live/crld.db';
const LOG_AND_INDEX = `${DB}-wal ${DB}-shm`;

const RESTORES = {
  'rm and mv': `rm -f ${DB}*; mv backup ${DB}`,
  'rm and cp': `rm -f ${DB}*; cp backup ${DB}`,
  'mv, and then rm': `mv backup ${DB}; rm -f ${LOG_AND_INDEX}`,
  'cp over the file, and then rm': `cp backup ${DB}; rm -f ${LOG_AND_INDEX}`,
  'rm, and then cp over the file': `rm -f ${LOG_AND_INDEX}; cp backup ${DB}`,
  'another folder': `mv first old; mkdir first; mv backup ${DB}`,
  'a link to another folder': 'mkdir second; mv backup second/crld.db; ln -sfn second live',
  'a link to another file': `ln -sf ../backup ${DB}`,
  '.restore': `sqlite3 -cmd '.timeout 5000' ${DB} '.restore backup'`,
  'a backup that is not in WAL mode': `sqlite3 backup "VACUUM INTO 'plain'"; rm -f ${DB}*; mv plain ${DB}`,
};

function newSite() {
  const folder = tempFolder();
  const sh = (command) => execFileSync('sh', ['-ec', command], { cwd: folder.root, encoding: 'utf8' }).trim();
  const sql = (statement) => sh(`sqlite3 -cmd '.timeout 5000' ${DB} "${statement}"`);
  sh('mkdir first; ln -s first live');
  const url = `sqlite:${folder.path(DB)}`;
  const open = async (create) => {
    const store = await openStore(url, { create });
    onTestFinished(() => store.close());
    return store;
  };
  return { folder, url, sh, sql, open };
}

const write = (store, text) => store.put({ key: KEY, data: Buffer.from(text) });
const read = async (store) => String((await store.getMany([KEY]))[0]);

/** The backup says "backup". The store has since been changed to "later", and its writer has yet to checkpoint. */
async function siteWithBackup() {
  const site = newSite();
  const first = await site.open(true);
  await write(first, 'backup');
  await first.close();
  site.sql('.backup backup');
  const writer = await site.open(true);
  await write(writer, 'later');
  const stored = () => site.sql("PRAGMA integrity_check; SELECT data FROM documents WHERE kind = 'Thing'");
  return { ...site, writer, stored };
}

async function siteWithReader() {
  const site = await siteWithBackup();
  const reader = await site.open(false);
  expect(await read(reader)).toBe('later');
  await site.writer.close();
  return { ...site, reader };
}

/** Commits without a checkpoint, so that the change is in the log alone. */
const writeToLog = (sh, text) =>
  sh(
    `sqlite3 ${DB} '.dbconfig no_ckpt_on_close on' "UPDATE documents SET data = CAST('${text}' AS BLOB) WHERE kind = 'Thing'"`,
  );

describe.skipIf(!sqlite3)('a restore', () => {
  describe.each(Object.entries(RESTORES))('by %s', (_, restore) => {
    test('is followed by a reader', async () => {
      const { sh, reader } = await siteWithReader();
      sh(restore);
      expect(await read(reader)).toBe('backup');
      writeToLog(sh, 'newest');
      expect(await read(reader)).toBe('newest');
    });

    test('is followed by a writer', async () => {
      const { sh, writer, stored } = await siteWithBackup();
      sh(restore);
      expect(await read(writer)).toBe('backup');
      await write(writer, 'newest');
      expect(stored()).toBe('ok\nnewest');
    });

    test('is not harmed when a writer closes with changes in its log', async () => {
      const { sh, writer, stored } = await siteWithBackup();
      sh(restore);
      writeToLog(sh, 'newest');
      await writer.close();
      expect(stored()).toBe('ok\nnewest');
    });
  });

  test('is not harmed when a process ends with the old files open', async () => {
    const { folder, url, sh, writer, stored } = await siteWithBackup();
    const program = `import { openStore } from ${JSON.stringify(`${DIST}store/open.js`)};
      globalThis.store = await openStore(${JSON.stringify(url)}, { create: false });
      const timer = setInterval(() => {}, 1000);
      process.on('SIGTERM', () => clearInterval(timer));
      console.log('open');`;
    const { child, ended } = spawnNode(['--input-type=module', '-e', program]);
    await once(child.stdout, 'data');
    await writer.close();
    writeToLog(sh, 'in the old log');
    sh(RESTORES['cp over the file, and then rm']);
    writeToLog(sh, 'newest');
    const contents = () => [DB, `${DB}-wal`].map((name) => readFileSync(folder.path(name), 'hex'));
    const before = contents();
    child.kill('SIGTERM');
    expect((await ended).code).toBe(0);
    expect(contents()).toEqual(before);
    expect(stored()).toBe('ok\nnewest');
  });

  test.each(['cp', 'mv'])('by %s of the one file is followed, if the server was stopped', async (command) => {
    const { sh, reader } = await siteWithReader();
    await read(reader);
    sh(`${command} backup ${DB}`);
    expect(await read(reader)).toBe('backup');
  });

  test("fails while the old database's log lies beside the new one", async () => {
    const { sh, reader } = await siteWithReader();
    writeToLog(sh, 'in the old log');
    await read(reader);
    sh(`mv backup ${DB}`);
    await expect(read(reader)).rejects.toEqual(failure('STORE_UNAVAILABLE', /delete the -wal and -shm files/));
    sh(`rm ${LOG_AND_INDEX}`);
    expect(await read(reader)).toBe('backup');
  });

  test.each([
    ['missing', '', 'STORE_UNAVAILABLE', /deleted or moved/],
    ['empty', `: > ${DB}`, 'STORE_UNAVAILABLE', /is empty/],
    ['half copied', `head -c 20000 backup > ${DB}`, 'STORE_UNAVAILABLE', /malformed/],
    ["another program's", `sqlite3 ${DB} 'CREATE TABLE users (name)'`, 'STORE_FORMAT', /another program/],
    [
      'in a later format',
      `cp backup ${DB}; sqlite3 ${DB} "UPDATE documents SET data = x'32' WHERE kind = 'CrldFormat'"`,
      'STORE_FORMAT',
      /format "2"/,
    ],
  ])('fails, and writes nothing, while the file is %s', async (_, command, code, cause) => {
    const { folder, sh, writer } = await siteWithBackup();
    sh(`rm ${DB}*; ${command}`);
    const contents = () => existsSync(folder.path(DB)) && readFileSync(folder.path(DB), 'hex');
    const before = contents();
    await expect(read(writer)).rejects.toEqual(failure(code, cause));
    await expect(write(writer, 'lost')).rejects.toEqual(failure(code, cause));
    expect(contents()).toBe(before);
    sh(`cp backup ${DB}`);
    expect(await read(writer)).toBe('backup');
  });

  test.skipIf(!existsSync('/proc/self/fd'))(
    'is followed once no connection of the process has the old index',
    async () => {
      const { sh, open, reader } = await siteWithReader();
      const other = await open(false);
      sh(RESTORES['cp over the file, and then rm']);
      writeToLog(sh, 'newest');
      await expect(read(reader)).rejects.toEqual(failure('STORE_UNAVAILABLE', /another connection of this process/));
      expect([await read(other), await read(reader)]).toEqual(['newest', 'newest']);
    },
  );

  test.each(['stopped', 'running'])('under a %s server brings the next CRL to a live checker', async (state) => {
    const { folder, url, sh, sql } = newSite();
    const ca = newCa();
    writeConfig(folder, [{ ca, crl_url: 'ca.crl' }]);
    const start = () => serve(folder, ['--store', url, '--fetch-interval', '0'], { CRLD_ADMIN_TOKEN: 'secret' });
    const publish = async ({ httpUrl }, serials) => {
      folder.write('ca.crl', ca.crl(serials));
      const response = await fetch(`${httpUrl}/internal/cron/fetch-crl`, {
        headers: { authorization: 'Bearer secret' },
      });
      expect(await response.json()).toMatchObject({ results: [{ changed: true }] });
    };
    const server = await start();
    await publish(server, [5]);
    sql('.backup backup');
    await publish(server, [5, 6]);
    const checker = (await connectTo(url)).checker('Test CA');
    await checker.load();

    if (state === 'stopped') {
      server.child.kill('SIGTERM');
      await server.ended;
    }
    sh(RESTORES['rm and mv']);
    await publish(state === 'stopped' ? await start() : server, [5, 6, 7]);
    await checker.load();
    expect([6n, 7n, 8n].map((serial) => checker.statusOf(serial).status)).toEqual(['revoked', 'revoked', 'good']);
  });
});

test('the last connection to close leaves one file, whatever its name', async () => {
  const folder = tempFolder();
  const name = "it's 100%41 ü?mode=ro#.db";
  const service = await startService([], { storeUrl: `sqlite:${folder.path(name)}` });
  await service.stop();
  expect(readdirSync(folder.root)).toEqual([name]);
});
