"""The command line: arguments, progress and printing. It has no logic of its own."""

import gc
import sys
from contextlib import ExitStack


def main() -> None:
    # Importing the libraries makes a great many lasting objects; collecting among them costs half a second.
    gc.set_threshold(200_000)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows code page cannot hold every street name
    with ExitStack() as ending:
        ending.callback(gc.freeze)
        if sys.argv[1:2] in (["site"], ["sweep"], ["access"]) and not {"-h", "--help"} & set(sys.argv):
            from geopmed.cli.processes import helped

            ending.enter_context(helped())
        from geopmed.cli.commands import app
        from geopmed.cli.console import failure_of

        try:
            app(prog_name="geopmed")
        except OSError as error:  # such as a full disk under the temporary folder, or under what is printed
            sys.exit(f"Error: {failure_of(error)}")
