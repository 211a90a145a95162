import html
import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from picturing import chromium

# Firefox's own traffic meets a closed port on this machine, and it looks up no name.
OFFLINE = {"network.proxy.type": 1, "network.proxy.failover_direct": False, "network.proxy.allow_bypass": False}
OFFLINE |= {f"network.proxy.{scheme}": "127.0.0.1" for scheme in ("http", "ssl")}
OFFLINE |= {f"network.proxy.{scheme}_port": 9 for scheme in ("http", "ssl")}
OFFLINE |= {"network.dns.disabled": True, "network.trr.mode": 5}
OFFLINE |= {f"network.{name}-service.enabled": False for name in ("captive-portal", "connectivity")}


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request, missing, downloads):
    if request.param == "chromium":
        program, settings = chromium.program() or missing(chromium.NOT_FOUND), {"args": chromium.FLAGS}
    else:
        program = os.environ.get("GEOPMED_FIREFOX") or shutil.which("firefox-esr") or shutil.which("firefox")
        program = program or missing("Firefox is not on PATH; install it or set GEOPMED_FIREFOX")
        settings = {"channel": "moz-firefox", "firefox_user_prefs": OFFLINE}  # Mozilla's own build, by WebDriver BiDi
    settings["downloads_path"] = downloads
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield (launched := getattr(playwright, request.param).launch(executable_path=program, **settings))
        launched.close()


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
def printed(browser, missing, tmp_path):
    """Prints a page. Gives each sheet's words, with their heights in points."""
    if not shutil.which("pdftotext"):
        missing("pdftotext is not on PATH; install Poppler's tools")

    def sheets_of(page, paper="A4"):
        scale = 2.54 if browser.browser_type.name == "firefox" else 1  # Playwright gives it inches for centimetres
        width, height = (f"{side * scale}mm" for side in {"A4": (210, 297), "Letter": (216, 279)}[paper])
        page.pdf(path=(path := tmp_path / "printed.pdf"), width=width, height=height)
        boxes = subprocess.run(["pdftotext", "-bbox", path, "-"], capture_output=True, check=True).stdout.decode()
        word = r'yMin="(.+?)" xMax=".+?" yMax="(.+?)">(.*?)<'
        return [
            [(html.unescape(text), float(bottom) - float(top)) for top, bottom, text in re.findall(word, sheet)]
            for sheet in boxes.split("<page ")[1:]
        ]

    return sheets_of


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    """The folder that they go to. Firefox does not tell Playwright of them."""
    return tmp_path_factory.mktemp("downloads")
