// The pieces that pages are made of. Text only ever enters the page as a text node.

export function h(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

export class LoggedOut extends Error {}

export async function post(path, body) {
  const reply = await fetch(`api/${path}`, { method: "POST", headers: { "x-actrix-console": "1" }, body });
  if (reply.status === 401) throw new LoggedOut();
  const answer = await reply.json();
  if (!reply.ok) throw new Error(answer.error);
  return answer;
}

// Resolves to whether the last of the choices was taken.
export function ask(content, ...choices) {
  const dialog = document.querySelector("dialog");
  const buttons = choices.map((label, index) =>
    h("button", { className: index === choices.length - 1 ? "primary" : "", onclick: () => dialog.close(label) }, label));
  dialog.returnValue = "";
  dialog.replaceChildren(...content, h("div", { className: "actions" }, buttons));
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === choices.at(-1))));
}

// Runs a command of the command line. Gives nothing if its warning was declined.
export async function run(command) {
  const { result, warning } = await post("run", JSON.stringify({ command }));
  if (!warning) return result;
  if (!(await ask([h("p", {}, warning)], "Cancel", "Confirm"))) return undefined;
  return (await post("run", JSON.stringify({ command, confirmed: true }))).result;
}

// Does what the user asked for, says so if it fails, and has the page refreshed.
async function act(work) {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof LoggedOut)) await ask([h("p", { className: "bad" }, error.message)], "Close");
  }
  dispatchEvent(new Event("refresh"));
}

export const button = (label, work, className = "") => h("button", { className, onclick: () => act(work) }, label);
export const actions = (...buttons) => h("div", { className: "actions" }, buttons);
export const section = (title, ...content) => h("section", {}, h("h2", {}, title), ...content);
export const code = (text) => h("code", {}, text);
export const prose = (text) => h("span", { className: "prose", title: text }, text);
export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });

export function form(label, fields, work) {
  const onsubmit = (event) => {
    event.preventDefault();
    act(() => work(Object.fromEntries(new FormData(event.target)), event.target));
  };
  return h("form", { onsubmit }, fields, h("button", { className: "primary" }, label));
}

export const field = (label, name, more = {}) =>
  h("label", {}, label, h("input", { name, required: true, autocomplete: "off", spellcheck: false, ...more }));

export const choice = (label, name, options) =>
  h("label", {}, label, h("select", { name }, options.map((option) => h("option", {}, option))));

const MOODS = { good: ["ready", "normal", "active", "current"], warn: ["not ready", "leaving", "suspended", "tolerance", "retired"] };

export function state(word) {
  const mood = Object.keys(MOODS).find((mood) => MOODS[mood].includes(word)) ?? "bad";
  return h("span", { className: `state ${mood}` }, word);
}

export const when = (unix) =>
  unix ? new Date(unix * 1000).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" }) : "never";

export function table(rows, columns, whenEmpty) {
  if (rows.length === 0) return h("p", { className: "empty" }, whenEmpty);
  const head = h("tr", {}, Object.keys(columns).map((title) => h("th", { scope: "col" }, title)));
  const labelled = (title, content) => {
    const cell = h("td", {}, h("div", {}, content));
    cell.dataset.title = title;
    return cell;
  };
  const line = (row) => h("tr", {}, Object.entries(columns).map(([title, cell]) => labelled(title, cell(row))));
  return h("div", { className: "scroll" }, h("table", {}, h("thead", {}, head), h("tbody", {}, rows.map(line))));
}

export const tiles = (figures) =>
  h("div", { className: "tiles" }, Object.entries(figures).map(([label, value]) =>
    h("div", { className: "tile" }, h("strong", {}, value), h("span", {}, label))));

export const facts = (object) =>
  h("dl", {}, Object.entries(object).flatMap(([name, value]) =>
    [h("dt", {}, name.replaceAll("_", " ")), h("dd", {}, value ?? "–")]));
