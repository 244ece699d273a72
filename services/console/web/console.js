// This is the console's entry point. It logs the operator in, shows the page that the URL's
// fragment names, and keeps that page up to date.

import { pages } from "./pages.js";
import {
  LoggedOut,
  REFRESH_EVENT,
  element,
  form,
  post,
  section,
  showDialog,
  textField,
} from "./parts.js";

const REFRESH_INTERVAL_MS = 2000;
const DEFAULT_PAGE = "overview";
const LOGIN_HINT = "“actrix-mesh console-link” prints a link that logs you in.";

const nav = document.querySelector("nav");
const main = document.querySelector("main");

/**
 * This is the changing part of the current page. It is null while the login form is shown.
 * @type {LiveRegion | null}
 */
let liveRegion = null;

/** The part of a page that is fetched and drawn again and again, with a line for its errors. */
class LiveRegion {
  /** This element says why the last refresh failed, and is empty if it succeeded. */
  errorLine = element("p", { className: "problem", role: "alert" });

  /** This element holds what the last refresh drew. */
  content = element("div", { className: "stack" });

  #render;

  /** Refreshes are numbered, so that a slow one cannot overwrite the result of a later one. */
  #lastStarted = 0;
  #lastShown = 0;

  /**
   * Makes a region that stays empty until it is refreshed.
   * @param {() => Promise<HTMLElement[]>} render It fetches the data and makes the elements.
   */
  constructor(render) {
    this.#render = render;
  }

  /**
   * Draws the region again, or says why that failed.
   * @returns {Promise<void>}
   */
  async refresh() {
    this.#lastStarted += 1;
    const refreshNumber = this.#lastStarted;

    try {
      const elements = await this.#render();
      if (refreshNumber >= this.#lastShown) {
        this.#lastShown = refreshNumber;
        this.#showContent(elements);
      }
    } catch (error) {
      this.#showError(error);
    }
  }

  /**
   * Shows the result of a refresh.
   * @param {HTMLElement[]} elements
   * @returns {void}
   */
  #showContent(elements) {
    // Unchanged content is left alone, so that a selection or a scroll position survives.
    const fresh = element("div", { className: "stack" }, elements);
    if (!fresh.isEqualNode(this.content)) {
      this.content.replaceChildren(...fresh.childNodes);
    }
    this.errorLine.textContent = "";
  }

  /**
   * Shows why a refresh failed, unless the operator has left the page in the meantime.
   * @param {Error} error
   * @returns {void}
   */
  #showError(error) {
    if (!this.content.isConnected) {
      return;
    }
    if (error instanceof LoggedOut) {
      showLogin();
      return;
    }

    // `fetch` fails with a TypeError when it gets no response.
    if (error instanceof TypeError) {
      this.errorLine.textContent = "The console cannot be reached; trying again.";
    } else {
      this.errorLine.textContent = error.message;
    }
    this.content.replaceChildren();
  }
}

/**
 * Replaces the page with the login form.
 * @param {string} [problem] Why a login has just failed. Without it, the form shows a hint.
 * @returns {void}
 */
function showLogin(problem) {
  liveRegion = null;
  nav.replaceChildren();

  const tokenField = textField("Token", "token", { type: "password", autofocus: true });
  const loginForm = form("Log in", [tokenField], logIn);
  const note = element("p", { className: problem ? "bad" : "quiet" }, problem ?? LOGIN_HINT);

  const card = section("Log in", loginForm, note);
  card.className = "narrow";
  main.replaceChildren(card);
}

/**
 * Logs in with the token that was typed into the login form, and shows the page.
 * @param {{token: string}} values
 * @returns {Promise<void>}
 */
async function logIn({ token }) {
  await post("login", token);
  showPage();
}

/**
 * Logs out when the operator clicks on "Log out", and shows the login form or why that failed.
 * @param {MouseEvent} event
 * @returns {Promise<void>}
 */
async function logOut(event) {
  event.preventDefault();
  try {
    await post("logout");
  } catch (error) {
    if (!(error instanceof LoggedOut)) {
      // A dialog stays until it is read, whereas the next refresh would clear the error line.
      const problem = element("p", {}, `You are still logged in: ${error.message}`);
      await showDialog([problem], "Close");
      return;
    }
  }
  showLogin();
}

/**
 * Fills the navigation bar with a link to each page, and one that logs out.
 * @param {string} currentName The name of the page that is marked as the current one.
 * @returns {void}
 */
function showNavigation(currentName) {
  const links = [];
  for (const name of Object.keys(pages)) {
    const title = name[0].toUpperCase() + name.slice(1);
    const ariaCurrent = name === currentName ? "page" : null;
    links.push(element("a", { href: `#${name}`, ariaCurrent }, title));
  }
  links.push(element("a", { href: "#", onclick: logOut }, "Log out"));

  nav.replaceChildren(...links);
}

/**
 * Shows the page that the URL's fragment names, or the default page if it names none.
 * @returns {void}
 */
function showPage() {
  const fragment = location.hash.slice(1);
  const name = Object.hasOwn(pages, fragment) ? fragment : DEFAULT_PAGE;
  showNavigation(name);

  const page = pages[name]();
  liveRegion = new LiveRegion(page.render);
  main.replaceChildren(liveRegion.errorLine, liveRegion.content);
  if (page.formCard) {
    main.prepend(page.formCard);
  }

  liveRegion.refresh();
}

/**
 * Acts on the URL's fragment, which holds either a page's name or a login link's token.
 * @returns {Promise<void>}
 */
async function route() {
  // A login link has its token in the fragment, because no server or proxy is sent that part.
  const parameters = new URLSearchParams(location.hash.slice(1));
  const token = parameters.get("token");

  if (token) {
    // The token must not stay in the browser's history.
    history.replaceState(null, "", location.pathname);
    try {
      await post("login", token);
    } catch (error) {
      showLogin(error.message);
      return;
    }
  }
  showPage();
}

/**
 * Draws the current page again. The login form is left as it is.
 * @returns {void}
 */
function refresh() {
  liveRegion?.refresh();
}

/**
 * Draws the current page again, unless its tab is in the background.
 * @returns {void}
 */
function refreshIfVisible() {
  if (!document.hidden) {
    refresh();
  }
}

addEventListener("hashchange", route);
addEventListener(REFRESH_EVENT, refresh);
setInterval(refreshIfVisible, REFRESH_INTERVAL_MS);
route();
