"""The files of a plan and of a sweep."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from geopmed.base.kernels import in_threads
from geopmed.base.progress import status
from geopmed.export.charts import sweep_chart
from geopmed.export.folder import replacing
from geopmed.export.geopackage import summary_table, write_geopackage
from geopmed.export.styles import plan_styles, stacked_styles
from geopmed.export.words import Words

if TYPE_CHECKING:
    from geopmed.plan import Plan
    from geopmed.sweeps import Sweep


def save_plan(plan: "Plan", folder: Path) -> Path:
    words = words_of(plan.summary)
    with replacing(folder) as staging:
        status("Drawing catchments and flows")
        names = [
            "catchments",
            "sites",
            "demand",
            "flows",
            "streets",
            "alternatives",
            "zones",
            *["forest"] * plan._shows_forest,
        ]
        in_threads(lambda some: [getattr(plan, name) for name in some], [names[:1], names[1:]])
        layers = {name: getattr(plan, name) for name in names}
        layers["summary"] = summary_table(plan.summary)
        if plan.summary["groups"]:
            layers["groups"] = pd.DataFrame(plan.summary["groups"])
        kinds = plan.demand.geometry.dropna().head(1000).geom_type.mode()
        styles = plan_styles(plan._colours, "".join(kinds[:1]), plan.flows["weight"].to_numpy().max(initial=0), words)
        status("Writing files")
        write_geopackage(staging / "plan.gpkg", layers, styles)
        plan.map().save(staging / "map.html")
        located = {"longitude": plan.sites.geometry.x.round(7), "latitude": plan.sites.geometry.y.round(7)}
        table = pd.DataFrame(plan.sites.drop(columns="geometry"))
        table = table.rename(columns=lambda name: f"input_{name}" if name.lower() in located else name)
        write_csv(pd.concat([table, pd.DataFrame(located)], axis=1), staging / "sites.csv", words.lang)
        write_json(plan.summary, staging / "summary.json")
    return folder


def save_sweep(sweep: "Sweep", folder: Path) -> Path:
    summaries = sweep.summary["plans"]
    words = words_of(summaries[0])
    with replacing(folder) as staging:
        status("Drawing catchments and flows")
        in_threads(lambda plan: (plan._colours, plan.sites, plan.zones), sweep.plans.values())
        status("Writing files")
        layers = {
            name: pd.concat(
                [labelled(getattr(plan, name), p=p, colour=plan._colours) for p, plan in sweep.plans.items()],
                ignore_index=True,
            )
            for name in ("sites", "catchments")
        }
        write_geopackage(
            staging / "sweep.gpkg", layers | {"sweep": sweep.table}, stacked_styles("p", list(sweep.plans), words)
        )
        write_csv(sweep.table, staging / "sweep.csv", words.lang)
        (staging / "sweep.svg").write_text(sweep_chart(summaries, words), "utf-8")
        sweep.map().save(staging / "map.html")
        write_json(sweep.summary, staging / "summary.json")
    return folder


def words_of(summary: dict[str, Any]) -> Words:
    return Words(summary["options"]["lang"], summary["unit"])


def labelled(layer: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """The layer with these columns in front; an input column of the same name becomes input_NAME."""
    layer = layer.rename(columns=lambda name: f"input_{name}" if name.lower() in columns else name)
    return layer.assign(**columns)[[*columns, *layer.columns]]


def write_json(content: Any, path: Path) -> None:
    # ASCII, so that a reader that assumes the Windows code page still gets the names right.
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", "ascii")


def write_csv(table: pd.DataFrame, path: Path, lang: str) -> None:
    """As the language's Excel expects it: UTF-8 with a mark, and in Portuguese semicolons and decimal commas."""
    safe = table.rename(columns=_never_a_formula)
    for place, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(place, safe.iloc[:, place].astype(object).map(_never_a_formula))
    separator, decimal = (";", ",") if lang == "pt" else (",", ".")
    safe.to_csv(path, index=False, sep=separator, decimal=decimal, encoding="utf-8-sig", lineterminator="\r\n")


def _never_a_formula(cell: Any) -> Any:
    if not isinstance(cell, str) or re.fullmatch(r"-\d+([.,]\d+)?", cell):
        return cell
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@", "＝")) or cell.startswith(("\t", "\r", "\n"))
        else cell
    )
