"""The commands. Each imports what it needs when it runs, so that --help stays quick."""

from pathlib import Path
from typing import Annotated, Any

import typer

import geopmed
from geopmed.base.declarations import FILES, OUTPUT, POINTS, QUESTION, declared
from geopmed.cli.arguments import AsJson, GroupedHelp, Output, Quiet, with_options
from geopmed.cli.console import printable, reporting
from geopmed.model.registry import Terms
from geopmed.options.keywords import OF_ACCESS, OF_MATRIX, AccessOptions, MatrixOptions, Options, files_among
from geopmed.travel.registry import source_for

POLICY = (
    "--place asks OpenStreetMap's Nominatim, whose usage policy allows at most 1 request a second across "
    "all users "
    "of a program, and no bulk or systematic queries. Answers are cached; --boundary avoids it.\n\n"
    "\b\nhttps://operations.osmfoundation.org/policies/nominatim/\n\n"
    "Other servers: GEOPMED_NOMINATIM_URL, GEOPMED_OVERPASS_URL, "
    "GEOPMED_POPULATION_URL, GEOPMED_EXTRACTS_URL. Cache folder: GEOPMED_CACHE_DIR."
)
_OF_A_QUESTION = [name for name in declared(Terms) if name not in ("p", "fixed")]  # `solve` takes these two its own way
_SETTINGS: dict[str, Any] = {
    "no_args_is_help": True,
    "add_completion": False,
    "rich_markup_mode": None,
    "pretty_exceptions_enable": False,
}

app = typer.Typer(epilog=POLICY, context_settings={"help_option_names": ["-h", "--help"]}, **_SETTINGS)
qgis = typer.Typer(help="The QGIS plugin.", **_SETTINGS)
app.add_typer(qgis, name="qgis")


def _asking(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=QUESTION)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"geopmed {geopmed.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Where should p clinics, schools or depots go? On real streets, with a proven gap."""


@app.command(cls=GroupedHelp, epilog=POLICY)
@with_options(OF_ACCESS, AccessOptions)
def access(output: Output = None, as_json: AsJson = False, quiet: Quiet = False, **options: Any) -> None:
    """Who is badly served today? Sites for each resident, crowding, inequality and isochrones."""
    from geopmed.cli import terminal

    with reporting(quiet):
        AccessOptions(**options).parse()
        from geopmed.storage.ownership import plan_files

        _check_output(output, options, names := plan_files(options, is_access=True))
        result = geopmed.access(**options)
        folder = result.save(output or _default_folder(options, "access", result.summary, names))
    terminal.print_saved_summary(folder) if as_json else terminal.print_access(result, folder)


@app.command(cls=GroupedHelp, epilog=POLICY)
@with_options()
def site(output: Output = None, as_json: AsJson = False, quiet: Quiet = False, **options: Any) -> None:
    """Choose p new sites, and write a map, a GeoPackage and a summary."""
    from geopmed.cli import terminal

    with reporting(quiet):
        Options(**options).parse()
        from geopmed.storage.ownership import plan_files

        _check_output(output, options, names := plan_files(options))
        plan = geopmed.site(**options)
        asked = "actions" if "actions" in plan.summary else f"p{plan.summary.get('new_vehicles', plan.summary['p'])}"
        folder = plan.save(output or _default_folder(options, asked, plan.summary, names))
    terminal.print_saved_summary(folder) if as_json else terminal.print_plan(plan, folder)


@app.command(cls=GroupedHelp, epilog=POLICY)
@with_options()
def sweep(
    p: Annotated[str | None, _asking("RANGE", "The numbers of NEW sites to try: 4..20 or 5,10,20.", "-p")] = None,
    budget: Annotated[str | None, _asking("RANGE", "Or the budgets to try: 100,250 or 100..500:50.")] = None,
    close: Annotated[str | None, _asking("RANGE", "Or the numbers of existing sites to close.")] = None,
    aversion: Annotated[
        str | None, _asking("RANGE", "Or the aversions, to see what fairness costs: 0,0.5,1,2.")
    ] = None,
    output: Output = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
    **options: Any,
) -> None:
    """How many sites are enough? A plan for each p, a table, a chart and one map."""
    from geopmed.cli import terminal

    with reporting(quiet):
        from geopmed.storage.ownership import SWEEP_FILES

        _check_output(output, options, SWEEP_FILES)
        result = geopmed.sweep(p=p, budget=budget, close=close, aversion=aversion, **options)
        folder = result.save(
            output or _default_folder(options, f"p{p or budget or close}", result.summary, SWEEP_FILES)
        )
    terminal.print_saved_summary(folder) if as_json else terminal.print_sweep(result, folder)


@app.command(cls=GroupedHelp, epilog=POLICY)
@with_options(OF_MATRIX)
def matrix(
    paired: Annotated[
        bool,
        typer.Option("--paired", help="Only from each row to the same row of the candidates.", rich_help_panel=POINTS),
    ] = False,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="A .csv or .parquet file.", rich_help_panel=OUTPUT)
    ] = "costs.csv",
    quiet: Quiet = False,
    **options: Any,
) -> None:
    """Write the cost of each trip between the demand and the candidates."""
    with reporting(quiet):
        decided = (asked := MatrixOptions(paired=paired, **options)).checked()
        from geopmed.api.cost_table import cost_blocks
        from geopmed.storage.cost_table import check_can_write, write_cost_table

        check_can_write(path := Path(output).expanduser(), files_among(options))
        count = write_cost_table(cost_blocks(asked), path)
    unit = "minutes" if source_for(decided).unit == "min" else "metres"
    print(f"Wrote {count:,} costs, in {unit}, to {printable(path)}.")


@app.command(cls=GroupedHelp)
@with_options(["title"])
def compare(
    plans: Annotated[list[str], typer.Argument(metavar="DIR...", help="Saved plans. Each is set against the first.")],
    lang: Annotated[
        str | None, typer.Option(metavar="en|pt|es", help="Default: the first plan's.", rich_help_panel=OUTPUT)
    ] = None,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="DIR", help="The output folder.", rich_help_panel=OUTPUT)
    ] = "comparison",
    as_json: AsJson = False,
    quiet: Quiet = False,
    **options: Any,
) -> None:
    """Set saved plans side by side: who is better and worse off, and which sites they share."""
    from geopmed.cli import terminal

    with reporting(quiet):
        comparison = geopmed.compare(plans, lang=lang, **options)
        folder = comparison.save(output)
    terminal.print_json(comparison.summary) if as_json else terminal.print_comparison(comparison, folder)


def _reading(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=FILES)


@app.command(cls=GroupedHelp)
@with_options([*_OF_A_QUESTION, "objective", "gap", "time_limit", "method", "seed", "decimal", "encoding"])
def solve(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="OR-Library, Holmberg, TSPLIB, SJC, a cost matrix, or origin, destination, cost rows."
        ),
    ],
    p: Annotated[int | None, _asking("N", "How many NEW sites. Default: the file's own.", "-p")] = None,
    existing: Annotated[str | None, _asking("IDS", "Candidates that stay open, with commas between.")] = None,
    fixed: Annotated[str | None, _asking("IDS", "Those of them that --close may not shut.")] = None,
    competitors: Annotated[str | None, _asking("IDS", "The columns that belong to rivals.")] = None,
    sites: Annotated[
        str | None, _reading("FILE", "A table of site ids, with the columns that other options name.")
    ] = None,
    between: Annotated[str | None, _reading("FILE", "The costs among the sites, for --spacing and dispersion.")] = None,
    neighbours: Annotated[str | None, _reading("FILE", "For --connected: pairs of demand ids that adjoin.")] = None,
    site_rows: Annotated[
        str | None, _reading("COLUMN", "The demand id where each site lies, in --sites. Default: its own id.")
    ] = None,
    site_districts: Annotated[
        str | None, _reading("COLUMN", "The sites' districts, in the table or in --sites.")
    ] = None,
    demand_districts: Annotated[
        str | None, _reading("COLUMN", "The demand's districts, in the table or in --weights.")
    ] = None,
    weight: Annotated[str | None, _reading("COLUMN", "The column of weights, in the table or in --weights.")] = None,
    weights: Annotated[str | None, _reading("FILE", "A table of demand ids and weights.")] = None,
    origin_column: Annotated[str | None, _reading("COLUMN", "The demand's ids.")] = None,
    destination_column: Annotated[str | None, _reading("COLUMN", "The candidates' ids.")] = None,
    cost_column: Annotated[str | None, _reading("COLUMN", "The costs.")] = None,
    sheet: Annotated[str | None, _reading("NAME", "The sheet of a workbook.")] = None,
    instance: Annotated[int | None, _reading("N", "Which instance, in a file that holds several.")] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
    **options: Any,
) -> None:
    """Choose sites from a file of costs, with no geography."""
    from geopmed.cli import terminal

    with reporting(quiet):
        from geopmed.cost_files.command import solve_file
        from geopmed.readers.cost_tables import Layout

        columns = origin_column, destination_column, cost_column
        layout = Layout(*columns, weight, weights, sheet, options.pop("decimal"), options.pop("encoding"))
        ids = {"existing": existing, "fixed": fixed, "competitors": competitors}
        options |= {"site_districts": site_districts, "demand_districts": demand_districts}
        options |= {"neighbours": neighbours, "site_rows": site_rows}
        summary = solve_file(file, layout, instance, {"p": p, "sites": sites, "between": between} | ids | options)
    terminal.print_json(summary) if as_json else terminal.print_solution(summary, options["method"])


@app.command(cls=GroupedHelp, epilog=POLICY)
@with_options()
def batch(
    jobs: Annotated[
        str, typer.Argument(metavar="JOBS", help="A TOML file of jobs, or a layer with a boundary for each area.")
    ],
    name_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The layer's column that names the areas.")
    ] = None,
    p_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The layer's column that holds each area's p.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not on this computer.")
    ] = None,
    output: Output = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
    **options: Any,
) -> None:
    """Plan many areas. The options apply to every job; one with no p measures access. A rerun skips finished ones."""
    from geopmed.cli import terminal

    with reporting(quiet):
        from geopmed.batch.jobs import read_jobs
        from geopmed.batch.runner import run_batch
        from geopmed.storage.folder import check_writable, slug

        check_writable(folder := Path(output or f"{slug(Path(jobs).stem)}-batch").expanduser())
        table = run_batch(
            read_jobs(jobs, options, name_column, p_column), folder, scheduler, jobs, keeps_others=not output
        )
    if as_json:
        terminal.print_json({"jobs": table.astype(object).where(table.notna(), None).to_dict("records")})
    else:
        terminal.print_batch(table, folder)
    raise typer.Exit(int((table["status"] == "failed").any()))


@app.command()
def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Delete it. Other files in its folder stay.")] = False,
) -> None:
    """List the downloads that are kept on this computer, with their sizes and dates."""
    with reporting():
        from geopmed.cli.cache_output import print_cache, print_cleared
        from geopmed.downloads.inventory import cached_files, clear_cache

        print_cleared(*clear_cache()) if clear else print_cache(cached_files())


@qgis.command()
def install(
    profile: Annotated[
        str, typer.Option(metavar="NAME|DIR", help="The QGIS profile: its name or its folder.")
    ] = "default",
    as_zip: Annotated[
        str | None, typer.Option("--zip", metavar="FILE", help="Write a zip for QGIS's Install from ZIP instead.")
    ] = None,
) -> None:
    """Put the plugin in your QGIS profile, set to run this geopmed."""
    with reporting():
        from geopmed.qgis.installer import install_plugin, write_zip

        if as_zip is not None:
            print(
                f"Wrote {printable(write_zip(Path(as_zip).expanduser()))}. In QGIS: Plugins > Manage and Install "
                "Plugins > Install from ZIP."
            )
        else:
            print(f"Installed in {printable(', '.join(map(str, install_plugin(profile))))}.")
            print(
                "Restart QGIS and find geopmed in the Processing Toolbox. If it is not there, tick it "
                "under Plugins > Manage and Install Plugins."
            )


def _check_output(output: str | None, options: dict[str, Any], names: tuple[str, ...]) -> None:
    """Fail now, not after the solving."""
    from geopmed.storage.folder import check_writable
    from geopmed.storage.ownership import check_replaceable

    check_writable(folder := Path(output or ".").expanduser())
    if output:
        check_replaceable(folder, _with_fit(names, options), files_among(options))


def _default_folder(options: dict[str, Any], question: str, summary: dict[str, Any], names: tuple[str, ...]) -> Path:
    """<area>-<question>, or the next such name if that holds the answer to another question."""
    from geopmed.options.repetition import with_relative_paths
    from geopmed.storage.folder import free_folder, slug

    source = (
        options["boundary"]
        or options["network"]
        or options["friction"]
        or options["land_cover"]
        or options["demand"]
        or ""
    )
    area = (options["place"] or "").split(",")[0] or Path(source).name.split(".")[0]
    plans = [plan | {"options": with_relative_paths(plan["options"])} for plan in summary.get("plans", [summary])]
    name = f"{slug(area)}-{slug(question)}"
    return free_folder(name, {"plans": plans}, _with_fit(names, options), files_among(options))


def _with_fit(names: tuple[str, ...], options: dict[str, Any]) -> tuple[str, ...]:
    from geopmed.storage.ownership import FITTED_RULES

    return names + ((FITTED_RULES,) if options["observed"] else ())
