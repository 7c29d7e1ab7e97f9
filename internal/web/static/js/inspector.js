// The panel beside the map: a VM's explanation, a host, what a search has found, or the loudest talkers.

/** @import {Content} from './dom.js' */
/** @import {Explanation, Snapshot, State, VM} from './types.js' */

import { h } from './dom.js';
import { byName, bytes, count, number, percent, rate, share, span } from './format.js';
import { badge, capacity, coreMeter, empty, hostLink, matches, matchesVM, meter, vmLink } from './parts.js';
import { MAX_LINKS } from './wires.js';

const MAX_FOUND = 30;
const MAX_RANKED = 4;

/** @type {Record<string, string>} */
const VERDICTS = { planned: 'move planned', rule: 'held by a rule', cooldown: 'cooling down' };

/**
 * @param {State} state
 * @param {Snapshot} snapshot
 */
export function inspector({ choice, explanation, query }, snapshot) {
  if (choice?.kind === 'host') return hostPanel(choice.id, snapshot);
  if (choice && explanation && typeof explanation !== 'string') return vmPanel(explanation);
  if (choice) {
    const name = snapshot.vms.find((vm) => vm.uuid === choice.id)?.name ?? choice.id;
    return [heading(name), h('p.muted', {}, explanation ? `No explanation: ${explanation}.` : 'Asking the brain…')];
  }
  return query ? found(query, snapshot) : overview(snapshot);
}

/** @param {string} title */
const heading = (title) => h('header', {},
  h('h2', { id: 'inspector-title', tabindex: -1 }, title),
  h('button.button.icon', { 'data-action': 'close', 'aria-label': 'Close (Escape)' }, '×'));

/**
 * @param {string} title
 * @param {Content[]} rows
 */
const section = (title, rows) =>
  rows.length > 0 && h('section', { key: title }, h('h3', {}, title), h('ul.rows', {}, ...rows));

/**
 * @param {string} key
 * @param {Content} name
 * @param {string} value
 * @param {Content} [bar]
 */
const row = (key, name, value, bar) => h('li', { key }, h('span.name', {}, name), h('span.amount', {}, value), bar);

/** @param {VM[]} vms */
function vmRows(vms, withHosts = true) {
  const loudest = Math.max(...vms.map((vm) => vm.cross_host_rate));
  return vms.map((vm) => row(vm.uuid, [vmLink(vm.uuid, vm.name), withHosts && h('span.muted', {}, vm.host)],
    rate(vm.cross_host_rate), meter(share(vm.cross_host_rate, loudest), 'cross')));
}

/** @param {VM[]} vms */
const loudestFirst = (vms) => vms.toSorted((a, b) => b.cross_host_rate - a.cross_host_rate || byName(a.name, b.name));

/** @param {Snapshot} snapshot */
function overview({ vms, links, status }) {
  const talkers = loudestFirst(vms.filter((vm) => vm.cross_host_rate >= 1)).slice(0, MAX_RANKED);
  return [
    h('header', {}, h('h2', {}, 'What crosses the network')),
    talkers.length ? h('p.muted', {}, 'Choose a VM to see why it is where it is.')
      : empty('Nothing', 'No traffic between VMs is seen to cross hosts.'),
    section('Loudest VMs', vmRows(talkers)),
    section('Heaviest links', links.filter((link) => link.rate >= 1).slice(0, MAX_RANKED).map((link) =>
      row(`${link.a} ${link.b}`, [hostLink(link.a), h('span.muted', {}, '↔'), hostLink(link.b)],
        rate(link.rate), meter(share(link.rate, links[0].rate), 'cross')))),
    status.policy_note && h('p.muted.note', {}, `Policy ${status.policy}: ${status.policy_note}`),
  ];
}

/**
 * @param {string} query
 * @param {Snapshot} snapshot
 */
function found(query, snapshot) {
  /** @type {(a: {name: string}, b: {name: string}) => number} */
  const closest = (a, b) => a.name.length - b.name.length || byName(a.name, b.name);
  const hosts = snapshot.status.hosts.filter((host) => matches(query, host.name)).sort(closest);
  const vms = snapshot.vms.filter((vm) => matchesVM(query, vm)).sort(closest);
  const shortened = hosts.length > MAX_FOUND || vms.length > MAX_FOUND;
  return [
    h('header', {}, h('h2', {}, `Found ${count(vms.length, 'VM')} and ${count(hosts.length, 'host')}`)),
    !hosts.length && !vms.length && empty('No match', 'Try a part of a name, or a whole UUID.'),
    section('Hosts', hosts.slice(0, MAX_FOUND).map((host) => row(host.name, hostLink(host.name), count(host.vms, 'VM')))),
    section('VMs, with their cross-host traffic', vmRows(vms.slice(0, MAX_FOUND))),
    shortened && h('p.muted.note', {}, 'Type more to narrow the list.'),
  ];
}

/**
 * @param {string} name
 * @param {Snapshot} snapshot
 */
function hostPanel(name, { status, vms, links }) {
  const host = status.hosts.find((candidate) => candidate.name === name);
  if (!host) return [heading(name), h('p.muted', {}, 'This host has left the cluster.')];
  const own = links.filter((link) => link.a === name || link.b === name).slice(0, MAX_LINKS);
  return [
    heading(name),
    h('p', {}, badge(host.state), host.note && ` ${host.note}`),
    section('Load', [
      row('cores', 'Cores', `${host.used_cores} of ${capacity(host)}`, coreMeter(host)),
      row('memory', 'Memory', `${bytes(host.used_memory_bytes)} of ${bytes(host.memory_bytes)}`,
        meter(share(host.used_memory_bytes, host.memory_bytes), 'plain')),
      row('cpu', 'CPU busy', percent(host.cpu_busy), meter(host.cpu_busy, 'plain')),
      row('engine', `Capture: ${host.engine || 'unknown'}`, `${number(host.dropped_frames)} frames dropped`),
    ]),
    host.engine_note && h('p.muted.note', {}, host.engine_note),
    section('Heaviest links', own.map((link) => {
      const other = link.a === name ? link.b : link.a;
      return row(other, hostLink(other), rate(link.rate), meter(share(link.rate, own[0].rate), 'cross'));
    })),
    section('VMs, with their cross-host traffic', vmRows(loudestFirst(vms.filter((vm) => vm.host === name)), false)),
  ];
}

/**
 * @param {string} label
 * @param {string} value
 */
const stat = (label, value) => h('li', {}, h('strong', {}, value), h('span.muted', {}, label));

/** @param {Explanation} e */
function vmPanel(e) {
  const { vm } = e;
  /** @param {string} text */
  const line = (text) => h('li', {}, h('span.prose', {}, text));
  return [
    heading(vm.name),
    h('p.muted', {}, `${count(vm.vcpus, 'vCPU')} · ${bytes(vm.memory_bytes)}${vm.tenant ? ` · tenant ${vm.tenant}` : ''} · on `,
      hostLink(vm.host)),
    h('div.verdict', {}, badge(e.verdict, VERDICTS[e.verdict]), h('p', {}, e.why)),
    e.best_host && e.best_host !== vm.host && h('section', {}, h('h3', {}, `Best off on ${e.best_host}`), h('ul.stats', {},
      stat('Would save', rate(e.saving_rate)), stat('Costs', bytes(e.cost_bytes)),
      stat('Pays back in', e.payback_seconds ? span(e.payback_seconds) : '–'))),
    section('Top peers', e.peers.map((peer) => row(peer.uuid,
      [vmLink(peer.uuid, peer.name), h('span.muted', {}, peer.other_tenant ? `${peer.host}, other tenant` : peer.host)],
      rate(peer.rate), meter(share(peer.rate, e.peers[0].rate), peer.host === vm.host ? 'good' : 'cross')))),
    section('All its traffic', [
      row('cross', 'With other hosts', rate(vm.cross_host_rate)),
      row('same', 'Within its host', rate(vm.same_host_rate)),
    ]),
    section('Cannot move now', vm.held && !e.why.includes(vm.held) ? [line(vm.held)] : []),
    section('Rules', e.rules.map(line)),
    section('Traffic that is not seen', e.blind.map(line)),
    h('p.muted.note', {}, vm.uuid),
  ];
}
