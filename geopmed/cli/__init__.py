"""The command line: arguments, progress and printing. It has no logic of its own."""

import sys


def main() -> None:
    from geopmed.cli.commands import app

    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows code page cannot hold every street name
    app(prog_name="geopmed")
