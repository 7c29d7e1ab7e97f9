// Keyboard focus: kept across a refresh, and moved about the map by the arrow keys.

/** @type {Record<string, number[]>} */
const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/**
 * Notes where the focus is. The function returned puts it back there, or on the element that now stands
 * for the same thing, as when a VM has moved to another host.
 */
export function noteFocus() {
  const element = document.activeElement;
  if (!(element instanceof HTMLElement) || element === document.body) return () => {};
  const panel = element.closest('.card');
  const { action, id } = element.dataset;
  return () => {
    if (element === document.activeElement) return;
    const candidates = /** @type {NodeListOf<HTMLElement> | undefined} */ (panel?.querySelectorAll('[data-action]'));
    const twin = [...(candidates ?? [])].find((other) => other.dataset.action === action && other.dataset.id === id);
    const heading = panel?.querySelector('h2');
    const target = element.isConnected ? element : (twin ?? heading);
    if (target && target === heading) heading.tabIndex = -1;
    target?.focus({ preventScroll: true });
  };
}

/** @param {HTMLElement} map */
const stopsOf = (map) => [.../** @type {NodeListOf<HTMLElement>} */ (map.querySelectorAll('[data-rove]'))];

/**
 * Makes the map one stop for the Tab key, however many hosts it has.
 * @param {HTMLElement} map
 */
export function keepOneTabStop(map) {
  const stops = stopsOf(map);
  const current = stops.find((stop) => stop === document.activeElement) ?? stops.find((stop) => stop.tabIndex === 0) ?? stops[0];
  map.querySelector('[tabindex="0"]')?.setAttribute('tabindex', '-1');
  current?.setAttribute('tabindex', '0');
}

/**
 * Moves the focus to the nearest host or VM in the direction of an arrow key.
 * @param {HTMLElement} map
 * @param {KeyboardEvent} event
 */
export function rove(map, event) {
  if (!(event.key in DIRECTIONS) || event.altKey || !(event.target instanceof HTMLElement)) return;
  event.preventDefault();
  const [dx, dy] = DIRECTIONS[event.key];
  const from = event.target.getBoundingClientRect();
  let nearest = event.target, least = Infinity;
  for (const stop of stopsOf(map)) {
    const to = stop.getBoundingClientRect();
    const ahead = dx ? (dx > 0 ? to.left - from.right : from.left - to.right) : dy > 0 ? to.top - from.bottom : from.top - to.bottom;
    const aside = dx ? Math.abs(to.top - from.top) : Math.max(to.left - from.right, from.left - to.right, 0);
    if (ahead >= 0 && ahead + 8 * aside < least) [nearest, least] = [stop, ahead + 8 * aside];
  }
  nearest.focus();
}
