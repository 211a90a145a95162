"""The algorithm that installs geopmed for the plugin, with uv, from the wheel that came in the zip."""

import hashlib
import html
import io
import os
import platform
import re
import sys
import zipfile
from typing import Any
from urllib.parse import urljoin

from qgis.core import (
    QgsBlockingNetworkRequest,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputString,
)
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtNetwork import QNetworkRequest

from . import environment
from .runner import run

UV = "uv.exe" if os.name == "nt" else "uv"
UV_VERSION = "0.13.15"  # the one that the tests run: its flags change between versions
# The ends of the names of uv's wheels, for Intel and for ARM.
_PLATFORMS = {
    "win32": ("win_amd64", "win_arm64"),
    "darwin": ("macosx[^.]*_x86_64", "macosx[^.]*_arm64"),
    "linux": (r"manylinux[\w.]*_x86_64", r"manylinux[\w.]*_aarch64"),
}
# Those for which every library has a wheel. uv downloads one if the computer has none.
_PYTHONS = {
    "win32": "cpython->=3.11,<3.14-windows-x86_64-none",  # Windows on ARM runs it too, and has no pyarrow of its own
    "darwin": ">=3.11,<3.13",  # for 3.13, pyproj needs macOS 14
    "linux": ">=3.11,<3.14",
}


class SetUp(QgsProcessingAlgorithm):
    def createInstance(self) -> "SetUp":
        return SetUp()

    def name(self) -> str:
        return "setup"

    def displayName(self) -> str:
        return "Set up geopmed"

    def shortHelpString(self) -> str:
        return (
            "<p>Run this once. It downloads about 300 MB of libraries from the Python Package Index, and a Python if "
            f"there is none. It takes a few minutes, and leaves QGIS's own Python alone.</p><p>To undo it, delete "
            f"{html.escape(str(environment.home()))}.</p>"
        )

    def initAlgorithm(self, config: Any = None) -> None:
        self.addOutput(QgsProcessingOutputString("PYTHON", "The environment's Python"))

    def processAlgorithm(self, values: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        home, python, index = environment.home(), str(environment.python()), _index()
        # The system's certificates are those that an office's proxy is signed with.
        uv = [str(home / UV), "--no-config", "--system-certs", "--no-progress"]
        install = ["pip", "install", "--python", python, "--default-index", index, "--only-binary", ":all:"]
        wanted = _PYTHONS.get(sys.platform, _PYTHONS["linux"])
        steps = {
            "Making an environment": [*uv, "venv", "--no-project", "--python", wanted, str(home / "environment")],
            "Installing geopmed and its libraries": [*uv, *install, str(environment.bundled_wheel())],
            "Checking the installation": [python, "-P", "-c", "import geopmed.api.study, geopmed.export.webmap"],
        }
        feedback.setProgressText(step := "Downloading the installer")
        try:
            home.mkdir(parents=True, exist_ok=True)
            (home / UV).write_bytes(_download_uv(index, feedback))
            (home / UV).chmod(0o755)
            environment.clear()
            for number, step in enumerate(steps, 1):
                feedback.setProgress(100 * number / (len(steps) + 1))
                feedback.setProgressText(step)
                if run(steps[step], feedback, lines_of_failure=8) is None:
                    return {}
            environment.receipt().touch()
        except (QgsProcessingException, OSError, zipfile.BadZipFile) as error:
            raise QgsProcessingException(
                f"{step} failed: {str(error).rstrip('.')}. "
                f"Check the connection and the free space in {home}, and run this again."
            ) from None
        feedback.setProgress(100)
        feedback.pushInfo("geopmed is ready. Its first run takes half a minute longer than later ones.")
        return {"PYTHON": python}


def _index() -> str:
    return (os.environ.get("UV_DEFAULT_INDEX") or os.environ.get("PIP_INDEX_URL") or "https://pypi.org/simple").rstrip(
        "/"
    )


def _download_uv(index: str, feedback: Any) -> bytes:
    """The program, from the wheel that suits this computer."""
    tag = _PLATFORMS.get(sys.platform, _PLATFORMS["linux"])[platform.machine().lower() in ("arm64", "aarch64")]
    link = rf'<a[^>]* href="([^"#]*uv-{re.escape(UV_VERSION)}-py3-none-{tag}[\w.]*\.whl)#sha256=(\w+)"'
    if not (found := re.search(link, _get(f"{index}/uv/", feedback).decode(errors="replace"))):
        raise QgsProcessingException(f"the package index has no uv {UV_VERSION} for this kind of computer")
    address, digest = found.groups()
    if hashlib.sha256(wheel := _get(urljoin(f"{index}/uv/", html.unescape(address)), feedback)).hexdigest() != digest:
        raise QgsProcessingException("the download is damaged")
    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        return b"".join(archive.read(name) for name in archive.namelist() if name.endswith(f"/scripts/{UV}"))


def _get(address: str, feedback: Any) -> bytes:
    """Through QGIS, which knows the user's proxy."""
    request, asked = QgsBlockingNetworkRequest(), QNetworkRequest(QUrl(address))
    asked.setRawHeader(b"Accept", b"text/html, */*;q=0.1")
    if request.get(asked, True, feedback) != QgsBlockingNetworkRequest.ErrorCode.NoError:
        raise QgsProcessingException(f"{QUrl(address).host()} did not answer ({request.errorMessage()})")
    return bytes(request.reply().content())
