"""Install geopmed into .venv, then run the sample, the tests or the linters. Needs only Python 3.11 or later.

python scripts/run.py demo [more options of geopmed site]
python scripts/run.py test [options of pytest, in place of -m quick]
python scripts/run.py lint
python scripts/run.py lock [options of uv pip compile, such as --upgrade]
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
LOCK = "requirements.lock"  # the version of every library, for Linux, Windows and macOS
SAMPLE = "sample_areas/helsinki"
DEMO = f"--network {SAMPLE}/streets.osm.pbf --demand {SAMPLE}/buildings.geojson --group quarter"
DEMO += f" --existing {SAMPLE}/pharmacies.csv --mode walk --cost time -p 2 --gap 0 -o helsinki-p2"


def run(*line: str | Path) -> None:
    if status := subprocess.run(line, cwd=ROOT).returncode:
        sys.exit(status)


def python(*arguments: str) -> None:
    run(PYTHON, "-m", *arguments)


def install(group: str | None) -> None:
    import tomllib

    if not PYTHON.exists():
        venv.create(PYTHON.parent.parent, with_pip=True)
    groups = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["dependency-groups"]
    print("Installing into .venv; the first time takes a minute or two.", flush=True)
    locked = "pip", "install", "--quiet", "--constraint", LOCK
    python(*locked, *groups["build"])  # pip's own place for building would take the newest
    python(*locked, "--no-build-isolation", "--editable", *([".[cluster]", *groups[group]] if group else ["."]))


def lock(*more: str) -> None:
    """The file names no index, so that it holds for any mirror."""
    wanted = "pyproject.toml", "--extra=cluster", "--group=build", "--group=test", "--group=lint"
    form = (
        "--universal",
        "--python-version=3.11",
        "--no-annotate",
        "--custom-compile-command=python scripts/run.py lock",
    )
    python("uv", "pip", "compile", "--quiet", *wanted, *form, f"--output-file={LOCK}", *more)


if __name__ == "__main__":
    task, *rest = sys.argv[1:] or [""]
    if task not in ("demo", "test", "lint", "lock") or sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(__doc__)
    install({"demo": None, "lock": "test"}.get(task, task))
    if task == "demo":
        own = dict(zip(DEMO.split()[::2], DEMO.split()[1::2], strict=True)) | {"--title": "Two more pharmacies"}
        given = {word.partition("=")[0].replace("--output", "-o") for word in rest}  # each replaces the demo's own
        python("geopmed", "site", *(word for pair in own.items() if pair[0] not in given for word in pair), *rest)
    elif task == "test":
        python("pytest", "--numprocesses=logical", "--maxprocesses=4", *(rest or ["-m", "quick"]))
    elif task == "lock":
        lock(*rest)
    else:
        python("ruff", "check", ".")
        python("ruff", "format", "--check", ".")
        python("mypy")
        python("deptry", "geopmed")
        run(PYTHON.with_name("lint-imports"))
