"""The command line: arguments, progress and printing. It has no logic of its own."""

import gc
import sys


def main() -> None:
    from geopmed.cli.commands import app

    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows code page cannot hold every street name
    # Importing the libraries makes a great many lasting objects; collecting among them costs half a second.
    gc.set_threshold(200_000)
    try:
        app(prog_name="geopmed")
    finally:
        gc.freeze()
