// This module is the Overview page.

import {
  code,
  definitionList,
  element,
  formatNumber,
  formatTime,
  prose,
  section,
  stateBadge,
  table,
  tiles,
} from "../parts.js";
import { StatusHistory } from "./history.js";

/** @typedef {import("../parts.js").Content} Content */
/** @typedef {import("../parts.js").UnixTime} UnixTime */
/** @typedef {import("../pages.js").Page} Page */
/** @typedef {import("./history.js").Counter} Counter */

/**
 * The readiness of one replica of a service.
 * @typedef {object} ReplicaStatus
 * @property {string} service
 * @property {string} address
 * @property {string} state
 * @property {string} problem It says why the replica is not ready, and is otherwise empty.
 */

/**
 * The totals of a hop, which is the gRPC calls from one service to another.
 * @typedef {object} HopStatus
 * @property {string} caller
 * @property {string} callee
 * @property {number} calls
 * @property {number} errors
 * @property {number | null} mean_ms It is the mean duration of a call, or null before the first.
 */

/**
 * One thing that is wrong at one replica.
 * @typedef {object} FaultStatus
 * @property {string} service
 * @property {string} address
 * @property {string} dependency
 * @property {string} cause
 * @property {number | null} seconds It is how long the fault has lasted, or null if unknown.
 * @property {string} effect It says what no longer works.
 * @property {string} remedy It says what to do.
 */

/**
 * A certificate that a replica presents.
 * @typedef {object} CertificateStatus
 * @property {string} setting
 * @property {string} address
 * @property {UnixTime} expires_at
 * @property {number} days_left
 */

/**
 * Opens the page that shows the mesh's faults, its load, its replicas and the calls between them.
 * @returns {Page}
 */
export function overviewPage() {
  const history = new StatusHistory();

  /**
   * Fetches the status, and draws it.
   * @returns {Promise<HTMLElement[]>}
   */
  async function render() {
    const current = await history.update();

    const load = tiles({
      "connected actors": formatNumber(current.connections),
      "messages / s": history.formatRate((status) => status.messages),
      "credentials / s": history.formatRate((status) => status.credentials_issued),
      "refusals / s": history.formatRate((status) => status.refusals),
      "relay allocations": formatNumber(current.turn.allocations),
    });
    const replicas = table(current.replicas, {
      Service: (replica) => replica.service,
      Replica: (replica) => code(replica.address),
      State: replicaState,
    });
    const hops = table(current.hops, {
      Hop: (hop) => `${hop.caller} → ${hop.callee}`,
      "Calls / s": (hop) => hopCallRate(history, hop),
      "Errors / s": (hop) => hopErrorRate(history, hop),
      "Mean latency": (hop) => hopLatency(history, hop),
    });

    const cards = [section("Services", replicas), section("Hops", hops)];
    if (current.certificates.length > 0) {
      cards.push(certificatesCard(current.certificates));
    }

    const notes = current.notes.map((note) => element("p", { className: "warn" }, note));
    const columns = element("div", { className: "columns" }, cards);
    return [...faultCards(current.faults), ...notes, load, columns];
  }

  return { render };
}

/**
 * Makes a card for each group of faults that have the same dependency and the same effect.
 * @param {FaultStatus[]} faults
 * @returns {HTMLElement[]}
 */
function faultCards(faults) {
  const groups = new Map();
  for (const fault of faults) {
    const key = `${fault.dependency} ${fault.effect}`;
    groups.set(key, [...(groups.get(key) ?? []), fault]);
  }
  return [...groups.values()].map(faultCard);
}

/**
 * Makes the card that says what a fault means, and which replicas have it.
 * @param {FaultStatus[]} faults
 * @returns {HTMLElement}
 */
function faultCard(faults) {
  const { dependency, effect, remedy } = faults[0];
  const title = element("span", { className: "state bad" }, `Fault: ${dependency}`);
  const advice = definitionList({ "What no longer works": effect, "What to do": remedy });
  const replicas = table(faults, {
    Service: (fault) => fault.service,
    Replica: (fault) => code(fault.address),
    For: (fault) => formatDuration(fault.seconds),
    Cause: (fault) => prose(fault.cause),
  });
  return section(title, advice, replicas);
}

/**
 * Formats a duration in seconds, minutes or hours. An unknown one is a dash.
 * @param {number | null} seconds
 * @returns {string}
 */
function formatDuration(seconds) {
  if (seconds === null) {
    return "–";
  }

  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 2) {
    return `${hours} h`;
  }
  return minutes >= 2 ? `${minutes} min` : `${seconds} s`;
}

/**
 * Makes the card that shows the remaining life of each certificate.
 * @param {CertificateStatus[]} certificates
 * @returns {HTMLElement}
 */
function certificatesCard(certificates) {
  const lives = table(certificates, {
    Setting: (certificate) => code(certificate.setting),
    Replica: (certificate) => code(certificate.address),
    Expires: (certificate) => formatTime(certificate.expires_at),
    "Days left": (certificate) => formatNumber(certificate.days_left),
  });
  return section("Certificates", lives);
}

/**
 * Shows a replica's state, and its problem if it has one.
 * @param {ReplicaStatus} replica
 * @returns {Content}
 */
function replicaState(replica) {
  const badge = stateBadge(replica.state);
  if (!replica.problem) {
    return badge;
  }
  return [badge, prose(replica.problem)];
}

/**
 * Returns a function that finds the same hop in any status, and reads one of its totals.
 * @param {HopStatus} hop
 * @param {(totals: HopStatus) => number} readTotal
 * @returns {Counter}
 */
function hopCounter({ caller, callee }, readTotal) {
  return (status) => {
    const totals = status.hops.find((hop) => hop.caller === caller && hop.callee === callee);
    return readTotal(totals);
  };
}

/**
 * Formats a hop's calls per second.
 * @param {StatusHistory} history
 * @param {HopStatus} hop
 * @returns {string}
 */
function hopCallRate(history, hop) {
  const calls = hopCounter(hop, (totals) => totals.calls);
  return history.formatRate(calls);
}

/**
 * Shows a hop's errors per second, in red if there have been any lately.
 * @param {StatusHistory} history
 * @param {HopStatus} hop
 * @returns {HTMLElement}
 */
function hopErrorRate(history, hop) {
  const errors = hopCounter(hop, (totals) => totals.errors);
  const className = history.growth(errors) ? "bad" : "";
  return element("span", { className }, history.formatRate(errors));
}

/**
 * Formats the mean duration of a hop's recent calls, or returns a dash if there were none.
 * @param {StatusHistory} history
 * @param {HopStatus} hop
 * @returns {string}
 */
function hopLatency(history, hop) {
  const calls = hopCounter(hop, (totals) => totals.calls);
  const recentCalls = history.growth(calls);
  if (!recentCalls) {
    return "–";
  }

  const timeSpentMs = hopCounter(hop, (totals) => totals.calls * totals.mean_ms);
  const meanMs = history.growth(timeSpentMs) / recentCalls;
  return `${formatNumber(meanMs)} ms`;
}
