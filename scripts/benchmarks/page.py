"""Results, written into the manual. Each suite has a section, which names the commit that it was run on."""

import os
import platform
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from benchmarks.harness import MET, MISSED, STOPPED, Results

START, END = "<!-- The script writes from here. -->", "<!-- To here. -->"
LIBRARIES = "numba", "scipy", "highspy", "spopt", "pbp-pmedian", "kmedoids"


def commit() -> str:
    describe = "git", "describe", "--always", "--dirty= with changes"
    with suppress(FileNotFoundError):  # a computer with no git
        if said := subprocess.run(describe, cwd=Path(__file__).parent, capture_output=True, text=True).stdout.strip():
            return said
    return "unknown"


def circumstances() -> str:
    versions = [f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    computer = f"{os.cpu_count()} cores under {platform.system()}"
    return f"The latest run was on {computer}, with {', '.join(versions)}."


def sections_of(results: list[Results], commit: str) -> dict[str, str]:
    return {each.name: "\n".join([*each.lines, "", f"Run on commit {commit}."]) for each in results}


def tally(sections: dict[str, str]) -> str:
    met, missed = (sum(text.count(f"| {word} |") for text in sections.values()) for word in (MET, MISSED))
    said = f"{met} of {met + missed} targets are met."
    if names := [f"`{name}`" for name, text in sections.items() if f"| {MISSED} |" in text]:
        said += f" The others are in {', '.join(names)}."
    if names := [f"`{name}`" for name, text in sections.items() if STOPPED in text]:
        said += f" **Did not run to the end: {', '.join(names)}.**"
    return said


def write(path: Path, circumstances: str, new: dict[str, str], suites: list[str]) -> None:
    """The sections of the other `suites` stay as they are."""
    before, rest = path.read_text("utf-8").split(START)
    old, after = rest.split(END)
    known = {text.split("\n")[0]: f"### {text.strip()}" for text in old.split("\n### ")[1:]} | new
    sections = {name: known[name] for name in suites if name in known}
    head = f"{circumstances}\n{tally(sections)}"
    if absent := [f"`{name}`" for name in suites if name not in known]:
        head += f" **Not yet run: {', '.join(absent)}.**"
    path.write_text(before + "\n\n".join([START, head, *sections.values(), END]) + after, "utf-8", newline="\n")
