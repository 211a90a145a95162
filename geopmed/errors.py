"""The failures that geopmed expects. Each message names the cause and the remedy."""

from collections.abc import Iterable
from itertools import islice


class GeopmedError(Exception):
    """Base of every expected failure."""


class InputError(GeopmedError, ValueError):
    """An option or a file cannot be used as given."""


class InfeasibleError(InputError):
    """No plan meets what was asked."""


class ServiceError(GeopmedError):
    """A server or a cluster did not give a usable answer."""


class CancelledError(GeopmedError):
    """`cancel` was set before there was a result."""


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few items for a message, and how many more there are."""
    rest = iter(items)
    shown = ", ".join(str(item) for item in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown
