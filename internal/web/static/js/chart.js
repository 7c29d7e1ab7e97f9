// Traffic over time.

/** @import {Sample, Snapshot} from './types.js' */

import { h } from './dom.js';
import { clock, rate } from './format.js';
import { empty } from './parts.js';

const MARGIN = { left: 66, right: 10, top: 10, bottom: 24 };
const HOUR = 3_600_000;
const MAX_POINTS = 150;
const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

/** @typedef {'cross_host_rate' | 'baseline_rate' | 'planned_rate'} Field */

/** @param {Sample} sample */
const timeOf = (sample) => Date.parse(sample.time);

/**
 * @param {Sample[]} series
 * @param {number | null} time null for the newest
 */
function indexAt(series, time) {
  if (time === null) return series.length - 1;
  const distances = series.map((sample) => Math.abs(timeOf(sample) - time));
  return distances.indexOf(Math.min(...distances));
}

/**
 * The moment under a pointer.
 * @param {Sample[]} series
 * @param {number} x
 * @param {number} width
 */
export function timeAt(series, x, width) {
  const first = timeOf(series[0]), last = timeOf(series[series.length - 1]);
  return first + ((x - MARGIN.left) / (width - MARGIN.left - MARGIN.right)) * (last - first);
}

/**
 * The moment of the sample beside that at time.
 * @param {Sample[]} series
 * @param {number | null} time
 * @param {number} step
 */
export const timeBeside = (series, time, step) =>
  timeOf(series[Math.min(Math.max(indexAt(series, time) + step, 0), series.length - 1)]);

/**
 * The snapshot with only the last hours of its series.
 * @param {Snapshot} snapshot
 * @param {number} hours
 * @returns {Snapshot}
 */
export function recent(snapshot, hours) {
  const { series } = snapshot;
  return { ...snapshot, series: averaged(series.filter((sample) => age(sample, series) <= hours * HOUR)) };
}

/**
 * @param {Sample} sample
 * @param {Sample[]} series
 */
const age = (sample, series) => timeOf(series[series.length - 1]) - timeOf(sample);

/**
 * Averages more samples than can be told apart. The buckets are fixed in time, so the curve holds still.
 * @param {Sample[]} series
 */
function averaged(series) {
  if (series.length <= MAX_POINTS) return series;
  const bucket = 2 ** Math.ceil(Math.log2(age(series[0], series) / MAX_POINTS));
  return [...Map.groupBy(series, (sample) => Math.floor(timeOf(sample) / bucket)).values()].map((samples) => {
    const mean = { ...samples[samples.length - 1] };
    for (const field of /** @type {Field[]} */ (['cross_host_rate', 'baseline_rate', 'planned_rate'])) {
      mean[field] = samples.reduce((sum, sample) => sum + sample[field], 0) / samples.length;
    }
    return mean;
  });
}

/**
 * The choice of how far back to look, once there is more than an hour to look at.
 * @param {Snapshot} snapshot
 * @param {number} chosen
 */
export function ranges({ series }, chosen) {
  if (!series.length || age(series[0], series) <= HOUR) return null;
  return Object.entries({ '1h': 1, '24h': 24, All: Infinity }).map(([name, hours]) =>
    h('button', { 'data-action': 'range', 'data-id': hours, 'aria-pressed': String(hours === chosen) }, name));
}

/** @param {number} highest */
function rateTicks(highest) {
  const rough = Math.max(highest, 4) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  return Array.from({ length: Math.ceil((rough * 4) / step) + 1 }, (_, i) => i * step);
}

/**
 * Round moments of local time.
 * @param {number} first
 * @param {number} last
 * @param {number} most
 */
function timeTicks(first, last, most) {
  const rough = (last - first) / 1000 / most;
  const step = 1000 * (TICK_SECONDS.find((seconds) => seconds >= rough) ?? Math.ceil(rough / 86400) * 86400);
  const zone = new Date(last).getTimezoneOffset() * 60_000;
  const ticks = [];
  for (let time = Math.ceil((first - zone) / step) * step + zone; time <= last; time += step) {
    ticks.push({ time, text: clock(new Date(time), step < 60_000) });
  }
  return ticks;
}

/**
 * The lines worth drawing: one that never leaves the actual traffic would only hide it.
 * @param {Snapshot} snapshot
 */
function linesOf({ series, status }) {
  /** @param {Field} field */
  const differs = (field) => series.some((sample) => Math.abs(sample[field] - sample.cross_host_rate) > sample.cross_host_rate / 200);
  return /** @type {{field: Field, kind: string, name: string}[]} */ ([
    { field: 'cross_host_rate', kind: 'cross', name: 'Actual' },
    { field: 'baseline_rate', kind: 'baseline', name: 'Without Huddle' },
    { field: 'planned_rate', kind: 'planned', name: status.mode === 'dry-run' ? 'If the plan ran' : 'After the plan' },
  ]).filter((line) => line.kind === 'cross' || differs(line.field));
}

/**
 * The legend, with the values at the cursor.
 * @param {Snapshot} snapshot
 * @param {number | null} cursor
 */
export function readout(snapshot, cursor) {
  if (snapshot.series.length < 2) return null;
  const shown = snapshot.series[indexAt(snapshot.series, cursor)];
  return [
    ...linesOf(snapshot).map((line) => h('li', {},
      h('span.muted', {}, h('i.stroke', { class: line.kind }), line.name), h('strong', {}, rate(shown[line.field])))),
    h('li.moment.muted', {}, clock(new Date(shown.time))),
  ];
}

/**
 * @param {Snapshot} snapshot
 * @param {number | null} cursor
 * @param {number} width
 * @param {number} height
 */
export function chart(snapshot, cursor, width, height) {
  const { series } = snapshot, lines = linesOf(snapshot);
  if (series.length < 2) return empty('Nothing to draw yet', 'The chart begins after the first few reports.');
  const first = timeOf(series[0]), last = timeOf(series[series.length - 1]);
  const rates = rateTicks(Math.max(...lines.map((line) => Math.max(...series.map((sample) => sample[line.field])))));
  const right = width - MARGIN.right, bottom = height - MARGIN.bottom;
  /** @param {number} time */
  const x = (time) => MARGIN.left + ((time - first) / (last - first || 1)) * (right - MARGIN.left);
  /** @param {number} value */
  const y = (value) => bottom - (value / rates[rates.length - 1]) * (bottom - MARGIN.top);
  /** @param {(sample: Sample) => number} value */
  const points = (value) => series.map((sample) => `${x(timeOf(sample)).toFixed(1)} ${y(value(sample)).toFixed(1)}`);
  const actual = points((sample) => sample.cross_host_rate);
  const unsaved = points((sample) => Math.max(sample.baseline_rate, sample.cross_host_rate));

  const index = indexAt(series, cursor), shown = series[index], at = x(timeOf(shown));
  const moment = clock(new Date(shown.time));
  return h('svg.plot', {
    width, height, tabindex: 0, role: 'slider', 'aria-label': 'Traffic between hosts over time',
    'aria-valuemin': 0, 'aria-valuemax': series.length - 1, 'aria-valuenow': index,
    'aria-valuetext': `${moment}: ${lines.map((line) => `${line.name} ${rate(shown[line.field])}`).join(', ')}`,
  },
    rates.map((value) => h('g', {},
      h('path.grid', { d: `M${MARGIN.left} ${Math.round(y(value)) + 0.5}H${right}` }),
      h('text.rate', { x: MARGIN.left - 8, y: y(value) }, value ? rate(value) : '0'))),
    timeTicks(first, last, Math.max(width / 110, 2)).filter((tick) => x(tick.time) < right - 16)
      .map((tick) => h('text.time', { x: x(tick.time), y: height - 6 }, tick.text)),
    h('path.area.cross', { d: `M${MARGIN.left} ${bottom}L${actual.join('L')}V${bottom}z` }),
    h('path.area.saved', { d: `M${[...unsaved, ...actual.toReversed()].join('L')}z` }),
    lines.toReversed().map((line) => h('path.curve', { class: line.kind, d: `M${points((sample) => sample[line.field]).join('L')}` })),
    cursor !== null && h('path.cursor', { d: `M${at} ${MARGIN.top}V${bottom}` }),
    lines.toReversed().map((line) => h('circle', { class: line.kind, cx: at, cy: y(shown[line.field]), r: 3.5 })));
}
