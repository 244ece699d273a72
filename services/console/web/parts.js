// This module holds what the pages are made of: elements, formats, and calls to the console's
// server. Text only ever enters the page as a text node, so nothing from the mesh is read as HTML.

/**
 * One child of an element. Null, undefined and false are left out.
 * @typedef {Node | string | number | false | null | undefined} Child
 */

/**
 * What an element can hold: one child, or a list of them.
 * @typedef {Child | Child[]} Content
 */

/**
 * One of the operator's commands in its JSON form, such as `{ realm: { suspend: { id: 1 } } }`.
 * @typedef {string | object} Command
 */

/**
 * A point in time, in seconds since the Unix epoch.
 * @typedef {number} UnixTime
 */

/** This event on the window asks for the current page to be drawn again at once. */
export const REFRESH_EVENT = "refresh";

/** These states are shown in green. */
const GOOD_STATES = ["ready", "normal", "active", "current"];

/** These states are shown in amber. A state that is in neither list is shown in red. */
const WARNING_STATES = ["not ready", "leaving", "suspended", "tolerance", "retired"];

const BYTE_UNITS = ["B", "kB", "MB", "GB", "TB"];

// Calls to the server

/** The server wants a login before it answers. */
export class LoggedOut extends Error {}

/**
 * Posts to the console's API, and returns the JSON of the answer.
 * @param {string} path The path under `api/`.
 * @param {string} [body]
 * @returns {Promise<any>}
 * @throws {LoggedOut} If the operator is not logged in.
 * @throws {TypeError} If the server cannot be reached.
 * @throws {Error} If the server refuses. The message is the server's own.
 */
export async function post(path, body) {
  // The server demands this header, because a page of another origin cannot send it.
  const headers = { "x-actrix-console": "1" };
  const response = await fetch(`api/${path}`, { method: "POST", headers, body });
  if (response.status === 401) {
    throw new LoggedOut();
  }

  const answer = await response.json();
  if (!response.ok) {
    throw new Error(answer.error);
  }
  return answer;
}

/**
 * Runs one of the command line's commands. If the server answers with a warning, the command runs
 * only once the operator has confirmed it.
 * @param {Command} command
 * @returns {Promise<any>} The command's result, or undefined if the operator cancelled.
 */
export async function runCommand(command) {
  const answer = await post("run", JSON.stringify({ command }));
  if (!answer.warning) {
    return answer.result;
  }

  const warning = element("p", {}, answer.warning);
  const confirmed = await showDialog([warning], "Cancel", "Confirm");
  if (!confirmed) {
    return undefined;
  }

  const confirmedAnswer = await post("run", JSON.stringify({ command, confirmed }));
  return confirmedAnswer.result;
}

/**
 * Does what the operator asked for, shows a dialog if that fails, and has the page refreshed.
 * @param {() => unknown} action
 * @returns {Promise<void>}
 */
async function perform(action) {
  try {
    await action();
  } catch (error) {
    // A missing login needs no dialog, because the refresh leads to the login form.
    if (!(error instanceof LoggedOut)) {
      const message = element("p", { className: "bad" }, error.message);
      await showDialog([message], "Close");
    }
  }
  dispatchEvent(new Event(REFRESH_EVENT));
}

// Formats

/**
 * Formats a number with thousands separators, and with one decimal at most if it is below ten.
 * @param {number} value
 * @returns {string}
 */
export function formatNumber(value) {
  const maximumFractionDigits = value < 10 ? 1 : 0;
  return value.toLocaleString("en", { maximumFractionDigits });
}

/**
 * Formats a number of bytes in the largest decimal unit that it fills, as in "1.5 MB".
 * @param {number} count
 * @returns {string}
 */
export function formatBytes(count) {
  const powerOfTen = Math.log10(Math.max(1, count));
  const powerOfThousand = Math.floor(powerOfTen / 3);
  const unitIndex = Math.min(BYTE_UNITS.length - 1, powerOfThousand);

  const amount = count / 1000 ** unitIndex;
  return `${formatNumber(amount)} ${BYTE_UNITS[unitIndex]}`;
}

/**
 * Formats a time in the browser's locale and time zone. A missing time is shown as "never".
 * @param {UnixTime | null} time
 * @returns {string}
 */
export function formatTime(time) {
  if (!time) {
    return "never";
  }

  const date = new Date(time * 1000);
  return date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}

// Elements that show something

/**
 * Makes an element.
 * @param {string} tag
 * @param {object} properties The element's DOM properties, such as `className` and `onclick`.
 * @param {...Content} content
 * @returns {HTMLElement}
 */
export function element(tag, properties, ...content) {
  const node = document.createElement(tag);
  Object.assign(node, properties);

  for (const child of content.flat()) {
    if (child !== null && child !== undefined && child !== false) {
      node.append(child);
    }
  }
  return node;
}

/**
 * Makes a card with a heading.
 * @param {Content} title
 * @param {...Content} content
 * @returns {HTMLElement}
 */
export function section(title, ...content) {
  const heading = element("h2", {}, title);
  return element("section", {}, heading, ...content);
}

/**
 * Shows an id, an address or a secret in a fixed-width font.
 * @param {string} text
 * @returns {HTMLElement}
 */
export function code(text) {
  return element("code", {}, text);
}

/**
 * Shows text of any length. It wraps and is cut off after a few lines, and a tooltip has all of it.
 * @param {string} text
 * @returns {HTMLElement}
 */
export function prose(text) {
  return element("span", { className: "prose", title: text }, text);
}

/**
 * Shows a state, such as "ready" or "revoked", behind a dot and in the colour that suits it.
 * @param {string} state
 * @returns {HTMLElement}
 */
export function stateBadge(state) {
  let severity = "bad";
  if (GOOD_STATES.includes(state)) {
    severity = "good";
  } else if (WARNING_STATES.includes(state)) {
    severity = "warn";
  }
  return element("span", { className: `state ${severity}` }, state);
}

/**
 * Makes a table, or a message in its place if there are no rows.
 * @template Row
 * @param {Row[]} rows
 * @param {Record<string, (row: Row) => Content>} columns Each column's title, with the function
 *   that gives its cell for a row.
 * @param {string} [emptyMessage]
 * @returns {HTMLElement}
 */
export function table(rows, columns, emptyMessage) {
  if (rows.length === 0) {
    return element("p", { className: "empty" }, emptyMessage);
  }

  const titles = Object.keys(columns);
  const headings = titles.map((title) => element("th", { scope: "col" }, title));
  const head = element("thead", {}, element("tr", {}, headings));

  const body = element("tbody", {});
  for (const row of rows) {
    const cells = titles.map((title) => tableCell(title, columns[title](row)));
    body.append(element("tr", {}, cells));
  }

  return element("div", { className: "scroll" }, element("table", {}, head, body));
}

/**
 * Makes a cell. It carries its column's title, which a narrow window shows beside the content.
 * @param {string} title
 * @param {Content} content
 * @returns {HTMLElement}
 */
function tableCell(title, content) {
  const cell = element("td", {}, element("div", {}, content));
  cell.dataset.title = title;
  return cell;
}

/**
 * Makes a row of tiles, each of which shows one large figure above its label.
 * @param {Record<string, string>} figures The figures, by label.
 * @returns {HTMLElement}
 */
export function tiles(figures) {
  const row = element("div", { className: "tiles" });
  for (const [label, figure] of Object.entries(figures)) {
    const value = element("strong", {}, figure);
    const caption = element("span", {}, label);
    row.append(element("div", { className: "tile" }, value, caption));
  }
  return row;
}

/**
 * Lists names and their values. Underscores in a name become spaces, and null becomes a dash.
 * @param {Record<string, string | null>} values
 * @returns {HTMLElement}
 */
export function definitionList(values) {
  const list = element("dl", {});
  for (const [name, value] of Object.entries(values)) {
    list.append(element("dt", {}, name.replaceAll("_", " ")));
    list.append(element("dd", {}, value ?? "–"));
  }
  return list;
}

// Elements that the operator acts on

/**
 * Makes a button. After its action, the page is refreshed.
 * @param {string} label
 * @param {() => unknown} action
 * @param {"" | "primary" | "danger"} [className]
 * @returns {HTMLButtonElement}
 */
export function button(label, action, className = "") {
  return element("button", { className, onclick: () => perform(action) }, label);
}

/**
 * Makes a button that runs a command.
 * @param {string} label
 * @param {Command} command
 * @param {"" | "primary" | "danger"} [className]
 * @returns {HTMLButtonElement}
 */
export function commandButton(label, command, className = "") {
  return button(label, () => runCommand(command), className);
}

/**
 * Puts buttons side by side, at the right.
 * @param {...HTMLElement} buttons
 * @returns {HTMLElement}
 */
export function buttonRow(...buttons) {
  return element("div", { className: "actions" }, buttons);
}

/**
 * Makes a form with one button. After its action, the page is refreshed.
 * @param {string} buttonLabel
 * @param {HTMLElement[]} fields
 * @param {(values: Record<string, string>, form: HTMLFormElement) => unknown} action It is given
 *   the fields' values by name, and the form itself.
 * @returns {HTMLElement}
 */
export function form(buttonLabel, fields, action) {
  /**
   * Runs the action, and keeps the browser from loading another page.
   * @param {SubmitEvent} event
   * @returns {void}
   */
  function onsubmit(event) {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(event.target));
    perform(() => action(values, event.target));
  }

  const submitButton = element("button", { className: "primary" }, buttonLabel);
  return element("form", { onsubmit }, fields, submitButton);
}

/**
 * Makes a labelled input for text, which must be filled in unless `properties` says otherwise.
 * @param {string} label
 * @param {string} name The name under which the form's action finds the value.
 * @param {object} [properties] Further DOM properties of the input.
 * @returns {HTMLElement}
 */
export function textField(label, name, properties = {}) {
  const defaults = { name, required: true, autocomplete: "off", spellcheck: false };
  const input = element("input", { ...defaults, ...properties });
  return element("label", {}, label, input);
}

/**
 * Makes a labelled drop-down list, in which the first choice is selected.
 * @param {string} label
 * @param {string} name The name under which the form's action finds the value.
 * @param {string[]} choices
 * @returns {HTMLElement}
 */
export function selectField(label, name, choices) {
  const options = choices.map((choice) => element("option", {}, choice));
  const select = element("select", { name }, options);
  return element("label", {}, label, select);
}

/**
 * Shows a modal dialog, and waits until it is closed.
 * @param {HTMLElement[]} content
 * @param {...string} labels The buttons' labels. The last button is the primary one.
 * @returns {Promise<boolean>} Whether the primary button closed the dialog.
 */
export function showDialog(content, ...labels) {
  const dialog = document.querySelector("dialog");
  const primaryLabel = labels.at(-1);

  const buttons = [];
  for (const label of labels) {
    const className = label === primaryLabel ? "primary" : "";
    buttons.push(element("button", { className, onclick: () => dialog.close(label) }, label));
  }

  // The Escape key closes the dialog without a value, which must not repeat the previous answer.
  dialog.returnValue = "";
  dialog.replaceChildren(...content, buttonRow(...buttons));
  dialog.showModal();

  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === primaryLabel);
  });
}
