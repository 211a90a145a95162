"""The results of one run, written into the manual."""

import os
import platform
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from benchmarks.harness import Results

START, END = "<!-- The script writes from here. -->", "<!-- To here. -->"
LIBRARIES = "numba", "scipy", "highspy", "spopt", "pbp-pmedian", "kmedoids"


def circumstances() -> str:
    describe = "git", "describe", "--always", "--dirty= with changes"
    commit = ""
    with suppress(FileNotFoundError):  # a computer with no git
        commit = subprocess.run(describe, cwd=Path(__file__).parent, capture_output=True, text=True).stdout.strip()
    versions = [f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    computer = f"{os.cpu_count()} cores under {platform.system()}"
    return f"One run on commit {commit or 'unknown'}, on {computer}, with {', '.join(versions)}."


def tally(results: list[Results]) -> str:
    verdicts = [met for each in results for met in each.verdicts]
    said = f"{sum(verdicts)} of {len(verdicts)} targets are met."
    if missed := [f"`{each.name}`" for each in results if not all(each.verdicts)]:
        said += f" The others are in {', '.join(missed)}."
    if stopped := [f"`{each.name}`" for each in results if each.failure]:
        said += f" **Did not run to the end: {', '.join(stopped)}.**"
    return said


def write(path: Path, circumstances: str, results: list[Results]) -> None:
    before, rest = path.read_text("utf-8").split(START)
    sections = [f"{circumstances}\n{tally(results)}", *("\n".join(each.lines) for each in results)]
    path.write_text(before + "\n\n".join([START, *sections, END]) + rest.split(END)[1], "utf-8", newline="\n")
