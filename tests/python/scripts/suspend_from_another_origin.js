// This script runs in Chromium for test_console.py, in a page that is not the console's. It asks
// the console to suspend realm 1, with the operator's cookie, and the console must not obey.

/**
 * Sends the command once.
 * @param {string} apiUrl
 * @param {RequestInit} options Further options for `fetch`.
 * @returns {Promise<void>}
 */
async function requestSuspension(apiUrl, options) {
  const command = { realm: { suspend: { id: 1 } } };
  const body = JSON.stringify({ command, confirmed: true });
  try {
    await fetch(apiUrl, { method: "POST", credentials: "include", body, ...options });
  } catch {
    // The browser may block the request. The test looks only at what became of the realm.
  }
}

/**
 * Sends the command in both of the ways that a page of another origin has.
 * @param {string} apiUrl The URL at which the console runs commands.
 * @returns {Promise<void>}
 */
async function main(apiUrl) {
  // The browser sends this request without asking the console first, but it lacks the header.
  await requestSuspension(apiUrl, { mode: "no-cors" });

  // This request has the console's header, so the browser asks the console for permission first.
  await requestSuspension(apiUrl, { headers: { "x-actrix-console": "1" } });
}
