// The questions that the page asks before it changes anything.

/** @import {Plan} from './types.js' */

import { call, describe, needsToken, Problem, token } from './api.js';
import { byId, patch } from './dom.js';
import { approval } from './moves.js';

/**
 * @param {string} id
 * @returns {Promise<boolean>} whether the operator agreed
 */
function ask(id) {
  const dialog = /** @type {HTMLDialogElement} */ (byId(id));
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => resolve(dialog.returnValue === 'yes'), { once: true });
  });
}

/** Asks for the token, which is only done when the brain has refused the one that it has, or none. */
export async function askToken() {
  const input = /** @type {HTMLInputElement} */ (byId('token'));
  patch(byId('token-error'), token.get() && 'The brain refused the last token.');
  const agreed = await ask('token-dialog');
  if (agreed) token.set(input.value.trim());
  input.value = '';
  return agreed;
}

/** @param {Plan} plan */
export function confirmPlan(plan) {
  patch(byId('approve-moves'), approval(plan));
  return ask('approve-dialog');
}

/**
 * Sends a change, with the token asked for if need be.
 * @param {string} route
 * @param {Record<string, string>} body
 * @returns {Promise<string>} why it failed; empty if it did not, or if the operator gave up
 */
export async function steer(route, body = {}) {
  for (;;) {
    try {
      await call(route, body);
      return '';
    } catch (error) {
      if (!(error instanceof Problem)) return `${describe(error)}, so the change may or may not have been made`;
      if (!needsToken(error)) return describe(error);
      if (!(await askToken())) return '';
    }
  }
}
