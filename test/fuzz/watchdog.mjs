// A test cannot time out while a parser spins, and says nothing when it runs out of memory. So a second thread watches
// the input in progress, prints it, and ends the process. Plain JavaScript, because Node runs it as it is.
import { mkdtempSync, writeFileSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Worker, workerData } from 'node:worker_threads';

const MAX_SECONDS = 60;
const MAX_MEMORY_BYTES = 2 * 2 ** 30;
const MAX_PRINTED_BYTES = 8192;
const CHECKS_PER_SECOND = 10;
const [TURN, LABEL_BYTES, INPUT_BYTES] = [0, 1, 2];

export function describeFailure(problem, label, input) {
  if (input.length <= MAX_PRINTED_BYTES) return `${problem}\n${label}\nInput in base64: ${input.toString('base64')}`;
  const file = join(mkdtempSync(join(tmpdir(), 'crld-fuzz-')), 'input');
  writeFileSync(file, input);
  return `${problem}\n${label}\nInput of ${input.length} bytes: ${file}`;
}

export function startWatchdog() {
  const state = new Int32Array(new SharedArrayBuffer(12));
  const memory = new SharedArrayBuffer(8 * 2 ** 20);
  const bytes = Buffer.from(memory);
  const worker = new Worker(new URL(import.meta.url), { workerData: { watched: { state, memory } }, execArgv: [] });
  return {
    watch(label, input) {
      state[LABEL_BYTES] = bytes.write(label);
      state[INPUT_BYTES] = input.copy(bytes, state[LABEL_BYTES]);
      Atomics.add(state, TURN, 1);
    },
    stop: () => worker.terminate(),
  };
}

function keepWatch({ state, memory }) {
  let [turn, checks] = [0, 0];
  setInterval(() => {
    const current = Atomics.load(state, TURN);
    [turn, checks] = [current, current === turn ? checks + 1 : 0];
    const hangs = checks > MAX_SECONDS * CHECKS_PER_SECOND;
    if (!hangs && process.memoryUsage.rss() < MAX_MEMORY_BYTES) return;
    const label = Buffer.from(memory, 0, state[LABEL_BYTES]);
    const input = Buffer.from(memory, label.length, state[INPUT_BYTES]);
    writeSync(2, `${describeFailure(hangs ? 'The parser hangs.' : 'The parser uses over 2 GiB.', label, input)}\n`);
    process.kill(process.pid, 'SIGKILL');
  }, 1000 / CHECKS_PER_SECOND);
}

if (workerData?.watched) keepWatch(workerData.watched);
