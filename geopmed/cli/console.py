"""Progress, warnings and failures on standard error."""

import errno
import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from geopmed.base.folders import clear_abandoned
from geopmed.base.progress import ACCOUNT, log
from geopmed.errors import GeopmedError, InputError

SECONDS_BETWEEN_LINES = 3


def printable(text: object) -> str:
    """Names from files must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def failure_of(error: OSError) -> str:
    where = f", at {error.filename}" if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return printable(f"The disk is full{where}. Make room there, and in the temporary folder.")
    return printable(f"{error.strerror or error}{where}.")


class _Progress(logging.Handler):
    """A spinner on a terminal; elsewhere a line for each step, and now and then within one."""

    def __init__(self) -> None:
        from rich.console import Console

        super().__init__()
        self._console = Console(stderr=True, soft_wrap=True, highlight=False)
        self.spinner = self._console.status("", spinner="line") if sys.stderr.isatty() else None
        self._steps: set[str] = set()
        self._shown = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        from rich.text import Text

        message = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            self._console.print(Text.assemble(("Warning: ", "yellow"), message))
        elif not getattr(record, "transient", False):
            self._console.print(Text(message))
        elif self.spinner is not None:
            self.spinner.update(Text(message))
            self.spinner.start()
        elif (
            name := message.split(":")[0]
        ) not in self._steps or time.monotonic() - self._shown > SECONDS_BETWEEN_LINES:
            self._steps.add(name)
            self._shown = time.monotonic()
            self._console.print(Text(message))


@contextmanager
def reporting(quiet: bool = False) -> Iterator[None]:
    """Show what the library logs, and turn an expected failure into a line and an exit status."""
    handler, level = _Progress(), log.level
    clear_abandoned()
    log.addHandler(handler)
    log.setLevel(ACCOUNT if quiet else logging.INFO)
    try:
        yield
    except GeopmedError as error:
        failure = printable(error), 2 if isinstance(error, InputError) else 1
    except MemoryError:
        failure = "Out of memory. Set a lower --memory, close other programs, or use a smaller area.", 1
    except KeyboardInterrupt:
        failure = "Interrupted. Nothing was written.", 1
    else:
        return
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        if handler.spinner is not None:
            handler.spinner.stop()
    print(f"Error: {failure[0]}", file=sys.stderr)
    raise typer.Exit(failure[1])
