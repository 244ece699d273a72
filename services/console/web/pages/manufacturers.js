// This module is the Manufacturers page.

import {
  buttonRow,
  code,
  commandButton,
  form,
  formatTime,
  runCommand,
  section,
  stateBadge,
  table,
  textField,
} from "../parts.js";

/** @typedef {import("../parts.js").UnixTime} UnixTime */
/** @typedef {import("../pages.js").Page} Page */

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
export function manufacturersPage() {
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
