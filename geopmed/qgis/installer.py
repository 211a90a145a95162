"""Putting the plugin into a QGIS profile, or a zip, with the path of this installation filled in."""

import base64
import hashlib
import io
import json
import os
import re
import secrets
import shutil
import sys
import zipfile
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from geopmed.base.cache import write_whole
from geopmed.base.declarations import About
from geopmed.base.version import __version__
from geopmed.errors import GeopmedError, InputError
from geopmed.model.registry import OBJECTIVES, RULES, main_option
from geopmed.options.keywords import DEFAULTS, OF_ACCESS, OPTIONS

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


def plugin_files() -> dict[str, bytes]:
    folder = resources.files(__package__).joinpath("plugin")
    files = {file.name: file.read_bytes() for file in folder.iterdir() if file.name.endswith((".py", ".txt"))}
    files["metadata.txt"] = files["metadata.txt"].replace(b"\nversion=0", f"\nversion={__version__}".encode())
    # Not resolved: a virtual environment's Python is a link, and works only under its own path.
    # -P keeps a folder called geopmed in QGIS's working directory from being imported.
    files["command.json"] = json.dumps([str(Path(sys.executable).absolute()), "-P", "-m", "geopmed"]).encode()
    offered = {name: about for name, about in OPTIONS.items() if about.label}
    files["options.json"] = json.dumps([_field(name, about) for name, about in offered.items()], indent=1).encode()
    return files


def _field(name: str, about: About) -> dict[str, Any]:
    """An option's declaration, for the plugin to make its dialog from."""
    kind = about.kind.__name__ if isinstance(about.kind, type) else about.kind
    field = vars(about) | {"name": name, "kind": kind, "default": DEFAULTS[name], "of_access": name in OF_ACCESS}
    if name == "objective":
        own = [(kind.name, kind.required) for kind in OBJECTIVES.values() if "p" not in kind.required]
        by_rules = [(each, (main_option(rule),)) for rule in RULES if rule.finds_p for each in OBJECTIVES]
        field["finding_p"] = own + by_rules
    return field


def profile_folders(profile: str, platform: str = sys.platform) -> list[Path]:
    """The profile in each major version of QGIS that has been run, or else in QGIS 3."""
    if re.search(r"[/\\]", profile):
        return [Path(profile).expanduser()]
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        roots = [Path(custom)]
    else:
        if platform == "win32":
            base = Path(os.environ.get("APPDATA") or Path.home() / "AppData/Roaming")
        elif platform == "darwin":
            base = Path.home() / "Library/Application Support"
        else:
            base = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
        roots = [base / "QGIS" / version for version in ("QGIS3", "QGIS4")]
    folders = [root / "profiles" / profile for root in roots]
    return [folder for folder in folders if folder.is_dir()] or folders[:1]


def settings_file(profile: Path, platform: str = sys.platform) -> Path:
    """Qt names the folder after the organisation, and on macOS after its domain."""
    name = "QGIS4.ini" if "QGIS4" in profile.parts or any(profile.glob("*/QGIS4.ini")) else "QGIS3.ini"
    usual, other = ("qgis.org", "QGIS") if platform == "darwin" else ("QGIS", "qgis.org")
    return (
        profile
        / (other if (profile / other / name).exists() and not (profile / usual / name).exists() else usual)
        / name
    )


def install_plugin(profile: str) -> list[Path]:
    installed = []
    for folder in profile_folders(profile):
        target = folder / "python" / "plugins" / "geopmed"
        try:
            _put_plugin(target)
            _switch_on(settings_file(folder))
        except OSError as error:
            raise InputError(
                f"The plugin cannot be written to {target}: {error.strerror}. Close QGIS, or use --zip."
            ) from None
        installed.append(target)
    return installed


def _put_plugin(target: Path) -> None:
    """Over an earlier one, file by file, so that whatever else was put in its folder stays."""
    held = [file.name for file in target.iterdir()] if target.exists() else []
    if target.is_symlink() or (held and not {"command.json", "runner.py"} <= {*held}):
        raise InputError(f"{target} was not put there by geopmed, and would be replaced. Move it away first.")
    files = plugin_files()
    for name in sorted(files, key=lambda name: name not in ("command.json", "runner.py")):
        write_whole(target / name, files[name])
    for wheel in target.glob("geopmed-*-py3-none-any.whl"):  # from a zip: it would be run in place of this geopmed
        wheel.unlink()


def _switch_on(settings: Path) -> None:
    """Edited as text: Qt's INI dialect does not survive Python's parser."""
    text = settings.read_bytes() if settings.exists() else b""
    newline = b"\r\n" if b"\r\n" in text else b"\n"
    section = re.search(rb"(?m)^\[PythonPlugins\]\r?\n((?:[^\[\r\n].*\n?|\r?\n)*)", text)
    if section is None:
        text += newline + b"[PythonPlugins]" + newline + b"geopmed=true" + newline
    else:
        others = re.sub(rb"(?m)^geopmed=.*\n?", b"", section[1])
        text = text[: section.start(1)] + b"geopmed=true" + newline + others + text[section.end(1) :]
    settings.parent.mkdir(exist_ok=True)
    draft = settings.with_suffix(f".geopmed-{secrets.token_hex(4)}")
    draft.write_bytes(text)
    if settings.exists():
        shutil.copymode(settings, draft)
    draft.replace(settings)


def write_zip(path: Path) -> Path:
    """Write the plugin as a zip, with a wheel from which it sets itself up on a computer that has no geopmed."""
    files = plugin_files() | {WHEEL_NAME: own_wheel()}
    try:
        if path.is_file() and path.stat().st_size and not _is_our_zip(path):
            raise InputError(f"{path} was not written by geopmed, and would be replaced. Choose another name.")
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(f"geopmed/{name}", content)
        write_whole(path, packed.getbuffer())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    return path


def _is_our_zip(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            names = {name.removeprefix("geopmed/") for name in archive.namelist()}
        others = names - plugin_files().keys()
        return "command.json" in names and all(re.fullmatch(r"geopmed-.*\.whl", name) for name in others)
    except zipfile.BadZipFile:
        return False
