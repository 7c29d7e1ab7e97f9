// What surrounds the dashboard: the toolbar, the notices, and what stands in when there is nothing to show.

/** @import {State, Status} from './types.js' */

import { h } from './dom.js';
import { clock, count } from './format.js';
import { badge, empty } from './parts.js';
import { isDark } from './theme.js';

const MODES = { 'dry-run': 'Dry run: nothing moves', approve: 'Moves need approval', automatic: 'Automatic' };
const LINKS = { connecting: 'Connecting', live: 'Live', lost: 'Disconnected', locked: 'Locked' };
const GRAVE_ALERTS = ['in-doubt', 'failures', 'store', 'second-brain', 'duplicate-host'];
const OPEN_ALERTS = 2;
const MAX_ALERTS = 200;

/** @param {State} state */
export function toolbar({ status, link }) {
  return [
    status && badge(status.mode, MODES[status.mode]),
    status && h('span.facts', { title: `Release ${status.release}` }, `${status.brain} · ${status.policy} policy`),
    h('span.pulse', { key: 'link', class: link }, LINKS[link]),
    status?.leading && h('button.button', {
      key: 'pause', id: 'pause', 'data-action': status.paused ? 'resume' : 'pause', 'aria-disabled': link !== 'live' && 'true',
      class: status.paused ? 'primary' : '',
    }, status.paused ? 'Resume moves' : 'Pause moves'),
    h('button.button.icon', {
      key: 'theme', 'data-action': 'theme', 'aria-label': `Switch to the ${isDark() ? 'light' : 'dark'} theme`,
    }, h('svg', { viewBox: '0 0 16 16', 'aria-hidden': 'true' },
      h('circle', { cx: 8, cy: 8, r: 6.3, fill: 'none', stroke: 'currentColor', 'stroke-width': 1.4 }),
      h('path', { d: 'M8 2a6 6 0 0 1 0 12z', fill: 'currentColor' }))),
  ];
}

/**
 * @param {string} kind
 * @param {string} title
 * @param {string} text
 * @param {import('./dom.js').View} [action]
 */
const notice = (kind, title, text, action) =>
  h('div.notice', { key: title + text, class: kind }, h('strong', {}, title), h('span', {}, text), action);

/** @param {State} state */
export function notices({ link, linkError, heard, status, snapshot, failure }) {
  const waiting = link === 'live' && snapshot?.plan.needs_approval;
  return [
    link === 'lost' && heard &&
      notice('bad', 'Disconnected', `${linkError}. This is how things stood at ${clock(heard)}; trying again.`),
    failure && notice('bad', 'Not done', failure, h('button.link', { 'data-action': 'dismiss' }, 'Dismiss')),
    ...(status?.holds ?? []).map((hold) => notice('warn', 'On hold', hold)),
    waiting && notice('plan', 'Waiting for you', 'a plan needs approval',
      h('button.link', { 'data-action': 'review' }, 'Review it')),
    ...(status ? alerts(status) : []),
  ];
}

/** @param {Status} status */
function alerts(status) {
  /** @param {{kind: string}} alert */
  const isGrave = (alert) => GRAVE_ALERTS.includes(alert.kind);
  const rows = status.alerts.toSorted((a, b) => Number(isGrave(b)) - Number(isGrave(a))).slice(0, MAX_ALERTS)
    .map((alert) => notice(isGrave(alert) ? 'bad' : 'warn', alert.kind.replaceAll('-', ' '), alert.message));
  if (rows.length <= OPEN_ALERTS + 1) return rows;
  const rest = count(status.alerts.length - OPEN_ALERTS, 'more alert');
  return [
    ...rows.slice(0, OPEN_ALERTS),
    h('details', {}, h('summary', {}, rest), h('div.stack', {}, rows.slice(OPEN_ALERTS))),
  ];
}

/** @param {State} state */
export function blank({ link, linkError, status, snapshot }) {
  if (snapshot) return null;
  if (link === 'locked') {
    return [
      empty('This brain needs its token', 'On this address, even looking takes the API token.'),
      h('button.button.primary', { 'data-action': 'unlock' }, 'Enter the token'),
    ];
  }
  if (status && !status.leading) {
    return empty(`${status.brain} is a standby`, status.leader
      ? `${status.leader} leads, and its page shows the cluster. This page fills in if ${status.brain} takes over.`
      : 'No brain leads now, so nothing moves. This page fills in if this one takes over.');
  }
  if (link === 'lost') {
    return empty('Cannot show the cluster', `Trying again: ${linkError}. Check `,
      h('code', {}, 'systemctl status huddle-brain'), '.');
  }
  return empty('Connecting to the brain…');
}
