// Remembers a setting, also where the browser forbids storage: then only until the page is left.

/**
 * @param {'localStorage' | 'sessionStorage'} area
 * @param {string} name
 */
export function remembered(area, name) {
  let value = '';
  try {
    value = window[area].getItem(name) ?? '';
  } catch {
    // Storage is forbidden.
  }
  return {
    get: () => value,
    /** @param {string} next */
    set(next) {
      value = next;
      try {
        window[area].setItem(name, next);
      } catch {
        // Storage is forbidden.
      }
    },
  };
}
