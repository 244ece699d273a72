// This module keeps the position in a list that is shown one page at a time.

import { button, buttonRow } from "../parts.js";

/** A long list is shown this many rows at a time. */
export const PAGE_SIZE = 50;

/** The position in a list that the server gives out one page at a time. */
export class Pager {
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
