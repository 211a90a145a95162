"""GDAL's settings, which are the whole process's, changed for as short a while as can be."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyogrio

from geopmed.base.threads import Change, shared_by_threads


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
