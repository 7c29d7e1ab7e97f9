// Draws traffic and moves between the hosts that map.js has laid out.

/** @import {Scene} from './map.js' */
/** @import {Box, Track} from './tracks.js' */
/** @import {Snapshot, State} from './types.js' */

import { h } from './dom.js';
import { count, rate } from './format.js';
import { alongGutters, inChannel } from './tracks.js';

export const MAX_LINKS = 8;
const MAX_ROUTES = 12;
const LABEL_HEIGHT = 20;
const LABEL_CHAR_WIDTH = 6.6;

/** @typedef {{from: string, to: string, kind: 'traffic' | 'planned' | 'running', width: number, label: string}} Wire */

/**
 * @param {Scene} scene
 * @param {State} state
 * @param {Snapshot} snapshot
 * @param {HTMLElement} map
 */
export function wires(scene, state, snapshot, map) {
  /** @type {Map<string, Box>} */
  const boxes = new Map();
  for (const card of /** @type {NodeListOf<HTMLElement>} */ (map.querySelectorAll('[data-host]'))) {
    boxes.set(card.dataset.host ?? '', {
      left: card.offsetLeft, top: card.offsetTop, width: card.offsetWidth, height: card.offsetHeight,
    });
  }
  const chosen = choose(scene, state, snapshot, boxes);
  const spans = chosen.map((wire) => ({
    from: /** @type {Box} */ (boxes.get(wire.from)), to: /** @type {Box} */ (boxes.get(wire.to)), isMove: wire.kind !== 'traffic',
  }));
  const tracks = scene.layout === 'tiles' ? alongGutters(spans) : inChannel(spans, [...boxes.values()]);
  // No label may cover the name on a tile that is lit.
  const taken = [...boxes].filter(([host]) => scene.layout === 'tiles' && scene.isLit(host))
    .map(([, box]) => ({ ...box, top: box.top + 8, height: 10 }));
  const labelled = scene.layout !== 'tiles' || scene.focus;
  // Wires leave a chosen tile in a bundle, so there each label goes near the far end.
  /** @param {Wire} wire */
  const spots = (wire) => (scene.layout !== 'tiles' ? [0.5, 0.38, 0.62, 0.28, 0.72]
    : [0.22, 0.35, 0.12, 0.5].map((share) => (wire.from === scene.focus ? 1 - share : share)));
  return [
    chosen.map((wire, i) => line(wire, tracks[i], scene.layout === 'tiles')),
    labelled ? chosen.map((wire, i) => label(wire, tracks[i], taken, spots(wire))) : [],
  ].flat();
}

/**
 * @param {Scene} scene
 * @param {State} state
 * @param {Snapshot} snapshot
 * @param {Map<string, Box>} boxes
 * @returns {Wire[]}
 */
function choose({ focus, isLit, layout }, { choice }, { links, plan, status }, boxes) {
  /** @param {string[]} ends */
  const shows = (...ends) => ends.every((end) => boxes.has(end) && isLit(end)) && (!focus || ends.includes(focus));
  // Against the baseline too, so that lines thin out as moves take traffic away.
  const heaviest = Math.max(links[0]?.rate ?? 0, status.traffic.baseline_rate / Math.max(links.length, 3));
  const traffic = links.filter((link) => link.rate >= 1 && shows(link.a, link.b)).slice(0, MAX_LINKS);
  const moves = plan.moves.filter((move) => shows(move.from, move.to) && (choice?.kind !== 'vm' || move.uuid === choice.id));
  const routes = [...Map.groupBy(moves, (move) => JSON.stringify([move.from, move.to])).values()].slice(0, MAX_ROUTES);
  return [
    ...traffic.map((link) => /** @type {Wire} */ ({
      from: link.a, to: link.b, kind: 'traffic', label: rate(link.rate),
      width: 1.2 + (layout === 'tiles' ? 1.4 : 11) * (link.rate / heaviest),
    })),
    ...routes.map((route) => /** @type {Wire} */ ({
      from: route[0].from, to: route[0].to, width: 2,
      kind: route.some((move) => move.state === 'running') ? 'running' : 'planned',
      label: route.length === 1 && route[0].vm.length <= 16 ? route[0].vm : count(route.length, 'VM'),
    })),
  ];
}

/**
 * @param {Wire} wire
 * @param {Track} track
 * @param {boolean} withDots
 */
function line(wire, { path, at, heading }, withDots) {
  const start = at(0), end = at(1);
  const angle = (Math.atan2(heading.y, heading.x) * 180) / Math.PI;
  const isMove = wire.kind !== 'traffic';
  return h('g.wire', { key: JSON.stringify([wire.kind, wire.from, wire.to]), class: wire.kind },
    h('path.line', { d: path, 'stroke-width': wire.width.toFixed(1) }),
    withDots && (isMove ? [start] : [start, end]).map((point) => h('circle', { cx: point.x, cy: point.y, r: 3.8 })),
    isMove && h('path.head', { d: 'M2 0l-9-4.5v9z', transform: `translate(${end.x} ${end.y}) rotate(${angle.toFixed(0)})` }));
}

/**
 * Puts a label on its wire where it covers no other, or leaves it out.
 * @param {Wire} wire
 * @param {Track} track
 * @param {Box[]} taken
 * @param {number[]} spots shares of the wire's length, best first
 */
function label(wire, track, taken, spots) {
  const width = wire.label.length * LABEL_CHAR_WIDTH + 14, height = LABEL_HEIGHT;
  for (const t of spots) {
    const { x, y } = track.at(t);
    const left = x - width / 2, top = y - height / 2;
    const clashes = taken.some((box) =>
      left < box.left + box.width && box.left < left + width && top < box.top + box.height && box.top < top + height);
    if (clashes) continue;
    taken.push({ left, top, width, height });
    return h('g.tag', { class: wire.kind },
      h('rect', { x: left, y: top, width, height, rx: height / 2 }), h('text', { x, y }, wire.label));
  }
  return null;
}
