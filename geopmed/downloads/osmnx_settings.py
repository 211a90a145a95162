"""OSMnx's settings, which belong to the whole process: the user's are heeded, and are ours only during one call."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_borrowing, _swapping = threading.Lock(), threading.Lock()
_set_aside: dict[str, Any] = {}  # the user's values, while ours stand in their place


def users_setting(name: str, default: Any = None) -> Any:
    """The default in a program that has not imported OSMnx, and so cannot have set anything."""
    with _swapping:
        return _set_aside.get(name, getattr(sys.modules.get("osmnx.settings"), name, default))


@contextmanager
def osmnx_with(**ours: Any) -> Iterator[Any]:
    """The library with these settings. Afterwards they are as before.

    Meanwhile it does not tie a server's name to its first address, which may be the one that is down.
    """
    import osmnx

    with _borrowing:
        pinning = getattr(osmnx._http, "_config_dns", None)
        try:
            with _swapping:
                _set_aside.update({name: getattr(osmnx.settings, name) for name in ours})
                vars(osmnx.settings).update(ours)
            vars(osmnx._http).update(_config_dns=lambda _: None)
            yield osmnx
        finally:
            with _swapping:
                vars(osmnx.settings).update(_set_aside)
                _set_aside.clear()
            vars(osmnx._http).update(_config_dns=pinning)
