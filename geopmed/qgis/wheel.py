"""A wheel of this very installation, for the plugin's zip to carry."""

import base64
import hashlib
import io
import zipfile
from importlib import metadata
from pathlib import Path

from geopmed.base.version import __version__
from geopmed.errors import GeopmedError

WHEEL_NAME = f"geopmed-{__version__}-py3-none-any.whl"


def own_wheel() -> bytes:
    """Packed from the installed files, since a build would need the source and the internet."""
    try:
        needs = metadata.requires("geopmed") or []
    except metadata.PackageNotFoundError:
        raise GeopmedError("The zip is made from an installed geopmed. Run pip install first.") from None
    package = Path(__file__).parents[1]
    paths = (path for path in sorted(package.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
    files = {path.relative_to(package.parent).as_posix(): path.read_bytes() for path in paths}
    return wheel_of("geopmed", __version__, files, [need for need in needs if "extra ==" not in need])


def wheel_of(name: str, version: str, files: dict[str, bytes], needs: list[str]) -> bytes:
    folder, content = f"{name}-{version}.dist-info", io.BytesIO()
    about = [
        f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        *(f"Requires-Dist: {need}\n" for need in needs),
    ]
    files = files | {
        f"{folder}/METADATA": "".join(about).encode(),
        f"{folder}/WHEEL": b"Wheel-Version: 1.0\nGenerator: geopmed\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    digests = {
        path: base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
        for path, data in files.items()
    }
    record = "".join(f"{path},sha256={digests[path]},{len(data)}\n" for path, data in files.items())
    with zipfile.ZipFile(content, "w") as archive:
        for path, data in (files | {f"{folder}/RECORD": f"{record}{folder}/RECORD,,\n".encode()}).items():
            archive.writestr(zipfile.ZipInfo(path), data)  # with no date, so that equal files make an equal wheel
    return content.getvalue()
