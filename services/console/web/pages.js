// This module lists the console's pages. Each page is a function that is called when the operator
// opens it, so a search or a position in a list lasts until the operator leaves the page.
//
// The types of the commands' results have the names of their structs in libs/operator, and list
// only the fields that the pages use.

import { actorsPage } from "./pages/actors.js";
import { auditPage } from "./pages/audit.js";
import { explainPage } from "./pages/explain.js";
import { keysPage } from "./pages/keys.js";
import { manufacturersPage } from "./pages/manufacturers.js";
import { overviewPage } from "./pages/overview.js";
import { realmsPage } from "./pages/realms.js";
import { relayPage } from "./pages/relay.js";

/**
 * A page that has been opened.
 * @typedef {object} Page
 * @property {HTMLElement} [formCard] It is drawn once, at the top, so that typing is not disturbed.
 * @property {() => Promise<HTMLElement[]>} render It fetches and draws the rest at each refresh.
 */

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
