// The main file of a probe's process (see probe.ts). The process ends when its parent disconnects or dies.
import type { Call, Reply } from './probe.js';

const loading = import(`./probes/${process.argv[2]}.js`);

async function answer({ name, parameters }: Call): Promise<Reply> {
  try {
    return { result: await (await loading)[name](...parameters) };
  } catch (error) {
    return { error: error instanceof Error ? error : new Error(String(error)) };
  }
}

process.on('message', async (call: Call) => process.send?.(await answer(call)));
process.on('disconnect', () => process.exit());
