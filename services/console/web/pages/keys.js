// This module is the Keys page.

import {
  buttonRow,
  commandButton,
  element,
  formatTime,
  runCommand,
  section,
  stateBadge,
  table,
} from "../parts.js";

/** @typedef {import("../parts.js").Content} Content */
/** @typedef {import("../parts.js").UnixTime} UnixTime */
/** @typedef {import("../pages.js").Page} Page */

/** The page shows only this many of the newest keys. */
const MAX_KEYS_SHOWN = 200;

/**
 * One of the keys under which the mesh issues credentials.
 * @typedef {object} KeySummary
 * @property {number} key_id
 * @property {string} state
 * @property {boolean} issuing It is true if new credentials are issued under this key.
 * @property {UnixTime} created_at
 * @property {UnixTime | null} expires_at After this time the key no longer issues.
 * @property {UnixTime | null} dies_at After this time its credentials no longer verify.
 */

/**
 * The stretch of time that every key's timeline covers, and the present within it.
 * @typedef {{start: UnixTime, end: UnixTime, now: UnixTime}} TimeAxis
 */

/**
 * Opens the page that shows each key's life, and rotates and revokes keys.
 * @returns {Page}
 */
export function keysPage() {
  return { render: renderKeys };
}

/**
 * Fetches the keys, and draws them with the newest first.
 * @returns {Promise<HTMLElement[]>}
 */
async function renderKeys() {
  const allKeys = await runCommand({ keys: "list" });
  allKeys.reverse();
  const keys = allKeys.slice(0, MAX_KEYS_SHOWN);
  const axis = timeAxis(keys);

  const legend = element("p", { className: "quiet" }, [
    "A key is ",
    stateBadge("active"),
    ", then in ",
    stateBadge("tolerance"),
    ", when its credentials still verify, then dead (grey). The line is now.",
  ]);
  const columns = {
    Id: (key) => key.key_id,
    State: keyState,
    Life: (key) => timeline(key, axis),
    Expires: (key) => formatTime(key.expires_at),
    Dead: (key) => formatTime(key.dies_at),
    "": keyButtons,
  };
  const list = table(keys, columns, "ks has no key yet.");
  const rotate = commandButton("Rotate now", { keys: "rotate" }, "primary");

  return [section("Keys", legend, list, buttonRow(rotate))];
}

/**
 * Shows a key's state, and whether it is the one that issues.
 * @param {KeySummary} key
 * @returns {Content}
 */
function keyState(key) {
  const badge = stateBadge(key.state);
  if (!key.issuing) {
    return badge;
  }
  return [badge, ", issuing"];
}

/**
 * Makes the button that revokes a key, unless the key is revoked already.
 * @param {KeySummary} key
 * @returns {HTMLElement | null}
 */
function keyButtons(key) {
  if (key.state === "revoked") {
    return null;
  }

  const revoke = { keys: { revoke: { id: key.key_id } } };
  return buttonRow(commandButton("Revoke", revoke, "danger"));
}

/**
 * Returns an axis that covers the present and the lives of all keys, with a margin at each end.
 * @param {KeySummary[]} keys
 * @returns {TimeAxis}
 */
function timeAxis(keys) {
  // The present is rounded to a minute, so that the table does not change at every refresh.
  const now = Math.round(Date.now() / 60_000) * 60;

  let earliest = now;
  let latest = now + 60;
  for (const key of keys) {
    earliest = Math.min(earliest, key.created_at);
    latest = Math.max(latest, key.dies_at ?? now);
  }

  const length = latest - earliest;
  return { start: earliest - length / 30, end: latest + length / 10, now };
}

/**
 * Draws a key's life: a bar until it expires, another until it dies, and a line at the present.
 * @param {KeySummary} key
 * @param {TimeAxis} axis
 * @returns {HTMLElement}
 */
function timeline(key, axis) {
  // A key that never expires is active up to the end of the axis.
  const expiresAt = key.expires_at ?? axis.end;
  const diesAt = key.dies_at ?? axis.end;
  const isRevoked = key.state === "revoked";

  const track = element("div", { className: "timeline" });
  track.append(timelineBar(axis, isRevoked ? "bad" : "good", key.created_at, expiresAt));
  if (diesAt > expiresAt) {
    track.append(timelineBar(axis, isRevoked ? "bad" : "warn", expiresAt, diesAt));
  }
  track.append(timelineBar(axis, "now", axis.now, axis.now));
  return track;
}

/**
 * Makes a bar that covers the time from `start` to `end`.
 * @param {TimeAxis} axis
 * @param {string} className
 * @param {UnixTime} start
 * @param {UnixTime} end
 * @returns {HTMLElement}
 */
function timelineBar(axis, className, start, end) {
  const axisLength = axis.end - axis.start;
  const leftPercent = (100 * (start - axis.start)) / axisLength;
  const widthPercent = (100 * (end - start)) / axisLength;

  const bar = element("span", { className });
  bar.style.left = `${leftPercent}%`;
  bar.style.width = `${widthPercent}%`;
  return bar;
}
