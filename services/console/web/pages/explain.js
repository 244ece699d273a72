// This module is the Explain page.

import { definitionList, element, form, runCommand, section, textField } from "../parts.js";

/** @typedef {import("../pages.js").Page} Page */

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
export function explainPage() {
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
