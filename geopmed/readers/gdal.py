"""Paths that GDAL takes as they are meant, and its settings, which are the whole process's."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pyogrio
import pyogrio.util

from geopmed.base.folders import scratch_folder
from geopmed.base.threads import Change, shared_by_threads
from geopmed.readers.files import companions


def gdal_setting(name: str, value: str) -> Change:
    @contextmanager
    def changed() -> Iterator[None]:
        before = pyogrio.get_gdal_config_option(name)
        pyogrio.set_gdal_config_options({name: value})
        try:
            yield
        finally:
            pyogrio.set_gdal_config_options({name: before})

    return shared_by_threads(changed)


_LAUNDERED = str.maketrans("!;", "__")
# GDAL 3.12 leaves an .aux.xml beside a GeoPackage that has metadata, even if it only lists the layers.
_without_sidecars = gdal_setting("GDAL_PAM_ENABLED", "NO")


def _is_misread(path: Path) -> bool:
    return pyogrio.util.vsi_path(str(path)) != str(path)


@contextmanager
def readable_by_gdal(path: Path) -> Iterator[Path]:
    """The path or, where it would be misread, that of a copy of the file and its companions."""
    if not _is_misread(path := path.absolute()):
        with _without_sidecars() if path.suffix.lower() == ".gpkg" else nullcontext():
            yield path
        return
    with scratch_folder() as folder:
        for file in companions(path):
            (copy := Path(folder, os.fspath(file.relative_to(path.parent)).translate(_LAUNDERED))).parent.mkdir(
                parents=True, exist_ok=True
            )
            shutil.copyfile(file, copy)
        yield Path(folder, path.name.translate(_LAUNDERED))


@contextmanager
def writable_by_gdal(path: Path) -> Iterator[Path]:
    """The path or, where it would be misread, another from which the file is moved there."""
    if not _is_misread(path := path.absolute()):
        yield path
        return
    with scratch_folder() as folder:
        yield Path(folder, path.name)
        shutil.copyfile(Path(folder, path.name), path)
