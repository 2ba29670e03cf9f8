import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { findProgram } from '../support/environment.js';
import { startOrigin } from '../support/origin.js';
import { blocksOf, commandsOf, comparable, startReader } from './reader.js';

const hasPrograms = ['openssl', 'curl'].every((name) => findProgram(name, 'the commands of the guide'));

// That `npm start` installs and builds in a fresh clone, and that npx finds crld there, is for scripts/shipping to check.
test("the README's first screen does what it shows", async () => {
  const reader = await startReader();
  const blocks = blocksOf('README.md');
  const firstScreen = blocks.slice(0, blocks.findIndex(({ text }) => text.includes('crld add')) + 1);
  expect(firstScreen.map(({ language }) => language)).toEqual(['sh', 'console', 'js', 'sh']);
  const [start, check, program, add] = firstScreen;

  expect(commandsOf(start)).toEqual([{ command: 'npm start' }, { command: 'npm test' }]);
  const demo = reader.start('npm start');
  await reader.untilReady(demo);
  for (const { command, shown } of commandsOf(check))
    expect(comparable((await reader.run(command)).output), command).toEqual(comparable(shown));

  reader.save('application.mjs', program.text);
  const [, promised] = program.text.match(/console\.log.*\/\/ (\w+)/);
  expect(await reader.run('node application.mjs')).toEqual({ code: 0, output: `${promised}\n` });
  await demo.stop();

  // The demo's CA plays the reader's own, and its CRL is served on loopback.
  const origin = await startOrigin();
  origin.set('/ca.crl', reader.read('.demo/ca.crl'));
  reader.save('ca.pem', reader.read('.demo/ca.pem').toString());
  const [adding, restart] = commandsOf(add).map(({ command }) => command.replace(/https?:\S+/, origin.url('/ca.crl')));
  expect(await reader.run(adding)).toMatchObject({ code: 0 });
  const own = reader.start(restart);
  await reader.untilReady(own);
  expect(own.output()).not.toContain('.demo');
  expect(origin.requests.length).toBeGreaterThan(1);
});

test.skipIf(!hasPrograms)('the guide does what it shows', async () => {
  const reader = await startReader();
  const shownBy = (text) => comparable(reader.localize(text));
  // Other versions word their progress differently, so there only the exit code counts.
  const isOpensslOfGuide = execFileSync('openssl', ['version'], { encoding: 'utf8' }).startsWith('OpenSSL 3.0.');
  const terminals = [];

  async function leaveRunning({ command, shown }) {
    const terminal = reader.start(command);
    terminals.push(terminal);
    // The two CAs load at the same time, so their lines come in either order, with a warning if the root is second.
    const expected = expect.arrayContaining(shownBy(shown));
    await expect.poll(() => comparable(terminal.output()), { message: command }).toEqual(expected);
  }

  async function type({ command, shown }) {
    const { code, output } = await reader.run(command);
    const isOpenssl = /\bopenssl /.test(command);
    if (isOpenssl) expect(code, `${command}\n${output}`).toBe(0);
    if (!isOpenssl || isOpensslOfGuide) expect(comparable(output), command).toEqual(shownBy(shown));
  }

  for (const block of blocksOf('docs/getting-started.md')) {
    const { prose, language, text } = block;
    if (prose.includes('Press Ctrl-C')) await Promise.all(terminals.map(({ stop }) => stop()));

    if (language === 'console') {
      for (const step of commandsOf(block)) await (prose.includes('leave this running') ? leaveRunning : type)(step);
    } else if (language === 'js') {
      reader.save(prose.match(/Save this as `(.+?)`/)[1], text);
    } else if (language === 'text') {
      await expect.poll(() => comparable(terminals.at(-1).output()).at(-1)).toBe(text.trim());
    } else if (language) {
      // The tests have been built already. Any other block of this kind would go untested.
      expect(text).toBe('npm run build\n');
    }
  }
  expect(terminals).toHaveLength(2);
});
