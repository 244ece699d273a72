// This module is the Relay page.

import { definitionList, formatBytes, formatNumber, section, tiles } from "../parts.js";
import { StatusHistory } from "./history.js";

/** @typedef {import("../pages.js").Page} Page */

/**
 * How much the TURN service is used.
 * @typedef {object} TurnStatus
 * @property {number} allocations
 * @property {number} ports It is the number of relay ports, of which each allocation takes one.
 * @property {number} bytes_to_peers
 * @property {number} bytes_to_clients
 * @property {number} dropped_packets
 */

/**
 * Opens the page that shows TURN's allocations and traffic.
 * @returns {Page}
 */
export function relayPage() {
  const history = new StatusHistory();

  /**
   * Fetches the status, and draws TURN's part of it.
   * @returns {Promise<HTMLElement[]>}
   */
  async function render() {
    const { turn } = await history.update();
    const portsLabel = `of ${formatNumber(turn.ports)} ports in use`;
    const percentInUse = turn.ports ? (100 * turn.allocations) / turn.ports : 0;

    const load = tiles({
      allocations: formatNumber(turn.allocations),
      [portsLabel]: `${formatNumber(percentInUse)}%`,
      "to peers / s": history.formatRate((status) => status.turn.bytes_to_peers, formatBytes),
      "to clients / s": history.formatRate((status) => status.turn.bytes_to_clients, formatBytes),
      "drops / s": history.formatRate((status) => status.turn.dropped_packets),
    });
    const totals = definitionList({
      to_peers: formatBytes(turn.bytes_to_peers),
      to_clients: formatBytes(turn.bytes_to_clients),
      dropped_packets: formatNumber(turn.dropped_packets),
    });
    return [load, section("Since the replicas started", totals)];
  }

  return { render };
}
