// Finds each wire a way between two hosts that covers no other host.

/** @typedef {{x: number, y: number}} Point */
/** @typedef {{left: number, top: number, width: number, height: number}} Box */
/** @typedef {{from: Box, to: Box, isMove: boolean}} Span */
/** @typedef {{path: string, at: (share: number) => Point, heading: Point}} Track */

/** The gap between tiles, as in map.css, and the lanes that it holds. */
const GUTTER = 10;
const LANES = [0, -3, 3];

/** @param {Point} point */
const xy = (point) => `${point.x.toFixed(1)} ${point.y.toFixed(1)}`;

/**
 * Runs wires along the gutters of a grid of tiles.
 * @param {Span[]} spans
 * @returns {Track[]}
 */
export function alongGutters(spans) {
  /** @type {Map<string, number>} */
  const uses = new Map();
  /** @param {string} place */
  const lane = (place) => {
    const before = uses.get(place) ?? 0;
    uses.set(place, before + 1);
    return LANES[before % LANES.length];
  };
  /**
   * Where a wire meets a tile, and where it then turns into the gutter.
   * @param {Box} box
   * @param {'x' | 'y'} axis along which it leaves
   * @param {boolean} forward to the right, or down
   */
  function exit(box, axis, forward) {
    const [start, size, across] = axis === 'x'
      ? [box.left, box.width, box.top + box.height / 2] : [box.top, box.height, box.left + box.width / 2];
    const edge = forward ? start + size : start;
    const middle = edge + (forward ? GUTTER : -GUTTER) / 2;
    const gutter = middle + lane(`${axis} ${Math.round(middle / GUTTER)}`);
    const port = across + 4 * lane(`${axis} ${edge} ${across}`);
    return [edge + (forward ? -2 : 2), gutter].map((along) => (axis === 'x' ? { x: along, y: port } : { x: port, y: along }));
  }
  return spans.map(({ from, to }) => {
    if (from.top === to.top || from.left === to.left) {
      const axis = from.top === to.top ? 'y' : 'x';
      const [start, turn] = exit(from, axis, true), [end] = exit(to, axis, true);
      return polyline([start, turn, { ...end, [axis]: turn[axis] }, end]);
    }
    const out = exit(from, 'x', to.left > from.left), into = exit(to, 'y', from.top > to.top).reverse();
    return polyline([...out, { x: out[1].x, y: into[0].y }, ...into]);
  });
}

/**
 * @param {Point[]} points
 * @returns {Track}
 */
function polyline(points) {
  const lengths = points.slice(1).map((point, i) => Math.hypot(point.x - points[i].x, point.y - points[i].y));
  const total = lengths.reduce((sum, length) => sum + length);
  /** @param {number} distance */
  function after(distance) {
    let i = 0;
    for (; i < lengths.length - 1 && distance > lengths[i]; i++) distance -= lengths[i];
    const share = distance / (lengths[i] || 1), [a, b] = points.slice(i);
    return { x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share };
  }
  let path = `M${xy(points[0])}`, travelled = 0;
  for (let i = 1; i < lengths.length; i++) {
    travelled += lengths[i - 1];
    const radius = Math.min(6, lengths[i - 1] / 2, lengths[i] / 2);
    path += `L${xy(after(travelled - radius))}Q${xy(points[i])} ${xy(after(travelled + radius))}`;
  }
  const [turn, end] = points.slice(-2);
  return { path: `${path}L${xy(end)}`, at: (share) => after(share * total), heading: { x: end.x - turn.x, y: end.y - turn.y } };
}

/**
 * Gives each wire its own place on the edge of a card that faces the channel. One row has traffic above
 * it and moves below; two rows have both between them.
 * @param {Span[]} spans
 * @param {Box[]} cards
 * @returns {Track[]}
 */
export function inChannel(spans, cards) {
  const firstTop = Math.min(...cards.map((card) => card.top));
  const oneRow = cards.every((card) => card.top === firstTop);
  const ends = spans.flatMap(({ from, to, isMove }) => [[from, to], [to, from]].map(([box, far]) => {
    const facing = (oneRow ? isMove : box.top === firstTop) ? 1 : -1;
    const reach = far.left - box.left;
    // Arcs nest, the longest innermost on the card; wires to the other row lie between them.
    const order = far.top === box.top ? Math.sign(reach) * 1e5 - reach : reach;
    return { box, facing, order, x: 0, y: facing > 0 ? box.top + box.height : box.top };
  }));
  for (const edge of Map.groupBy(ends, (end) => `${end.box.left} ${end.y}`).values()) {
    edge.sort((a, b) => a.order - b.order).forEach((end, i) => {
      end.x = end.box.left + (end.box.width * (i + 1)) / (edge.length + 1);
    });
  }
  const widest = Math.max(...cards.map((card) => card.left + card.width));
  return spans.map((span, i) => {
    const a = ends[2 * i], b = ends[2 * i + 1];
    const [least, most] = oneRow && span.isMove ? [26, 76] : [30, 130];
    const depth = a.facing === b.facing ? least + (most - least) * (Math.abs(a.x - b.x) / widest) : Math.abs(a.y - b.y) / 2;
    return bezier(a, { x: a.x, y: a.y + a.facing * depth }, { x: b.x, y: b.y + b.facing * depth }, b);
  });
}

/**
 * @param {...Point} points of a cubic Bézier
 * @returns {Track}
 */
function bezier(...points) {
  const [a, b, c, d] = points;
  /** @param {number} t */
  function at(t) {
    const u = 1 - t;
    /** @param {'x' | 'y'} k */
    const mix = (k) => u * u * u * a[k] + 3 * u * u * t * b[k] + 3 * u * t * t * c[k] + t * t * t * d[k];
    return { x: mix('x'), y: mix('y') };
  }
  const before = at(0.95);
  return { path: `M${xy(a)}C${xy(b)} ${xy(c)} ${xy(d)}`, at, heading: { x: d.x - before.x, y: d.y - before.y } };
}
