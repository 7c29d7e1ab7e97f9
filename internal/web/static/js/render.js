// Draws the whole page from its state.

/** @import {Snapshot, State} from './types.js' */

import { chart, ranges, readout, recent } from './chart.js';
import { byId, patch } from './dom.js';
import { keepOneTabStop, noteFocus } from './focus.js';
import { blank, notices, toolbar } from './frame.js';
import { headline } from './headline.js';
import { inspector } from './inspector.js';
import { arrange, hostCards, mapNote } from './map.js';
import { historyPanel, planPanel } from './moves.js';
import { wires } from './wires.js';

/** @param {State} state */
export function render(state) {
  const restoreFocus = noteFocus();
  const { snapshot } = state;
  document.body.dataset.link = state.link;
  patch(byId('toolbar'), toolbar(state));
  patch(byId('notices'), notices(state));
  patch(byId('blank'), blank(state));
  byId('dashboard').hidden = !snapshot;
  if (snapshot) {
    patch(byId('headline'), headline(snapshot));
    patch(byId('inspector'), inspector(state, snapshot));
    patch(byId('plan'), planPanel(snapshot, state.link === 'live'));
    patch(byId('history'), historyPanel(snapshot, state.historyLimit));
    renderMap(state, snapshot);
    renderChart(state);
  }
  restoreFocus();
  keepOneTabStop(byId('hosts'));
}

/**
 * @param {State} state
 * @param {Snapshot} snapshot
 */
function renderMap(state, snapshot) {
  const map = byId('map');
  const scene = arrange(state, snapshot, map.clientWidth);
  map.className = scene.hosts.length ? `${scene.layout} ${scene.named ? 'named' : 'squares'}` : '';
  map.style.setProperty('--columns', String(scene.columns));
  map.style.setProperty('--tile', `${scene.tileWidth}px`);
  map.style.setProperty('--square', `${scene.square}px`);
  patch(byId('map-note'), mapNote(scene, snapshot));
  patch(byId('hosts'), hostCards(scene, state, snapshot));
  patch(byId('wires'), wires(scene, state, snapshot, map));
}

/** @param {State} state */
export function renderChart({ snapshot, cursor, hours }) {
  if (!snapshot) return;
  const plot = byId('chart'), shown = recent(snapshot, hours);
  patch(byId('ranges'), ranges(snapshot, hours));
  patch(byId('readout'), readout(shown, cursor));
  patch(plot, chart(shown, cursor, plot.clientWidth, plot.clientHeight));
}
