import re
import shlex
import shutil

import matplotlib
import nbformat
import pytest
import reference
from towns import HELSINKI, ROOT, in_process

import geopmed

PAGES = sorted(page for page in (ROOT / "docs").glob("*.md") if "```console" in page.read_text("utf-8"))
GAP = r"(Proven optimal|The mean trip is at most|No plan can).*?\.(?= |$)|(?<=m )([\d.]+%|proven)(?= \d|$)"


def words_of(text):
    """With every figure but the gap, since another processor may stop at another bound within the one asked for."""
    text = re.sub(r"\d+\.\d{5,}", lambda found: f"{float(found[0]):.6g}", " ".join(text.replace("─", " ").split()))
    return " ".join(re.sub(GAP, "", text).split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_end_as_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HELSINKI, tmp_path / "helsinki"))
    for block in re.findall(r"```console\n(.*?)```", page.read_text("utf-8"), re.S):
        for line, shown in re.findall(r"(?m)^\$ geopmed (.*)\n((?:[^$].*\n)*)", block):
            result = in_process(*shlex.split(line))
            assert result.exit_code == 0, (line, result.stderr)
            for each in filter(None, map(words_of, shown.splitlines())):
                assert each in words_of(result.stdout), line


def test_the_readmes_python_and_the_notebook_run(tmp_path, monkeypatch):
    matplotlib.use("agg")
    shutil.copytree(HELSINKI, tmp_path / "sample_areas" / "helsinki")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1], {})
    monkeypatch.chdir(tmp_path / "out")
    nbformat.validate(notebook := nbformat.read(ROOT / "examples" / "helsinki.ipynb", 4))
    exec("\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"), names := {})
    assert names["moved"].summary["n_closed"] == 2


def test_the_manuals_study_runs(monkeypatch):
    monkeypatch.chdir(HELSINKI)
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/output.md").read_text("utf-8"), re.S)[1],
        names := {"geopmed": geopmed},
    )
    assert names["two_more"].summary["p"] == 2 and names["fewest"].summary["unit"] == "min" and len(names["table"]) == 3


def test_the_reference_is_that_of_the_docstrings():
    assert reference.PAGE.read_text("utf-8") == reference.reference()


def test_the_reference_gives_defaults_choices_and_units():
    rows = {line.split("`")[1]: line for line in reversed(reference.reference().splitlines()) if line.startswith("| `")}
    assert rows["mode"].startswith("| `mode` | `drive`, `walk`, `bike` or `transit` | `drive` |")
    assert (
        rows["max_snap"].startswith("| `max_snap` | metres | 5000 on streets") and "| 2020 |" in rows["population_year"]
    )
    assert "minutes" in rows["within"] and "| `0.001`, `60` |" in reference.reference() and "InputError" not in rows


def test_links_lead_somewhere():
    for page in (
        ROOT / "README.md",
        ROOT / "CHANGELOG.md",
        *(ROOT / "docs").glob("*.md"),
        ROOT / "scripts/benchmarks/README.md",
    ):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            assert (target := page.parent / (file or page.name)).exists(), (page.name, file)
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8")) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], page.name
