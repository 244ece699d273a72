// This module is the Realms page.

import {
  button,
  buttonRow,
  code,
  commandButton,
  element,
  form,
  formatTime,
  prose,
  runCommand,
  section,
  selectField,
  showDialog,
  stateBadge,
  table,
  textField,
} from "../parts.js";

/** @typedef {import("../parts.js").UnixTime} UnixTime */
/** @typedef {import("../pages.js").Page} Page */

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
export function realmsPage() {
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
