// The plan and the history.

/** @import {Content} from './dom.js' */
/** @import {Move, Plan, Snapshot} from './types.js' */

import { h } from './dom.js';
import { bytes, clock, count, percent, rate, share, span } from './format.js';
import { badge, empty, meter, route, vmLink } from './parts.js';

const MAX_ROWS = 200;
const NONE = '–';

/** @typedef {{title: string, cell: (move: Move) => Content, kind?: string}} Column */

/** @type {Column} */
const VM = { title: 'VM', kind: 'lead', cell: (move) => vmLink(move.uuid, move.vm) };

/** @type {Column} */
const ROUTE = { title: 'Move', cell: route };

/**
 * @param {string} name
 * @param {Column[]} columns
 * @param {Move[]} moves
 */
const table = (name, columns, moves) =>
  h('div.scroll', { key: name }, h('table', { 'aria-label': name },
    h('thead', {}, h('tr', {}, columns.map((column) => h('th', { class: column.kind, scope: 'col' }, column.title)))),
    moves.map((move) => h('tbody', { key: `${move.uuid} ${move.to} ${move.ended}` },
      h('tr', {}, columns.map((column) => h('td', { class: column.kind, 'data-title': column.title }, column.cell(move)))),
      h('tr', {}, h('td.reason', { colspan: columns.length }, [move.reason, move.detail].filter(Boolean).join('; ')))))));

/** @param {Plan} plan */
function totals(plan) {
  const saving = ` · ${plan.saving_rate <= -1 ? 'adds' : 'saves'} ${rate(Math.abs(plan.saving_rate))}`;
  return `${count(plan.moves.length, 'move')}${saving} · costs ${bytes(plan.cost_bytes)}`;
}

/**
 * @param {Snapshot} snapshot
 * @param {boolean} live
 */
export function planPanel({ plan, status }, live) {
  const dry = status.mode === 'dry-run';
  /** @type {Column[]} */
  const columns = [
    VM, ROUTE,
    { title: dry ? 'Would save' : 'Saves', kind: 'number', cell: (move) => (Math.abs(move.saving_rate) >= 1 ? rate(move.saving_rate) : NONE) },
    { title: 'Cost', kind: 'number', cell: (move) => bytes(move.cost_bytes) },
    { title: 'Pays back', kind: 'number', cell: (move) => (move.payback_seconds ? span(move.payback_seconds) : NONE) },
    {
      title: 'State',
      cell: (move) => (move.state === 'running'
        ? h('span.progress', {}, meter(move.progress ?? 0, 'plan'), percent(move.progress ?? 0)) : badge(move.state)),
    },
  ];
  const any = plan.moves.length > 0;
  return [
    h('header', {}, h('h2', {}, 'Plan'), h('span.muted', {}, any && totals(plan)),
      plan.needs_approval && h('button.button.primary', { id: 'approve', 'data-action': 'approve', 'aria-disabled': !live && 'true' }, 'Approve…')),
    any ? table('Planned moves', columns, plan.moves.slice(0, MAX_ROWS))
      : empty('No move is planned', 'Huddle moves a VM only when the saving pays for the move.'),
    plan.moves.length > MAX_ROWS && foot(`These are the first ${MAX_ROWS}; “huddle plan” lists all.`),
    any && dry && foot('This is a dry run: none of these moves will happen.'),
    plan.needs_approval && plan.expires && foot(`Unless approved, this plan expires at ${clock(new Date(plan.expires))}.`),
    plan.skipped.length > 0 && h('details', {}, h('summary', {}, `${count(plan.skipped.length, 'move')} wanted, but not in this plan`),
      table('Skipped moves', [VM, ROUTE], plan.skipped.slice(0, MAX_ROWS))),
  ];
}

/** @param {string} text */
const foot = (text) => h('p.muted.note', {}, text);

/**
 * What an operator confirms. It is drawn once, so it cannot change under their hand.
 * @param {Plan} plan
 */
export const approval = (plan) => [
  h('p.muted', {}, `${totals(plan)}. The brain checks each again before it starts.`),
  h('ul.rows.scroll', {}, plan.moves.map((move) => h('li', {}, h('span.prose', {}, move.vm), route(move)))),
];

/** @param {Move} move */
function miss(move) {
  if (move.state !== 'done' || !move.sent_bytes || !move.cost_bytes) return NONE;
  const error = share(move.sent_bytes, move.cost_bytes) - 1;
  return Math.abs(error) < 0.005 ? '0%' : `${error < 0 ? '−' : '+'}${percent(Math.abs(error))}`;
}

/** @type {Column[]} */
const HISTORY = [
  VM, ROUTE,
  { title: 'Outcome', cell: (move) => badge(move.state) },
  { title: 'Predicted cost', kind: 'number', cell: (move) => bytes(move.cost_bytes) },
  { title: 'Actual cost', kind: 'number', cell: (move) => (move.sent_bytes ? bytes(move.sent_bytes) : NONE) },
  { title: 'Difference', kind: 'number', cell: miss },
  {
    title: 'Took', kind: 'number',
    cell: ({ started, ended }) => (started && ended ? span((Date.parse(ended) - Date.parse(started)) / 1000) : NONE),
  },
  { title: 'Ended', kind: 'number', cell: (move) => (move.ended ? clock(new Date(move.ended)) : NONE) },
];

/**
 * @param {Snapshot} snapshot
 * @param {number} limit
 */
export function historyPanel({ history, status }, limit) {
  const summary = status.mode === 'dry-run' ? 'A dry run only notes its moves' : `${status.moves.done} done · ${status.moves.failed} failed`;
  const full = history.length >= limit;
  return [
    h('header', {}, h('h2', {}, 'History'), h('span.muted', {}, summary)),
    history.length ? table('Moves that have ended', HISTORY, history)
      : empty('No move has ended yet', 'Each will be listed here with its predicted and its actual cost.'),
    full && limit < MAX_ROWS && h('p.note', {}, h('button.link', { 'data-action': 'older' }, 'Show older moves')),
    full && limit >= MAX_ROWS && foot('“huddle history --limit N” goes further back.'),
  ];
}
