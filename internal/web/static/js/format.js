// Words numbers as the commands do.

const UNITS = ['B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB'];

/**
 * Rounds to three digits in decimal units, and returns the number and the unit.
 * @param {number} value
 */
export function byteParts(value) {
  let unit = 0;
  for (value = Math.trunc(value); Math.abs(value) >= 999.5; value /= 1000) unit++;
  return [String(Number(value.toPrecision(3))).replace('-', '−'), UNITS[unit]];
}

/** @param {number} value */
export const bytes = (value) => byteParts(value).join('\u00a0');

/** @param {number} value bytes a second */
export const rate = (value) => `${bytes(value)}/s`;

/**
 * @param {number} part
 * @param {number} whole
 */
export const share = (part, whole) => (whole > 0 ? part / whole : 0);

/** @param {number} fraction */
export const percent = (fraction) => (fraction > 0 && fraction < 0.005 ? '<1%' : `${Math.round(fraction * 100)}%`);

/** @param {number} value */
export const number = (value) => value.toLocaleString('en');

/**
 * @param {number} n
 * @param {string} noun
 */
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;

/** @param {number} seconds */
export function span(seconds) {
  const whole = Math.round(seconds);
  if (seconds < 0.9995) return `${Math.round(Math.max(seconds, 0) * 1000)}ms`;
  if (whole < 60) return `${whole}s`;
  if (whole > 365 * 86400) return 'over a year';
  const [large, small, names] = whole < 3600 ? [60, 1, 'ms'] : whole < 86400 ? [3600, 60, 'hm'] : [86400, 3600, 'dh'];
  const rest = Math.floor((whole % large) / small);
  return `${Math.floor(whole / large)}${names[0]}${rest ? `\u00a0${rest}${names[1]}` : ''}`;
}

/**
 * The local time of day, with the date unless it is today's.
 * @param {Date} time
 */
export function clock(time, withSeconds = true) {
  const today = time.toDateString() === new Date().toDateString();
  const date = today ? '' : `${time.toLocaleDateString('en', { month: 'short', day: 'numeric' })} `;
  return date + time.toTimeString().slice(0, withSeconds ? 8 : 5);
}

/** Orders kvm2 before kvm10. */
export const byName = new Intl.Collator('en', { numeric: true }).compare;
