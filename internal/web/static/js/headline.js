// The four figures at the top.

/** @import {Content} from './dom.js' */
/** @import {Snapshot, Status} from './types.js' */

import { h } from './dom.js';
import { byteParts, bytes, count, number, percent, share, span } from './format.js';
import { capacity } from './parts.js';

/**
 * @param {string} label
 * @param {string[]} value a number and its unit
 * @param {string} note
 * @param {Content} [extra]
 */
const figure = (label, [amount, unit], note, extra) =>
  h('div.card.figure', {}, h('h2', {}, label), h('p.value', {}, amount, h('small', {}, ` ${unit}`), extra), h('p.muted', {}, note));

/** @param {number} value */
function rateParts(value) {
  const [amount, unit] = byteParts(value);
  return [amount, `${unit}/s`];
}

/**
 * @param {number} from
 * @param {number} to
 * @param {string} suffix
 */
function change(from, to, suffix) {
  const fall = share(from - to, from);
  return Math.abs(fall) >= 0.005 &&
    h('span.badge', { class: fall > 0 ? 'good' : 'warn' }, `${fall > 0 ? '−' : '+'}${percent(Math.abs(fall))}${suffix}`);
}

/** @param {Status} status */
function saved({ mode, traffic }) {
  if (mode === 'dry-run') {
    const estimate = traffic.dry_run_saved_bytes;
    return figure('Would have saved', byteParts(estimate),
      estimate < 0 ? 'An estimate: the moves would not have paid back yet' : 'An estimate, had the planned moves run');
  }
  if (!traffic.migration_bytes && !traffic.saved_bytes) return figure('Saved so far', byteParts(0), 'No VM has been moved yet');
  const spent = `${bytes(traffic.migration_bytes)} of migrations`;
  return figure('Saved so far', byteParts(traffic.saved_bytes),
    traffic.saved_bytes < 0 ? `${spent}, not yet paid back` : `Net of ${spent}`);
}

/** @param {Snapshot} snapshot */
export function headline({ status, plan }) {
  const { cross_host_rate: cross, same_host_rate: same, planned_rate: planned, baseline_rate: baseline } = status.traffic;
  const free = status.hosts.reduce((sum, host) => sum + Math.max(capacity(host) - host.used_cores, 0), 0);
  const unready = status.hosts.filter((host) => host.state !== 'ready').length;
  const payback = plan.payback_seconds ? `, paid back in ${span(plan.payback_seconds)}` : '';
  return [
    figure('Cross-host traffic now', rateParts(cross),
      cross + same > 0 ? `${percent(share(cross, cross + same))} of all traffic between VMs` : 'No traffic between VMs is seen',
      change(baseline, cross, ' by moves')),
    figure(status.mode === 'dry-run' ? 'If the plan ran' : 'After the plan', rateParts(planned),
      plan.moves.length ? `${count(plan.moves.length, 'move')}${payback}` : 'No move is planned',
      change(cross, planned, '')),
    saved(status),
    figure('Cluster', [number(status.vms), `${status.vms === 1 ? 'VM' : 'VMs'} on ${count(status.hosts.length, 'host')}`],
      `${count(free, 'core')} free${unready ? ` · ${count(unready, 'host')} not ready` : ''}`),
  ];
}
