// The hosts with their VMs. A few hosts get cards, in one or two rows along a channel that the traffic
// runs in; many get tiles. A VM is named where there is room, and is a square where there is not.

/** @import {Host, Move, Snapshot, State, VM} from './types.js' */

import { h } from './dom.js';
import { byName, count, number, percent, rate } from './format.js';
import { badge, capacity, coreMeter, empty, heatScale, matches, matchesVM, tone } from './parts.js';
import { MAX_LINKS } from './wires.js';

const MIN_CARD_WIDTH = 140;
const MAX_CARD_COLUMNS = 6;
const MAX_NAMED_VMS = 200;
const MIN_TILE_WIDTH = 90;
const MAX_LARGE_TILES = 30;
const MAX_TILES = 200;

/**
 * @typedef {object} Scene
 * @property {'row' | 'rows' | 'tiles'} layout
 * @property {number} columns
 * @property {number} tileWidth
 * @property {boolean} named whether there is room for the names of VMs
 * @property {number} square the side of a VM that has no room for its name
 * @property {(host: string) => string} shortName
 * @property {Host[]} hosts those that are drawn
 * @property {Map<string, VM[]>} guests
 * @property {string | undefined} focus the host whose traffic alone is drawn
 * @property {(host: string) => boolean} isLit false for a host that has nothing to do with the search or the choice
 */

/**
 * @param {State} state
 * @param {Snapshot} snapshot
 * @param {number} width
 * @returns {Scene}
 */
export function arrange(state, snapshot, width) {
  const all = snapshot.status.hosts;
  const guests = Map.groupBy(snapshot.vms, (vm) => vm.host);
  const fit = Math.min(Math.floor(width / MIN_CARD_WIDTH), MAX_CARD_COLUMNS);
  const layout = all.length > 2 * fit ? 'tiles' : all.length <= Math.min(fit, 4) ? 'row' : 'rows';
  const { choice } = state;
  const focus = choice?.kind === 'host' ? choice.id : snapshot.vms.find((vm) => vm.uuid === choice?.id)?.host;
  const lit = litHosts(state, snapshot, focus);
  /** @param {string} host */
  const isLit = (host) => !lit || lit.has(host);
  const shortName = withoutSharedDomain(all);
  const longest = Math.max(...all.map((host) => shortName(host.name).length));
  const large = all.length <= MAX_LARGE_TILES && fit > 2;
  return {
    layout, guests, focus, isLit, shortName,
    named: layout !== 'tiles' && all.every((host) => host.vms * all.length <= MAX_NAMED_VMS),
    square: large ? 15 : 9,
    tileWidth: Math.min(Math.max(7 * longest + 14, large ? MIN_CARD_WIDTH : MIN_TILE_WIDTH), 2 * MIN_TILE_WIDTH),
    columns: layout === 'row' ? all.length : Math.ceil(all.length / 2),
    hosts: mostTelling(snapshot, isLit, focus).toSorted((a, b) => byName(a.name, b.name)),
  };
}

/**
 * The peers of the chosen VM, but for those of a mere trickle.
 * @param {State['explanation']} explanation
 */
function mainPeers(explanation) {
  const peers = explanation && typeof explanation !== 'string' ? explanation.peers : [];
  return peers.filter((peer) => peer.rate >= peers[0].rate / 20);
}

/** @param {Host[]} hosts */
function withoutSharedDomain(hosts) {
  const domain = /\.\D.*/.exec(hosts[0]?.name ?? '')?.[0];
  const shared = domain && hosts.every((host) => host.name.endsWith(domain));
  /** @param {string} name */
  return (name) => (shared ? name.slice(0, -domain.length) : name);
}

/**
 * @param {State} state
 * @param {Snapshot} snapshot
 * @param {string | undefined} focus
 */
function litHosts({ query, choice, explanation }, { status, vms, links, plan }, focus) {
  if (choice?.kind === 'vm') {
    const peers = mainPeers(explanation);
    const moves = plan.moves.filter((move) => move.uuid === choice.id);
    return focus ? new Set([focus, ...peers.map((peer) => peer.host), ...moves.map((move) => move.to)]) : null;
  }
  if (focus) {
    const talks = links.map((link) => [link.a, link.b]).filter((ends) => ends.includes(focus)).slice(0, MAX_LINKS);
    const moves = plan.moves.map((move) => [move.from, move.to]).filter((ends) => ends.includes(focus));
    return new Set([focus, ...talks.flat(), ...moves.flat()]);
  }
  if (!query) return null;
  return new Set([
    ...status.hosts.map((host) => host.name).filter((name) => matches(query, name)),
    ...vms.filter((vm) => matchesVM(query, vm)).map((vm) => vm.host),
  ]);
}

/**
 * Of more hosts than can be read, keeps those that are sought, troubled, moving VMs or loudest.
 * @param {Snapshot} snapshot
 * @param {(host: string) => boolean} isLit
 * @param {string | undefined} focus
 */
function mostTelling({ status, links, plan }, isLit, focus) {
  if (status.hosts.length <= MAX_TILES) return status.hosts;
  const inOrder = [...new Set([
    ...(focus ? [focus] : []),
    ...status.hosts.filter((host) => host.state !== 'ready').map((host) => host.name),
    ...plan.moves.flatMap((move) => [move.from, move.to]),
    ...links.flatMap((link) => [link.a, link.b]),
    ...status.hosts.map((host) => host.name),
  ])];
  const kept = new Set(inOrder.filter(isLit).slice(0, MAX_TILES));
  return status.hosts.filter((host) => kept.has(host.name));
}

/**
 * @param {Scene} scene
 * @param {Snapshot} snapshot
 */
export function mapNote(scene, { status, links }) {
  if (scene.hosts.length < status.hosts.length) {
    return `${scene.hosts.length} of ${count(status.hosts.length, 'host')}; search for any other`;
  }
  if (scene.focus) return `Traffic of ${scene.focus}`;
  return links.length > MAX_LINKS ? `The ${MAX_LINKS} heaviest links; choose a host for its own` : '';
}

/**
 * @param {Scene} scene
 * @param {State} state
 * @param {Snapshot} snapshot
 */
export function hostCards(scene, { query, choice, explanation }, { status, vms, plan }) {
  if (!status.hosts.length) {
    return empty('No agent has reported yet', 'Start ', h('code', {}, 'huddle-agent'), ' on each host. ',
      h('code', {}, 'huddle doctor'), ' there says what is missing.');
  }
  const { named } = scene, roomy = scene.layout !== 'tiles';
  const heat = heatScale(vms);
  const moveOf = new Map(plan.moves.toReversed().map((move) => [move.uuid, move]));
  const arrivals = Map.groupBy(moveOf.values(), (move) => move.to);
  const peers = new Set(mainPeers(explanation).map((peer) => peer.uuid));

  /** @param {VM} vm */
  function chip(vm) {
    const move = moveOf.get(vm.uuid);
    const chosen = choice?.kind === 'vm' && choice.id === vm.uuid;
    const faded = choice?.kind === 'vm' ? !chosen && !peers.has(vm.uuid)
      : !choice && !matchesVM(query, vm) && !matches(query, vm.host);
    const label = `${vm.name}: ${count(vm.vcpus, 'vCPU')}, ${rate(vm.cross_host_rate)} across hosts` +
      (move ? `, move to ${move.to} ${move.state}` : '');
    // A square is too small to aim at by keyboard; its host's panel lists the VMs instead.
    return h('button.vm', {
      key: vm.uuid, 'data-action': 'vm', 'data-id': vm.uuid, 'data-rove': named, tabindex: -1,
      title: label, 'aria-label': label, 'aria-current': chosen && 'true',
      class: [heat(vm), move && 'leaving', move?.state, faded && 'faded'].filter(Boolean).join(' '),
    }, named && h('span', {}, vm.name), named && move && h('b', {}, departure(move)));
  }

  /** @param {Move} move */
  const ghost = (move) => h('span.vm.ghost', {
    key: move.uuid, title: `${move.vm} is to come from ${move.from}`,
    class: (choice ? choice.kind === 'vm' && choice.id !== move.uuid : !matches(query, move.vm, move.to)) && 'faded',
  }, named && h('span', {}, move.vm));

  return scene.hosts.map((host) => {
    const free = capacity(host) - host.used_cores;
    const room = free < 0 ? `${number(-free)} over` : roomy ? `${free} of ${capacity(host)} cores free` : `${free} free`;
    const label = `${host.name}: ${host.state}, ${count(host.vms, 'VM')}, ${host.used_cores} of ${capacity(host)} cores used`;
    return h('div.host', {
      key: host.name, 'data-host': host.name,
      class: [`is-${tone(host.state)}`, !scene.isLit(host.name) && 'faded', host.name === scene.focus && 'focus'].filter(Boolean).join(' '),
    },
    h('button.host-head', { 'data-action': 'host', 'data-id': host.name, 'data-rove': true, tabindex: -1, title: label, 'aria-label': label },
      h('strong', {}, scene.shortName(host.name)), roomy && host.state !== 'ready' && badge(host.state),
      h('span.room', {}, roomy || host.state === 'ready' ? room : host.state), coreMeter(host)),
    h('div.guests', {},
      (scene.guests.get(host.name) ?? []).toSorted((a, b) => byName(a.name, b.name)).map(chip),
      arrivals.get(host.name)?.map(ghost)));
  });
}

/** @param {Move} move */
function departure(move) {
  if (move.state === 'in-doubt') return 'in doubt';
  return move.state === 'running' ? `→ ${percent(move.progress ?? 0)}` : '→';
}
