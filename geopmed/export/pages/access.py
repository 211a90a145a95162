"""report.html for today's access: who is short and where, the crowded sites, rich and poor, and what to ask next."""

from geopmed.export.pages.maps import report_map
from geopmed.export.pages.report import MAP_HEIGHT, MOST_GROUPS, analysts_notes, in_columns, render, sets_section
from geopmed.export.text.access import (
    access_lead,
    access_table,
    crowded_table,
    income_table,
    meanings,
    short_table,
    shortage_by_group,
)
from geopmed.export.text.notes import assumptions, transit_notes
from geopmed.export.text.tables import groupings, trip_rows
from geopmed.export.text.words import place_name, words_of
from geopmed.results.result import Repetition, Result

MOST_SITES = 12  # in each table. The workbook has them all


def access_report(access: Result, repetition: Repetition) -> str:
    summary, sites = access.summary, access.layers["sites"]
    words = words_of(summary)
    drawn, legend, outside = report_map(access, words, MAP_HEIGHT)
    tables = {
        title: shortage_by_group(groups, heading, summary, words)
        for (title, heading), groups in groupings(summary, words).items()
    }
    return render(
        "access.html",
        words,
        summary=summary,
        place=place_name(summary),
        title=summary["options"].get("title") or words.site_count(summary),
        assumed=assumptions(summary, words),
        answer=access_lead(summary, words, sites),
        map=drawn,
        legend=legend,
        outside=outside,
        credits=words.credits(summary),
        sets=sets_section(access, words),
        groups=[
            (title, in_columns(rows[: MOST_GROUPS + 1]), len(rows[MOST_GROUPS + 1 :])) for title, rows in tables.items()
        ],
        short=[] if tables or len(sites) < 2 else short_table(sites, words, MOST_SITES),
        crowded=crowded_table(sites, summary, words, MOST_SITES),
        incomes=income_table(summary, words),
        figures=access_table(summary, words),
        trips=[["", words("Trips")], *trip_rows(summary | {"within": None}, words)],
        meanings=meanings(summary, words),
        transit=transit_notes(summary, words),
        notes=analysts_notes(summary, words),
        command=repetition.command,
        next_command=repetition.next_command,
    )
