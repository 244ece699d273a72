// This module turns the totals that `status` reports into rates.

import { formatNumber, runCommand } from "../parts.js";

/** @typedef {import("./overview.js").ReplicaStatus} ReplicaStatus */
/** @typedef {import("./overview.js").HopStatus} HopStatus */
/** @typedef {import("./overview.js").FaultStatus} FaultStatus */
/** @typedef {import("./overview.js").CertificateStatus} CertificateStatus */
/** @typedef {import("./relay.js").TurnStatus} TurnStatus */

/** A rate is the mean over at most this long. */
const RATE_WINDOW_MS = 30_000;

/**
 * The result of `status`. Its counts of events are totals since the replicas started.
 * @typedef {object} MeshStatus
 * @property {number} connections
 * @property {number} messages
 * @property {number} credentials_issued
 * @property {number} refusals
 * @property {ReplicaStatus[]} replicas
 * @property {HopStatus[]} hops
 * @property {TurnStatus} turn
 * @property {FaultStatus[]} faults
 * @property {CertificateStatus[]} certificates
 * @property {string[]} notes
 */

/**
 * A function that reads one total from a status.
 * @typedef {(status: MeshStatus) => number} Counter
 */

/**
 * A status, and the value of `performance.now()` when it arrived.
 * @typedef {{status: MeshStatus, timeMs: number}} Sample
 */

/** The recent statuses of the mesh. It reports only totals, so a rate comes from their growth. */
export class StatusHistory {
  /** @type {Sample[]} The oldest sample is first. */
  #samples = [];

  /**
   * Fetches the current status, and forgets those that are too old to count towards a rate.
   * @returns {Promise<MeshStatus>}
   */
  async update() {
    const status = await runCommand("status");
    const timeMs = performance.now();

    this.#samples = this.#samples.filter((sample) => timeMs - sample.timeMs < RATE_WINDOW_MS);
    this.#samples.push({ status, timeMs });
    return status;
  }

  /**
   * Returns how much a total has grown. That is zero if it fell, as it does when a replica goes.
   * @param {Counter} counter
   * @returns {number}
   */
  growth(counter) {
    const oldest = counter(this.#samples[0].status);
    const newest = counter(this.#samples.at(-1).status);
    return Math.max(0, newest - oldest);
  }

  /**
   * Formats a total's growth per second, or returns an ellipsis while there is only one sample.
   * @param {Counter} counter
   * @param {(perSecond: number) => string} [format]
   * @returns {string}
   */
  formatRate(counter, format = formatNumber) {
    const elapsedMs = this.#samples.at(-1).timeMs - this.#samples[0].timeMs;
    if (elapsedMs === 0) {
      return "…";
    }

    const elapsedSeconds = elapsedMs / 1000;
    return format(this.growth(counter) / elapsedSeconds);
  }
}
