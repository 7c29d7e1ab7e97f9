// Talks to the brain, and keeps the token for as long as the tab lives.

/** @import {Explanation, Link, Move, Plan, Sample, Snapshot, Status, VM} from './types.js' */

import { remembered } from './storage.js';

export const token = remembered('sessionStorage', 'huddle-token');

/** An answer of the brain that is not a success. Any other error means that none came. */
export class Problem extends Error {
  /** @param {{code: string, error: string}} body */
  constructor(body) {
    super(body.error);
    this.code = body.code;
  }
}

/** @param {unknown} error */
export const needsToken = (error) => error instanceof Problem && error.code === 'unauthorized';

/** @param {unknown} error */
export const describe = (error) => (error instanceof Problem ? error.message : 'the brain does not answer');

/**
 * @template T
 * @param {string} route
 * @param {Record<string, string>} [body] makes it a change
 * @returns {Promise<T>}
 */
export async function call(route, body) {
  const response = await fetch(`api/v1/${route}`, {
    method: body ? 'POST' : 'GET',
    body: body && JSON.stringify(body),
    headers: token.get() ? { Authorization: `Bearer ${token.get()}` } : {},
    signal: AbortSignal.timeout(body ? 30_000 : 10_000),
  });
  const answer = await response.json();
  if (!response.ok) throw new Problem(answer);
  return answer;
}

/**
 * @param {Status} status a leader's
 * @param {number} historyLimit
 * @returns {Promise<Snapshot>}
 */
export async function snapshot(status, historyLimit) {
  /** @type {[{vms: VM[], links: Link[]}, Plan, Move[], Sample[]]} */
  const [map, plan, history, series] = await Promise.all([
    call('map'), call('plan'), call(`history?limit=${historyLimit}`), call('series'),
  ]);
  return { status, ...map, plan, history, series };
}

/**
 * @param {string} uuid
 * @returns {Promise<Explanation | string>} the explanation, or why there is none
 */
export const explain = (uuid) =>
  call(`explain?vm=${encodeURIComponent(uuid)}`).catch((error) =>
    error instanceof Problem && error.code === 'not-found' ? 'it no longer runs on any host' : describe(error));
