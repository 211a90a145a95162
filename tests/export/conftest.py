import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from picturing import chromium


@pytest.fixture(scope="module")
def browser(missing):
    if not (program := chromium.program()):
        missing(chromium.NOT_FOUND)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=chromium.FLAGS)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a map or a saved page, and fails on any console error, dialog or request for something else."""

    @contextmanager
    def open_map(webmap, width=1300, height=850):
        if not isinstance(path := webmap, Path):
            webmap.save(path := tmp_path / "map.html")
        page, faults = browser.new_page(viewport={"width": width, "height": height}), []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append("dialog"), dialog.dismiss()))
        page.route(re.compile("^http"), lambda route: route.abort())
        page.on(
            "request", lambda r: r.url == path.as_uri() or r.url.startswith(("data:", "blob:")) or faults.append(r.url)
        )
        page.goto(path.as_uri())
        yield page
        page.close()
        assert faults == []

    return open_map


@pytest.fixture
def printed(missing, tmp_path):
    """The text of a page as it prints."""
    if not shutil.which("pdftotext"):
        missing("pdftotext is not on PATH; install Poppler's tools")

    def text_of(page):
        page.pdf(path=(path := tmp_path / "printed.pdf"), format="A4")
        return " ".join(
            subprocess.run(["pdftotext", path, "-"], capture_output=True, check=True).stdout.decode().split()
        )

    return text_of
