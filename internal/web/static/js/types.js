// The shapes of the API's answers (docs/api.md), as far as the page reads them, and of its own state.

/** @typedef {'dry-run' | 'approve' | 'automatic'} Mode */

/**
 * @typedef {{brain: string, release: string, leading: boolean, leader?: string, mode: Mode, policy: string,
 *   holds: string[], policy_note?: string, paused: boolean, alerts: {kind: string, message: string}[],
 *   traffic: Traffic, hosts: Host[], vms: number,
 *   moves: {done: number, failed: number, waiting: number, running: number}}} Status
 */

/**
 * @typedef {{cross_host_rate: number, same_host_rate: number, planned_rate: number, baseline_rate: number,
 *   migration_bytes: number, saved_bytes: number, dry_run_saved_bytes: number}} Traffic
 */

/**
 * @typedef {{name: string, state: string, note?: string, vms: number, cores: number, spare_cores: number,
 *   used_cores: number, memory_bytes: number, used_memory_bytes: number, cpu_busy: number, engine: string,
 *   engine_note?: string, dropped_frames: number}} Host
 */

/**
 * @typedef {{uuid: string, name: string, host: string, vcpus: number, memory_bytes: number, tenant?: string,
 *   held?: string, cross_host_rate: number, same_host_rate: number}} VM
 */

/** @typedef {{a: string, b: string, rate: number}} Link */

/**
 * @typedef {{vm: string, uuid: string, from: string, to: string, state: string, reason: string, detail?: string,
 *   saving_rate: number, cost_bytes: number, sent_bytes?: number, payback_seconds?: number, progress?: number,
 *   started?: string, ended?: string}} Move
 */

/**
 * @typedef {{id: string, needs_approval: boolean, expires?: string, moves: Move[], skipped: Move[],
 *   saving_rate: number, cost_bytes: number, payback_seconds?: number}} Plan
 */

/**
 * @typedef {{time: string, cross_host_rate: number, same_host_rate: number, baseline_rate: number,
 *   planned_rate: number}} Sample
 */

/**
 * @typedef {{vm: VM, rules: string[], blind: string[], best_host: string, saving_rate: number, cost_bytes: number,
 *   payback_seconds?: number, verdict: string, why: string,
 *   peers: {uuid: string, name: string, host: string, rate: number, other_tenant?: boolean}[]}} Explanation
 */

/** @typedef {{status: Status, vms: VM[], links: Link[], plan: Plan, history: Move[], series: Sample[]}} Snapshot */

/** @typedef {{kind: 'vm' | 'host', id: string}} Choice */

/**
 * @typedef {object} State
 * @property {'connecting' | 'live' | 'lost' | 'locked'} link
 * @property {string} linkError
 * @property {Date | null} heard when the brain last answered
 * @property {Status | null} status
 * @property {Snapshot | null} snapshot null unless the brain leads
 * @property {Choice | null} choice what the inspector shows
 * @property {Explanation | string | null} explanation of the chosen VM, or why there is none
 * @property {string} query the search, in lower case
 * @property {number | null} cursor the moment pointed at in the chart, in milliseconds
 * @property {number} hours how far back the chart goes
 * @property {number} historyLimit
 * @property {string} failure why the last change was refused
 */

export {};
