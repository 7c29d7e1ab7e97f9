// Small pieces that several panels share.

/** @import {Content} from './dom.js' */
/** @import {Host, Move, VM} from './types.js' */

import { h } from './dom.js';
import { share } from './format.js';

/** @type {Record<string, string>} */
const TONES = {
  ready: 'good', done: 'good', 'well-placed': 'good', automatic: 'good',
  planned: 'plan', running: 'plan', approve: 'plan',
  busy: 'warn', draining: 'warn', frozen: 'warn', 'no-room': 'warn', 'host-unavailable': 'warn',
  silent: 'bad', failed: 'bad', 'in-doubt': 'bad',
};

/** @param {string} state of a host, a move, a verdict or a mode */
export const tone = (state) => TONES[state] ?? 'plain';

/**
 * @param {string} state
 * @param {string} [label]
 */
export const badge = (state, label = state.replaceAll('-', ' ')) => h('span.badge', { class: tone(state) }, label);

/**
 * @param {string} uuid
 * @param {string} name
 */
export const vmLink = (uuid, name) =>
  h('button.link', { key: uuid, 'data-action': 'vm', 'data-id': uuid, title: name }, name);

/** @param {string} name */
export const hostLink = (name) =>
  h('button.link', { key: name, 'data-action': 'host', 'data-id': name, title: name }, name);

/** @param {Move} move */
export const route = (move) => h('span.route', {}, move.from, h('span.muted', {}, ' → '), move.to);

/**
 * @param {number} fraction
 * @param {string} kind its colour
 */
export const meter = (fraction, kind) =>
  h('span.meter', { class: kind, '--share': Math.min(Math.max(fraction, 0), 1).toFixed(3) });

/**
 * @param {string} title
 * @param {...Content} advice
 */
export const empty = (title, ...advice) => h('div.empty', {}, h('strong', {}, title), h('p', {}, ...advice));

/** @param {Host} host */
export const capacity = (host) => host.cores + host.spare_cores;

/** @param {Host} host */
export function coreMeter(host) {
  const used = share(host.used_cores, capacity(host));
  return meter(used, used > 1 ? 'bad' : 'plain');
}

/**
 * Returns what colours a VM: whether it talks across hosts, and how much against the loudest that does.
 * @param {VM[]} vms
 */
export function heatScale(vms) {
  const loudest = vms.reduce((most, vm) => Math.max(most, vm.cross_host_rate), 0);
  /** @param {VM} vm */
  return (vm) => {
    if (vm.cross_host_rate + vm.same_host_rate < 1) return 'idle';
    if (vm.cross_host_rate <= vm.same_host_rate) return 'local';
    const loudness = vm.cross_host_rate / loudest;
    return loudness > 0.6 ? 'far3' : loudness > 0.2 ? 'far2' : 'far1';
  };
}

/**
 * @param {string} query in lower case
 * @param {...string} names
 */
export const matches = (query, ...names) => names.some((name) => name.toLowerCase().includes(query));

/**
 * A search finds a VM by a part of its name, or by its whole UUID.
 * @param {string} query
 * @param {VM} vm
 */
export const matchesVM = (query, vm) => matches(query, vm.name) || vm.uuid === query;
