// This module is the Actors page.

import {
  buttonRow,
  code,
  commandButton,
  form,
  formatNumber,
  formatTime,
  prose,
  runCommand,
  section,
  table,
  textField,
} from "../parts.js";
import { PAGE_SIZE, Pager } from "./pager.js";

/** @typedef {import("../parts.js").UnixTime} UnixTime */
/** @typedef {import("../pages.js").Page} Page */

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
export function actorsPage() {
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
