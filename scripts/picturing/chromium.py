"""Where Chromium is, and the flags that keep it off the network. The tests start it the same way."""

import os
import shutil

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
NOT_FOUND = "Chromium is not on PATH; install it or set GEOPMED_CHROMIUM"


def program() -> str | None:
    return os.environ.get("GEOPMED_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
