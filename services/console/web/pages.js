// This module holds the console's pages. Each page is a function that is called when the operator
// opens it, so a search or a position in a list lasts until the operator leaves the page.
//
// The types of the commands' results have the names of their structs in libs/operator, and list
// only the fields that the pages use.

import {
  button,
  buttonRow,
  code,
  commandButton,
  definitionList,
  element,
  form,
  formatBytes,
  formatNumber,
  formatTime,
  prose,
  runCommand,
  section,
  selectField,
  showDialog,
  stateBadge,
  table,
  textField,
  tiles,
} from "./parts.js";

/** @typedef {import("./parts.js").Content} Content */
/** @typedef {import("./parts.js").UnixTime} UnixTime */

/**
 * A page that has been opened.
 * @typedef {object} Page
 * @property {HTMLElement} [formCard] It is drawn once, at the top, so that typing is not disturbed.
 * @property {() => Promise<HTMLElement[]>} render It fetches and draws the rest at each refresh.
 */

/** A long list is shown this many rows at a time. */
const PAGE_SIZE = 50;

/** A rate is the mean over at most this long. */
const RATE_WINDOW_MS = 30_000;

/** The Keys page shows only this many of the newest keys. */
const MAX_KEYS_SHOWN = 200;

// Rates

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
class StatusHistory {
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

// Long lists

/** The position in a list that the server gives out one page at a time. */
class Pager {
  /** @type {Array<string | number>} It holds the id of the last row of each earlier page. */
  #cursors = [];

  /**
   * Returns the id of the row that the current page follows, or undefined on the first page.
   * @returns {string | number | undefined}
   */
  cursor() {
    return this.#cursors.at(-1);
  }

  /**
   * Goes back to the first page.
   * @returns {void}
   */
  reset() {
    this.#cursors = [];
  }

  /**
   * Makes the Previous and Next buttons, unless the whole list fits on one page.
   * @param {string | number | undefined} lastId The id of the last row that is shown.
   * @param {boolean} hasMore Whether more rows follow it.
   * @returns {HTMLElement | null}
   */
  buttons(lastId, hasMore) {
    const isFirstPage = this.#cursors.length === 0;
    if (isFirstPage && !hasMore) {
      return null;
    }

    const previous = button("Previous", () => this.#cursors.pop());
    previous.disabled = isFirstPage;

    const next = button("Next", () => this.#cursors.push(lastId));
    next.disabled = !hasMore;

    return buttonRow(previous, next);
  }
}

// The Overview page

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
 * Opens the page that shows the mesh's load, its replicas, and the calls between its services.
 * @returns {Page}
 */
function overviewPage() {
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
    return [load, element("div", { className: "columns" }, cards)];
  }

  return { render };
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

// The Realms page

/**
 * A realm, which is a group of actors with its own rules for admission.
 * @typedef {object} RealmSummary
 * @property {number} realm_id
 * @property {string} name
 * @property {"normal" | "suspended" | "terminated"} status
 * @property {"secret" | "open" | "capability"} admission
 * @property {"deny" | "allow"} default_acl It applies to an actor that has no ACL.
 * @property {UnixTime | null} expires_at
 * @property {string[]} roots They are the DIDs whose capability chains admit actors.
 * @property {string} [realm_secret] It is present only when it has just been set.
 */

/**
 * Opens the page that lists, creates and suspends realms.
 * @returns {Page}
 */
function realmsPage() {
  const fields = [
    textField("Name", "name"),
    selectField("Admission", "admission", ["secret", "open", "capability"]),
    selectField("Without an ACL", "default_acl", ["deny", "allow"]),
    textField("Root DID (optional)", "root", { required: false }),
  ];
  const formCard = section("New realm", form("Create", fields, createRealm));
  return { formCard, render: renderRealms };
}

/**
 * Fetches the realms, and draws them.
 * @returns {Promise<HTMLElement[]>}
 */
async function renderRealms() {
  const realms = await runCommand({ realm: "list" });
  const columns = {
    Id: (realm) => realm.realm_id,
    Name: (realm) => prose(realm.name),
    Status: (realm) => stateBadge(realm.status),
    Admission: describeAdmission,
    "Without an ACL": (realm) => realm.default_acl,
    Expires: (realm) => formatTime(realm.expires_at),
    "": realmButtons,
  };
  const list = table(realms, columns, "No realm yet. Make one above.");
  return [section("Realms", list)];
}

/**
 * Says how actors get into a realm, and how many root DIDs it has.
 * @param {RealmSummary} realm
 * @returns {string}
 */
function describeAdmission(realm) {
  if (realm.roots.length === 0) {
    return realm.admission;
  }
  return `${realm.admission}, ${realm.roots.length} root(s)`;
}

/**
 * Makes the buttons that change a realm. A terminated realm cannot change, and has none.
 * @param {RealmSummary} realm
 * @returns {HTMLElement | null}
 */
function realmButtons(realm) {
  if (realm.status === "terminated") {
    return null;
  }

  const id = realm.realm_id;
  const buttons = [];
  if (realm.admission === "secret") {
    buttons.push(button("Rotate secret", () => rotateRealmSecret(id)));
  }
  if (realm.status === "normal") {
    buttons.push(commandButton("Suspend", { realm: { suspend: { id } } }, "danger"));
  } else {
    buttons.push(commandButton("Resume", { realm: { resume: { id } } }));
  }
  return buttonRow(...buttons);
}

/**
 * Creates the realm that the form describes, and shows its secret if actors will need it.
 * @param {{name: string, admission: string, default_acl: string, root: string}} values
 * @param {HTMLFormElement} realmForm
 * @returns {Promise<void>}
 */
async function createRealm({ name, admission, default_acl, root }, realmForm) {
  const roots = root ? [root] : [];
  const policy = { admission, default_acl, roots };
  const realm = await runCommand({ realm: { create: { name, policy } } });

  realmForm.reset();
  if (realm.admission === "secret") {
    await showRealmSecret(realm);
  }
}

/**
 * Gives a realm a new secret and shows it, unless the operator cancels.
 * @param {number} id
 * @returns {Promise<void>}
 */
async function rotateRealmSecret(id) {
  const realm = await runCommand({ realm: { rotate_secret: { id } } });
  if (realm) {
    await showRealmSecret(realm);
  }
}

/**
 * Shows a realm's new secret in a dialog, and waits until the dialog is closed.
 * @param {RealmSummary} realm
 * @returns {Promise<void>}
 */
async function showRealmSecret(realm) {
  const title = element("h2", {}, `The secret of realm ${realm.realm_id}`);
  const secret = element("p", {}, code(realm.realm_secret));
  const advice = element("p", { className: "quiet" }, "Copy it now: only its hash is stored.");
  await showDialog([title, secret, advice], "Done");
}

// The Actors page

/**
 * An actor that is connected to signaling.
 * @typedef {object} ConnectedActor
 * @property {string} actor_id
 * @property {string} description It comes from the actor, and may be any text.
 * @property {string} replica It is the address of the replica that holds the connection.
 * @property {UnixTime} connected_at
 */

/**
 * Opens the page that lists, searches and revokes the connected actors.
 * @returns {Page}
 */
function actorsPage() {
  const pager = new Pager();
  let search = "";

  /**
   * Makes the next refresh show the first page of the actors that match.
   * @param {{search: string}} values
   * @returns {void}
   */
  function startSearch(values) {
    search = values.search;
    pager.reset();
  }

  /**
   * Fetches the current page of actors, and draws it.
   * @returns {Promise<HTMLElement[]>}
   */
  async function render() {
    // One more row than a page holds reveals whether there is a next page.
    const query = { search, after: pager.cursor(), limit: PAGE_SIZE + 1 };
    const { total, actors } = await runCommand({ actor: { list: query } });
    const shown = actors.slice(0, PAGE_SIZE);
    const hasMore = actors.length > PAGE_SIZE;

    const columns = {
      Actor: (actor) => code(actor.actor_id),
      Description: (actor) => prose(actor.description),
      Replica: (actor) => code(actor.replica),
      Since: (actor) => formatTime(actor.connected_at),
      "": actorButtons,
    };
    const emptyMessage = search ? "No connected actor matches." : "No actor is connected.";
    const list = table(shown, columns, emptyMessage);

    const title = `${formatNumber(total)} ${search ? "matching" : "connected"}`;
    const pageButtons = pager.buttons(shown.at(-1)?.actor_id, hasMore);
    return [section(title, list, pageButtons)];
  }

  const searchField = textField("Part of an id or type", "search", { required: false });
  const formCard = section("Actors", form("Search", [searchField], startSearch));
  return { formCard, render };
}

/**
 * Makes the button that revokes an actor.
 * @param {ConnectedActor} actor
 * @returns {HTMLElement}
 */
function actorButtons(actor) {
  const revoke = { actor: { revoke: { id: actor.actor_id } } };
  return buttonRow(commandButton("Revoke", revoke, "danger"));
}

// The Explain page

/**
 * The answer to whether one actor can reach another.
 * @typedef {object} Explanation
 * @property {boolean} reachable
 * @property {string} verdict It names everything that stands in the way.
 * @property {string} acl It names the rule or the default that decided whether the call may pass.
 * @property {Record<string, string | null>} caller It holds what signaling knows of the caller.
 * @property {Record<string, string | null>} callee It holds the same for the callee.
 */

/**
 * Opens the page that says why one actor can or cannot reach another.
 * @returns {Page}
 */
function explainPage() {
  /** @type {{caller: string, callee: string} | null} */
  let question = null;

  /**
   * Makes each refresh ask about these two actors.
   * @param {{caller: string, callee: string}} values
   * @returns {void}
   */
  function setQuestion(values) {
    question = values;
  }

  /**
   * Fetches the answer to the question, if one has been asked, and draws it.
   * @returns {Promise<HTMLElement[]>}
   */
  async function render() {
    if (!question) {
      return [];
    }

    const explanation = await runCommand({ explain: question });
    const caller = section("Caller", definitionList(explanation.caller));
    const callee = section("Callee", definitionList(explanation.callee));
    return [verdictCard(explanation), element("div", { className: "columns" }, caller, callee)];
  }

  const fields = [
    textField("Caller: an id or a type", "caller", { placeholder: "acme:caller:1.0.0" }),
    textField("Callee", "callee", { placeholder: "acme:echo:1.0.0" }),
  ];
  const formCard = section("Why can’t A reach B?", form("Explain", fields, setQuestion));
  return { formCard, render };
}

/**
 * Makes the card that says whether the callee is reachable, and why.
 * @param {Explanation} explanation
 * @returns {HTMLElement}
 */
function verdictCard({ reachable, verdict, acl }) {
  const className = reachable ? "state good" : "state bad";
  const title = element("span", { className }, reachable ? "Reachable" : "Not reachable");

  // The ACL's decision is left out if the verdict already quotes it.
  const reasons = { verdict };
  if (!verdict.includes(acl)) {
    reasons.ACL = acl;
  }
  return section(title, definitionList(reasons));
}

// The Keys page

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
function keysPage() {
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

// The Relay page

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
function relayPage() {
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

// The Manufacturers page

/**
 * One key of a manufacturer, who signs the packages that actors can register as.
 * @typedef {object} ManufacturerKey
 * @property {string} name It is the manufacturer's name.
 * @property {string} status It is the manufacturer's status.
 * @property {string} key_id
 * @property {string} key_state
 * @property {UnixTime} expires_at After this time the key no longer publishes.
 */

/**
 * A package that a manufacturer has published.
 * @typedef {object} PackageSummary
 * @property {number} id
 * @property {string} type It is the actor type that the package implements.
 * @property {string} target It is the platform that the package was built for.
 * @property {string} status
 * @property {UnixTime} published_at
 */

/**
 * Opens the page that enrols and suspends manufacturers, and revokes their keys and packages.
 * @returns {Page}
 */
function manufacturersPage() {
  const fields = [
    textField("Name", "name"),
    textField("Ed25519 public key, in base64", "public_key"),
  ];
  const formCard = section("Enrol a manufacturer", form("Enrol", fields, enrolManufacturer));
  return { formCard, render: renderManufacturers };
}

/**
 * Enrols the manufacturer that the form describes.
 * @param {{name: string, public_key: string}} values
 * @param {HTMLFormElement} enrolForm
 * @returns {Promise<void>}
 */
async function enrolManufacturer(values, enrolForm) {
  await runCommand({ manufacturer: { enrol: values } });
  enrolForm.reset();
}

/**
 * Fetches the manufacturers' keys and packages, and draws them.
 * @returns {Promise<HTMLElement[]>}
 */
async function renderManufacturers() {
  const keys = await runCommand({ manufacturer: "list" });
  const packages = await runCommand({ package: { list: {} } });
  return [manufacturersCard(keys), packagesCard(packages)];
}

/**
 * Makes the card that has a row for each key of each manufacturer.
 * @param {ManufacturerKey[]} keys
 * @returns {HTMLElement}
 */
function manufacturersCard(keys) {
  const columns = {
    Name: (key) => key.name,
    Status: (key) => stateBadge(key.status),
    Key: (key) => code(key.key_id),
    "Key state": (key) => stateBadge(key.key_state),
    "Publishes until": (key) => formatTime(key.expires_at),
    "": manufacturerButtons,
  };
  const emptyMessage = "None is enrolled. Only actors that register as packages need one.";
  return section("Manufacturers", table(keys, columns, emptyMessage));
}

/**
 * Makes the buttons that suspend or resume a manufacturer, and revoke one of its keys.
 * @param {ManufacturerKey} key
 * @returns {HTMLElement}
 */
function manufacturerButtons({ name, status, key_id, key_state }) {
  const buttons = [];
  if (status === "active") {
    buttons.push(commandButton("Suspend", { manufacturer: { suspend: { name } } }, "danger"));
  } else {
    buttons.push(commandButton("Resume", { manufacturer: { resume: { name } } }));
  }
  if (key_state !== "revoked") {
    const revokeKey = { manufacturer: { revoke_key: { name, key_id } } };
    buttons.push(commandButton("Revoke key", revokeKey, "danger"));
  }
  return buttonRow(...buttons);
}

/**
 * Makes the card that lists the published packages.
 * @param {PackageSummary[]} packages
 * @returns {HTMLElement}
 */
function packagesCard(packages) {
  const columns = {
    Type: (summary) => code(summary.type),
    Target: (summary) => summary.target,
    Status: (summary) => stateBadge(summary.status),
    Published: (summary) => formatTime(summary.published_at),
    "": packageButtons,
  };
  return section("Packages", table(packages, columns, "Nothing has been published."));
}

/**
 * Makes the button that revokes a package, if the package is still active.
 * @param {PackageSummary} summary
 * @returns {HTMLElement | null}
 */
function packageButtons({ id, status }) {
  if (status !== "active") {
    return null;
  }
  return buttonRow(commandButton("Revoke", { package: { revoke: { id } } }, "danger"));
}

// The Audit page

/**
 * Opens the page that lists what operators have done, with the latest first.
 * @returns {Page}
 */
function auditPage() {
  const pager = new Pager();

  /**
   * Fetches the current page of the audit log, and draws it.
   * @returns {Promise<HTMLElement[]>}
   */
  async function render() {
    // One more row than a page holds reveals whether there is a next page.
    const query = { before: pager.cursor(), limit: PAGE_SIZE + 1 };
    const entries = await runCommand({ audit: query });
    const shown = entries.slice(0, PAGE_SIZE);
    const hasMore = entries.length > PAGE_SIZE;

    const columns = {
      When: (entry) => formatTime(entry.done_at),
      Who: (entry) => entry.operator,
      Action: (entry) => entry.action,
      Subject: (entry) => prose(entry.subject),
    };
    const list = table(shown, columns, "No operator has done anything yet.");
    const pageButtons = pager.buttons(shown.at(-1)?.id, hasMore);
    return [section("Audit log", list, pageButtons)];
  }

  return { render };
}

/**
 * These are the pages, in the order of the navigation bar. A page's name is also its URL's fragment
 * and, with a capital letter, its title.
 * @type {Record<string, () => Page>}
 */
export const pages = {
  overview: overviewPage,
  realms: realmsPage,
  actors: actorsPage,
  explain: explainPage,
  keys: keysPage,
  relay: relayPage,
  manufacturers: manufacturersPage,
  audit: auditPage,
};
