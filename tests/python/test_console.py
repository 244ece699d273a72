"""The console, driven by Chromium. With SCREENSHOTS set to a directory, it also leaves pictures there."""

import itertools
import os

import pytest
from playwright.sync_api import expect
from support import built
from support.mesh import dev, running

MARKUP = "<img src=x onerror=\"document.title='ran'\"><b>bold</b>"
# Each page's link, and a heading that only that page has.
PAGES = {
    "Overview": "Services",
    "Realms": "New realm",
    "Actors": "0 connected",
    "Explain": "A reach B?",
    "Keys": "Keys",
    "Relay": "Since the replicas started",
    "Manufacturers": "Packages",
    "Audit": "Audit log",
}

expect.set_options(timeout=20_000)


@pytest.fixture
def mesh(tmp_path):
    with dev(tmp_path) as mesh:
        yield mesh


@pytest.fixture
def page(browser):
    with browser.new_context(locale="en-GB") as context:
        page, problems = context.new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or problems.append(request.url))
        yield page
        assert not problems


def click(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).first.click()


def look_at(page, name):
    """No page may be wider than its window."""
    for (size, width), scheme in itertools.product({"narrow": 390, "wide": 1200}.items(), ("dark", "light")):
        page.set_viewport_size({"width": width, "height": 560})
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name
        assert page.evaluate("[...document.querySelectorAll('table')].every((t) => t.offsetWidth <= innerWidth)"), name
        if directory := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=f"{directory}/{name}-{scheme}-{size}.png")


def test_an_operator_finds_their_way(mesh, page):
    link = mesh.run("console-link")
    page.goto(link.split("#")[0])
    page.get_by_label("Token").fill("wrong")
    look_at(page, "login")
    click(page, "Log in")
    expect(page.get_by_role("dialog")).to_contain_text("not one of this console's tokens")
    click(page, "Close")
    page.goto(link)
    expect(page.get_by_role("row").filter(has_text="ready")).to_have_count(4)
    assert "token" not in page.url
    for name, heading in PAGES.items():
        click(page, name, "link")
        expect(page.get_by_role("heading", name=heading, level=2)).to_be_visible()
        look_at(page, f"empty-{name}")

    click(page, "Realms", "link")
    page.get_by_label("Name").fill("shop <i>x</i>")
    click(page, "Create")
    secret = page.locator("dialog code").inner_text()
    click(page, "Done")
    expect(page.get_by_role("cell", name="shop <i>x</i>")).to_be_visible()

    click(page, "Actors", "link")
    expect(page.get_by_text("No actor is connected.")).to_be_visible()
    with running(built("crowd"), "127.0.0.1:8080", "2", secret, "60", MARKUP):
        expect(page.get_by_role("heading", name="61 connected")).to_be_visible()
        expect(page.get_by_role("cell", name=MARKUP).first).to_be_visible()
        assert (page.locator("main img, main b").count(), page.title()) == (0, "Actrix Mesh")
        look_at(page, "actors")
        click(page, "Next")
        expect(page.locator("tbody tr")).to_have_count(11)
        page.get_by_label("Part of an id").fill("CALLER")
        click(page, "Search")
        expect(page.get_by_role("heading", name="1 matching", exact=True)).to_be_visible()

        click(page, "Explain", "link")
        page.get_by_label("Caller").fill("acme:echo:1")
        page.get_by_label("Callee").fill("acme:caller:1")
        click(page, "Explain")
        expect(page.get_by_role("heading", name="Not reachable")).to_be_visible()
        expect(page.get_by_text("the callee has no ACL")).to_be_visible()
        look_at(page, "explain")

        click(page, "Keys", "link")
        click(page, "Rotate now")
        expect(page.locator("tbody tr")).to_have_count(2)
        page.locator("tbody tr").last.get_by_role("button").click()
        click(page, "Cancel")
        assert "revoked" not in mesh.run("keys", "list")
        page.locator("tbody tr").last.get_by_role("button").click()
        click(page, "Confirm")
        expect(page.locator("tbody tr").last).to_contain_text("revoked")
        look_at(page, "keys")

        click(page, "Overview", "link")
        # A latency shows only for calls that were made after the page's first sample.
        hop = page.get_by_role("row", name="signaling → ais")
        expect(hop).to_be_visible()
        mesh.run("check")
        expect(hop).to_contain_text("ms")
        look_at(page, "overview")

    click(page, "Audit", "link")
    expect(page.get_by_role("row", name="admin (console) revoke key")).to_be_visible()
    look_at(page, "audit")
    click(page, "Log out", "link")
    expect(page.get_by_label("Token")).to_be_visible()
    page.reload()
    expect(page.get_by_label("Token")).to_be_visible()


def test_another_site_cannot_act_through_an_operators_login(mesh, page):
    page.goto(mesh.run("console-link"))
    expect(page.get_by_role("heading", name="Services")).to_be_visible()
    api = page.url.split("#")[0] + "api/run"
    # Another port of the same host: the cookie is sent along, so only the console's own guard stands in the way.
    page.goto(mesh.announced["ops_url"] + "/healthz")
    page.evaluate(
        """async (api) => {
            const body = JSON.stringify({command: {realm: {suspend: {id: 1}}}, confirmed: true});
            const send = (more) => fetch(api, {method: "POST", credentials: "include", body, ...more}).catch(() => {});
            await send({mode: "no-cors"});
            await send({headers: {"x-actrix-console": "1"}});
        }""",
        api,
    )
    assert "suspended" not in mesh.run("realm", "list")
