// Keeps the page's state: asks the brain in a loop, and answers the operator.

/** @import {Choice, State, Status} from './types.js' */

import * as api from './api.js';
import { recent, timeAt, timeBeside } from './chart.js';
import { askToken, confirmPlan, steer } from './dialogs.js';
import { byId } from './dom.js';
import { keepOneTabStop, noteFocus, rove } from './focus.js';
import { render, renderChart } from './render.js';
import { switchTheme } from './theme.js';

const MIN_PERIOD = 2000;
const MAX_PERIOD = 15_000;

/** @type {State} */
const state = {
  link: 'connecting', linkError: '', heard: null, status: null, snapshot: null,
  choice: null, explanation: null, query: '', cursor: null, hours: 24, historyLimit: 10, failure: '',
};

/** @param {Partial<State>} change */
function update(change) {
  render(Object.assign(state, change));
}

let round = 0;
let timer = 0;

/** Asks for everything, and again later: the longer a round takes, the later, to spare a large brain. */
async function refresh() {
  clearTimeout(timer);
  const mine = ++round, began = performance.now();
  const news = await poll();
  if (mine !== round) return;
  try {
    update(news);
    if (state.link === 'live') explainChoice();
  } finally {
    const period = Math.min(Math.max(5 * (performance.now() - began), MIN_PERIOD), MAX_PERIOD);
    if (!document.hidden && state.link !== 'locked') timer = setTimeout(refresh, period);
  }
}

/** @returns {Promise<Partial<State>>} */
async function poll() {
  try {
    /** @type {Status} */
    const status = await api.call('status');
    const snapshot = status.leading ? await api.snapshot(status, state.historyLimit) : null;
    return { link: 'live', heard: new Date(), status, snapshot };
  } catch (error) {
    if (api.needsToken(error)) return { link: 'locked', status: null, snapshot: null };
    return { link: 'lost', linkError: api.describe(error) };
  }
}

async function explainChoice() {
  const { choice } = state;
  if (choice?.kind !== 'vm') return;
  const explanation = await api.explain(choice.id);
  if (choice === state.choice) update({ explanation });
}

let returnFocus = () => {};

/** @param {Choice} choice */
function choose(choice) {
  if (!byId('inspector').contains(document.activeElement) || !state.choice) returnFocus = noteFocus();
  update({ choice, explanation: null });
  byId('inspector').scrollTop = 0;
  byId('inspector-title').focus();
  explainChoice();
}

function closeChoice() {
  update({ choice: null, explanation: null });
  returnFocus();
}

/**
 * @param {string} route
 * @param {Record<string, string>} [body]
 */
async function change(route, body) {
  update({ failure: await steer(route, body) });
  if (state.failure) scrollTo(0, 0);
  refresh();
}

/** @type {Record<string, (id: string) => void>} */
const actions = {
  vm: (id) => choose({ kind: 'vm', id }),
  host: (id) => choose({ kind: 'host', id }),
  close: closeChoice,
  pause: () => change('pause'),
  resume: () => change('resume'),
  review: () => byId('approve').focus(),
  range: (hours) => update({ hours: Number(hours) }),
  dismiss: () => update({ failure: '' }),
  async approve() {
    const plan = state.snapshot?.plan;
    if (plan && (await confirmPlan(plan))) change('approve', { plan_id: plan.id });
  },
  async unlock() {
    while (state.link === 'locked' && (await askToken())) await refresh();
  },
  older() {
    state.historyLimit += 50;
    refresh();
  },
  theme() {
    switchTheme();
    update({});
  },
};

document.addEventListener('click', (event) => {
  const control = event.target instanceof Element && event.target.closest('[data-action]');
  if (control instanceof HTMLElement && !control.ariaDisabled) actions[control.dataset.action ?? ''](control.dataset.id ?? '');
});

const search = /** @type {HTMLInputElement} */ (byId('search'));
search.addEventListener('input', () => update({ query: search.value.trim().toLowerCase(), choice: null, explanation: null }));
search.addEventListener('keydown', (event) => {
  const first = byId('inspector').querySelector('.link');
  if (event.key === 'Enter' && state.query && !state.choice && first instanceof HTMLElement) first.click();
});

document.addEventListener('keydown', (event) => {
  if (document.querySelector('dialog[open]') || event.ctrlKey || event.metaKey) return;
  if (event.key === 'Escape' && state.choice) {
    event.preventDefault();
    closeChoice();
  } else if (event.key === '/' && event.target !== search) {
    event.preventDefault();
    search.focus();
    search.select();
  }
});

const hosts = byId('hosts');
hosts.addEventListener('keydown', (event) => rove(hosts, event));
hosts.addEventListener('focusin', () => keepOneTabStop(hosts));

/** @param {number | null} cursor */
function point(cursor) {
  state.cursor = cursor;
  renderChart(state);
}

const plot = byId('chart');
const plotted = () => (state.snapshot ? recent(state.snapshot, state.hours).series : []);
plot.addEventListener('pointerleave', () => point(null));
plot.addEventListener('focusout', () => point(null));
plot.addEventListener('pointermove', (event) => {
  if (plotted().length) point(timeAt(plotted(), event.clientX - plot.getBoundingClientRect().left, plot.clientWidth));
});
plot.addEventListener('keydown', (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
  if (!step) return;
  event.preventDefault();
  point(timeBeside(plotted(), state.cursor, step));
});

// A link may carry the token after its "#", which a browser sends to no server.
function start() {
  const given = /^#token=([!-~]+)$/.exec(location.hash);
  if (given) {
    api.token.set(given[1]);
    history.replaceState(null, '', location.pathname);
  }
  refresh();
}

addEventListener('hashchange', start);
addEventListener('resize', () => update({}));
document.addEventListener('visibilitychange', () => document.hidden || refresh());
update({});
start();
