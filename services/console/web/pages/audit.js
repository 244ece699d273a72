// This module is the Audit page.

import { formatTime, prose, runCommand, section, table } from "../parts.js";
import { PAGE_SIZE, Pager } from "./pager.js";

/** @typedef {import("../pages.js").Page} Page */

/**
 * Opens the page that lists what operators have done, with the latest first.
 * @returns {Page}
 */
export function auditPage() {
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
