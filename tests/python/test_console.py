"""Tests the operator's web console in Chromium.

If SCREENSHOTS names a directory, the tests also leave a picture of each page there.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import pytest
from playwright.sync_api import Browser, Error, Page, Request, expect
from support import built
from support.browser import run_script
from support.mesh import DevMesh, dev_mesh, running

# Actors describe themselves with this text, which the console must not treat as HTML.
MARKUP = "<img src=x onerror=\"document.title='ran'\"><b>bold</b>"

# This maps the name of each page to a heading that only that page has.
PAGE_HEADINGS = {
    "Overview": "Services",
    "Realms": "New realm",
    "Actors": "0 connected",
    "Explain": "A reach B?",
    "Keys": "Keys",
    "Relay": "Since the replicas started",
    "Manufacturers": "Packages",
    "Audit": "Audit log",
}

# The layout is checked in windows of these sizes in pixels, in both colour schemes.
WINDOW_WIDTHS = {"narrow": 390, "wide": 1200}
WINDOW_HEIGHT = 560
COLOR_SCHEMES: list[Literal["dark", "light"]] = ["dark", "light"]

EVERY_TABLE_FITS = """
    [...document.querySelectorAll("table")]
        .every((table) => table.offsetWidth <= innerWidth)
"""

EXPECT_TIMEOUT_MS = 20_000
expect.set_options(timeout=EXPECT_TIMEOUT_MS)


@pytest.fixture
def mesh(tmp_path: Path) -> Iterator[DevMesh]:
    """Start a new mesh, which includes a console."""
    with dev_mesh(tmp_path) as mesh:
        yield mesh


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """Open a page, and fail the test if a script throws or contacts another host."""
    script_errors: list[Error] = []
    foreign_urls: list[str] = []

    def record_error(error: Error) -> None:
        """Remember an exception that no script caught."""
        script_errors.append(error)

    def record_request(request: Request) -> None:
        """Remember a request unless it goes to loopback."""
        if not request.url.startswith("http://127.0.0.1:"):
            foreign_urls.append(request.url)

    with browser.new_context(locale="en-GB") as context:
        page = context.new_page()
        page.on("pageerror", record_error)
        page.on("request", record_request)
        yield page
        assert not script_errors
        assert not foreign_urls


def click_button(page: Page, name: str) -> None:
    """Click the first button that has exactly this name."""
    page.get_by_role("button", name=name, exact=True).first.click()


def click_link(page: Page, name: str) -> None:
    """Click the first link that has exactly this name."""
    page.get_by_role("link", name=name, exact=True).first.click()


def without_fragment(url: str) -> str:
    """Return the part of `url` before its `#`."""
    return url.split("#")[0]


def check_layout(page: Page, name: str) -> None:
    """Check that neither the page nor any table in it is wider than the window."""
    screenshot_directory = os.environ.get("SCREENSHOTS")

    for size, width in WINDOW_WIDTHS.items():
        for scheme in COLOR_SCHEMES:
            page.set_viewport_size({"width": width, "height": WINDOW_HEIGHT})
            page.emulate_media(color_scheme=scheme)

            assert page.evaluate("document.documentElement.scrollWidth") <= width, name
            assert page.evaluate(EVERY_TABLE_FITS), name

            if screenshot_directory:
                file = f"{screenshot_directory}/{name}-{scheme}-{size}.png"
                page.screenshot(path=file)


def test_an_operator_finds_their_way(mesh: DevMesh, page: Page) -> None:
    """An operator logs in, uses every page, and logs out."""
    login_link = mesh.run("console-link")
    try_a_wrong_token(page, login_link)
    log_in(page, login_link)
    visit_every_page(page)
    realm_secret = create_a_realm(page)

    click_link(page, "Actors")
    expect(page.get_by_text("No actor is connected.")).to_be_visible()

    # The program connects 60 echo actors and one caller to the new realm, number 2.
    with running(built("crowd"), "127.0.0.1:8080", "2", realm_secret, "60", MARKUP):
        browse_the_actors(page)
        explain_a_refusal(page)
        rotate_and_revoke_a_key(page, mesh)
        watch_a_hops_latency(page, mesh)

    find_the_revocation_in_the_audit_log(page)
    log_out(page)


def try_a_wrong_token(page: Page, login_link: str) -> None:
    """Check that the login form refuses a wrong token, and says why."""
    page.goto(without_fragment(login_link))
    page.get_by_label("Token").fill("wrong")
    check_layout(page, "login")

    click_button(page, "Log in")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("not one of this console's tokens")
    click_button(page, "Close")


def log_in(page: Page, login_link: str) -> None:
    """Check that the link opens the overview, and that its token leaves the URL."""
    page.goto(login_link)
    ready_replicas = page.get_by_role("row").filter(has_text="ready")
    expect(ready_replicas).to_have_count(4)
    assert "token" not in page.url


def visit_every_page(page: Page) -> None:
    """Check that each page opens and fits its window while the mesh is still empty."""
    for name, heading in PAGE_HEADINGS.items():
        click_link(page, name)
        expect(page.get_by_role("heading", name=heading, level=2)).to_be_visible()
        check_layout(page, f"empty-{name}")


def create_a_realm(page: Page) -> str:
    """Create a realm whose name looks like HTML, and return the realm's secret."""
    click_link(page, "Realms")
    page.get_by_label("Name").fill("shop <i>x</i>")
    click_button(page, "Create")

    secret = page.locator("dialog code").inner_text()
    click_button(page, "Done")
    expect(page.get_by_role("cell", name="shop <i>x</i>")).to_be_visible()
    return secret


def browse_the_actors(page: Page) -> None:
    """Check that the list shows markup as text, has pages, and can be searched."""
    expect(page.get_by_role("heading", name="61 connected")).to_be_visible()
    expect(page.get_by_role("cell", name=MARKUP).first).to_be_visible()
    assert page.locator("main img, main b").count() == 0
    assert page.title() == "Actrix Mesh"
    check_layout(page, "actors")

    # The first page holds 50 of the 61 actors.
    click_button(page, "Next")
    expect(page.locator("tbody tr")).to_have_count(11)

    page.get_by_label("Part of an id").fill("CALLER")
    click_button(page, "Search")
    expect(page.get_by_role("heading", name="1 matching", exact=True)).to_be_visible()


def explain_a_refusal(page: Page) -> None:
    """Check that the console says why an actor without an ACL cannot be reached."""
    click_link(page, "Explain")
    page.get_by_label("Caller").fill("acme:echo:1")
    page.get_by_label("Callee").fill("acme:caller:1")
    click_button(page, "Explain")

    expect(page.get_by_role("heading", name="Not reachable")).to_be_visible()
    expect(page.get_by_text("the callee has no ACL")).to_be_visible()
    check_layout(page, "explain")


def rotate_and_revoke_a_key(page: Page, mesh: DevMesh) -> None:
    """Make a second key, and check that the first is revoked only once confirmed."""
    click_link(page, "Keys")
    click_button(page, "Rotate now")
    keys = page.locator("tbody tr")
    expect(keys).to_have_count(2)

    old_key = keys.last
    old_key.get_by_role("button").click()
    click_button(page, "Cancel")
    assert "revoked" not in mesh.run("keys", "list")

    old_key.get_by_role("button").click()
    click_button(page, "Confirm")
    expect(old_key).to_contain_text("revoked")
    check_layout(page, "keys")


def watch_a_hops_latency(page: Page, mesh: DevMesh) -> None:
    """Check that the overview shows how long signaling's calls to ais take."""
    click_link(page, "Overview")
    hop = page.get_by_role("row", name="signaling → ais")
    expect(hop).to_be_visible()

    # A latency shows only for calls that were made after the page's first sample.
    mesh.run("check")
    expect(hop).to_contain_text("ms")
    check_layout(page, "overview")


def find_the_revocation_in_the_audit_log(page: Page) -> None:
    """Check that the audit log says who revoked the key, and from where."""
    click_link(page, "Audit")
    expect(page.get_by_role("row", name="admin (console) revoke key")).to_be_visible()
    check_layout(page, "audit")


def log_out(page: Page) -> None:
    """Check that logging out brings back the login form, also after a reload."""
    click_link(page, "Log out")
    expect(page.get_by_label("Token")).to_be_visible()

    page.reload()
    expect(page.get_by_label("Token")).to_be_visible()


def test_the_overview_shows_a_fault_while_it_lasts(mesh: DevMesh, page: Page) -> None:
    """A fault comes with its effect and its remedy, and goes when it has ended."""
    log_in(page, mesh.run("console-link"))
    fault = page.get_by_role("heading", name="Fault: secrets")

    file = mesh.data_directory / "secrets/hop-ais-ks"
    secret = file.read_text()
    file.write_text("")
    expect(fault).to_be_visible()
    expect(page.get_by_text("What no longer works")).to_be_visible()
    expect(page.get_by_text("What to do")).to_be_visible()
    check_layout(page, "fault")

    file.write_text(secret)
    expect(fault).to_be_hidden()


def test_a_logout_that_fails_says_so(mesh: DevMesh, page: Page) -> None:
    """An operator is not left to believe that a session has ended."""
    log_in(page, mesh.run("console-link"))
    page.route("**/api/logout", lambda route: route.abort())

    click_link(page, "Log out")
    expect(page.get_by_role("dialog")).to_contain_text("You are still logged in")


def test_another_site_cannot_act_through_an_operators_login(
    mesh: DevMesh, page: Page
) -> None:
    """A page of another origin cannot run a command with the operator's cookie."""
    login_link = mesh.run("console-link")
    page.goto(login_link)
    expect(page.get_by_role("heading", name="Services")).to_be_visible()
    api_url = without_fragment(page.url) + "api/run"

    # This page is on another port of the same host. The browser therefore sends the
    # cookie along, and only the console's own guard stands in the way.
    page.goto(f"{mesh.ops_url}/healthz")
    run_script(page, "suspend_from_another_origin.js", api_url)

    assert "suspended" not in mesh.run("realm", "list")
