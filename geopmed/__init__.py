"""Where should p facilities go on real streets? See `access`, `site`, `sweep` and `solve`."""

import importlib
from typing import Any

from geopmed.base.version import __version__ as __version__
from geopmed.errors import CancelledError, GeopmedError, InfeasibleError, InputError, ServiceError  # noqa: F401

# Imported on first use, so that `geopmed --help` loads neither NumPy nor GeoPandas. Editors read __init__.pyi.
_HOMES = {"Study": "study", "site": "study", "sweep": "study", "Plan": "plan", "Sweep": "plan", "read_plan": "plan"}
_HOMES |= {"access": "study", "Access": "plan"}
_HOMES |= {"Solution": "solution", "solve": "solution", "matrix": "cost_table"}
_HOMES |= {"Comparison": "comparison", "compare": "comparison"}
__all__ = sorted([*_HOMES, "CancelledError", "GeopmedError", "InfeasibleError", "InputError", "ServiceError"])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'geopmed' has no attribute {name!r}")
    return getattr(importlib.import_module(f"geopmed.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
