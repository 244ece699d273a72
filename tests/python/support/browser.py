"""Runs the JavaScript files of tests/python/scripts in a browser's page."""

from typing import Any

from playwright.sync_api import Page

from . import REPOSITORY

SCRIPTS = REPOSITORY / "tests" / "python" / "scripts"


def run_script(page: Page, file_name: str, argument: Any) -> Any:
    """Call the `main` function of a script in `page`, and return its result.

    The argument and the result are copied between Python and the page, so they must be
    plain data.
    """
    source = (SCRIPTS / file_name).read_text()
    function = f"(argument) => {{\n{source}\nreturn main(argument);\n}}"
    return page.evaluate(function, argument)
