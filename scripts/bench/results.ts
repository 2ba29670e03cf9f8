// Turns the samples into medians and ratios, and compares those with the targets.
import { median } from './instruments.js';
import { type Bound, LINES, type Line, type Metric, type Row, SCALING, UNITS } from './rows.js';
import type { Workload } from './workload.js';

export interface Measured {
  readonly workload: Workload;
  readonly repetitions: number;
  readonly rows: readonly Row[];
  readonly samples: ReadonlyMap<Metric, readonly number[]>;
}

export interface Result extends Pick<Line, 'label' | 'metric' | 'unit'> {
  readonly row: Row;
  readonly samples: readonly number[];
  readonly median: number;
  readonly ratio?: { readonly value: number; readonly of: string };
  /** The target applies to the ratio if there is one, and otherwise to the median. */
  readonly target?: Bound & { readonly met: boolean };
}

export interface Table {
  readonly workload: Workload;
  readonly crlSize: number;
  readonly repetitions: number;
  readonly results: readonly Result[];
}

const judge = (value: number, bound: Bound) => ({
  ...bound,
  met: 'atMost' in bound ? value <= bound.atMost : value >= bound.atLeast,
});

const medianOf = ({ samples }: Measured, metric: Metric) => median(samples.get(metric) ?? []);

export function tableOf(measured: Measured): Table {
  const { workload, repetitions, rows } = measured;
  const results = rows.flatMap((row) => LINES[row].flatMap((line) => resultOf(measured, row, line) ?? []));
  return { workload, crlSize: medianOf(measured, 'crl.size'), repetitions, results };
}

function resultOf(measured: Measured, row: Row, line: Line): Result | undefined {
  const { label, metric, unit, ratio, target, targetAt = 1e6 } = line;
  const { entries } = measured.workload;
  const samples = measured.samples.get(metric)?.map((sample) => sample * UNITS[unit](entries));
  if (!samples) return undefined;
  const result = { row, label, metric, unit, samples, median: median(samples) };
  if (ratio && !measured.samples.has(ratio.to)) return result;
  const value = ratio ? medianOf(measured, metric) / medianOf(measured, ratio.to) : result.median;
  const applies = targetAt === 'any' || targetAt === entries;
  return {
    ...result,
    ratio: ratio && { value, of: ratio.of },
    target: target && applies ? judge(value, target) : undefined,
  };
}

/** Divides each result of the larger workload by the same result of the smaller. Empty unless both workloads ran. */
export function scalingOf(all: readonly Measured[]): Result[] {
  const [from, to] = [SCALING.from, SCALING.to].map((name) => all.find(({ workload }) => workload.name === name));
  if (!from || !to) return [];
  return tableOf(to)
    .results.filter(({ metric }) => SCALING.metrics.includes(metric) && from.samples.has(metric))
    .map((result) => {
      const value = medianOf(to, result.metric) / medianOf(from, result.metric);
      return { ...result, ratio: { value, of: SCALING.from }, target: judge(value, SCALING.target) };
    });
}
