"""The helper processes of a command that makes plans. They use a core that would be idle."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from geopmed.base import helper

WRITERS_MODULES = "geopmed.export.gis.geopackage", "geopmed.export.webmap.page", "openpyxl"


@contextmanager
def helped() -> Iterator[None]:
    """One writes the large layers and the map. In a first run, another compiles the solver as the streets are read."""
    with helper.with_writer(*WRITERS_MODULES), ExitStack() as stopping:

        def compile_ahead() -> None:
            stopping.callback((compiler := helper.Helper()).stop)
            compiler.submit("geopmed.solver.median.model:rehearse")

        helper.at_first_compiling.append(compile_ahead)
        stopping.callback(helper.at_first_compiling.remove, compile_ahead)
        yield
