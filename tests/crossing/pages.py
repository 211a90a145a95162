"""Where some have no trip: each one's cause, and that all means which stand side by side are of the same people."""

import html
import re
from collections import Counter
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import geopmed
from crossing.oracle import INF, near, trips
from geopmed.cli import terminal
from geopmed.export.pages.comparison import comparison_page
from geopmed.export.pages.report import report
from geopmed.export.text.words import words_of
from geopmed.export.webmap.map_data import map_data
from geopmed.results.causes import CAUSES

NUMBER = r"([\d,.]+) (k?m|min)"


def with_causes(c, t, cost, own, *, is_today=False):
    """Some trips, with the causes that each point may have. `own` marks the open columns."""
    nearest, anywhere = trips(c, own[None])[0], c.free_cost[:, own].min(1, initial=INF)
    limit = t["within"] if t["objective"] in ("coverage", "fewest") else INF if is_today else t.get("max_cost", INF)
    no_route = {"not-in-matrix"} if "matrix" in c.options else {"barrier"} if "friction" in c.options else {"cut-off"}
    no_route |= {"beyond-limits"} if "gtfs" in c.options else set()
    kinds = [getattr(c, "is_far", False), not own.any(), near(nearest, limit), nearest < INF, anywhere < INF]
    causes = np.select(np.broadcast_arrays(*kinds), ["far", "no-site", "no-place", "too-long", "district"], "no route")
    return SimpleNamespace(cost=cost, weight=c.weight, causes=np.where(cost < INF, "", causes), no_route=no_route)


def check_causes(stated, of):
    ours = Counter()
    for cause, weight in stated.items():
        ours["no route" if cause in of.no_route else cause] += weight
    for cause in {*ours, *of.causes} - {""}:
        if not np.isclose(ours[cause], of.weight[of.causes == cause].sum(), rtol=1e-6, atol=1e-6):
            yield f"causes: {stated}, but {of.weight[of.causes == cause].sum():.6g} are {cause}"


def common_means(*moments):
    weight = moments[0].weight * np.all([each.cost < INF for each in moments], axis=0)
    return [np.where(weight > 0, each.cost, 0) @ weight / weight.sum() for each in moments] if weight.any() else None


def differ(what, shown, means):
    """`shown` is text with a figure for each mean, which may be rounded to its last digit."""
    found = re.findall(NUMBER, shown or "")[-len(means) :]
    values = [float(number.replace(",", "")) * (1000 if unit == "km" else 1) for number, unit in found]
    slack = [51 if unit == "km" else 0.051 if "." in number else 0.51 for number, unit in found]
    if (
        len(values) != len(means)
        or (np.abs(np.subtract(values, means)) > np.add(slack, np.multiply(means, 4e-4))).any()
    ):
        yield f"{what}: {shown!r}, not {np.round(means, 2).tolist()}"


def as_text(page):
    return re.sub(
        r"[^\S\n]+", " ", html.unescape(re.sub(r"<[^>]*>", " ", re.sub(r"(?s)<(svg|style).*?</\1>", "", page)))
    )


def printed(show, result):
    with redirect_stdout(text := StringIO()):
        show(result, Path("out"))
    return text.getvalue()


def line_of(text, pattern):
    return (found := re.search(pattern, text, re.MULTILINE)) and found[0]


def in_english(plan):
    plan.summary["options"] |= {"lang": "en"}
    return plan._result


def check_pages(plan, after, before, steps):
    """`steps` are the moments after each step, if the sites open in order."""
    s, result = plan.summary, in_english(plan)
    yield from check_causes(s["unserved_causes"], after)
    yield from check_causes(s["unserved_causes_before"], before) if before else ()
    before = before if s["p"] or s["n_closed"] else None
    if not any(each.weight @ (each.cost == INF) for each in (after, before, *steps) if each):
        return
    drawn = map_data([result])["plans"][0]
    rows = [*drawn["figures"], *(drawn["comparison"] or [])]
    pages = {
        "report": as_text(report([result], "")),
        "terminal": printed(terminal.print_plan, plan),
        "map": "\n".join([*drawn["lead"], *map(" ".join, rows)]),
    }
    means = before and common_means(before, after) or common_means(after)
    for name, text in pages.items():
        for cause in s["unserved_causes"]:
            if CAUSES[cause].label not in " ".join(text.split()):
                yield f"{name}: it does not say {CAUSES[cause].label!r}"
        if means:
            shown = re.findall(rf"(?m)^ ?Mean trip(?: +(?:–|{NUMBER.replace('(', '(?:')}))+ *$", text)
            yield from differ(f"{name}'s table", "".join(shown[-1:]), means)
            for line in (
                *shown,
                *re.findall(r"For [\d,.]+ \w+, the mean trip .*?(?:m|min)\.", text)[:1],
            ):
                if s["model"] != "fair":  # whose lead also sets it beside the median's plan
                    yield from differ(f"{name}'s after", line, means[-1:])
    if steps and (means := common_means(*[before] * bool(before and common_means(before)), *steps)):
        shown = " ".join(step["figures"][0][1] for step in drawn["steps"]["each"])
        yield from differ("steps", shown, means[-len(steps) :])


def check_side_by_side(sweep, moments):
    """`moments` has the after and the before of each plan. Parts of points are matched in tests of their own."""
    afters, before, plans = [after for after, _ in moments], moments[0][1], list(sweep.plans.values())
    if len(plans) < 2 or "point" in plans[0]._result.drawing["parts"] or len({len(each.cost) for each in afters}) > 1:
        return
    if not any(each.weight @ (each.cost == INF) for each in (*afters, before) if each):
        return
    results = list(map(in_english, plans))
    if means := common_means(*[before] * bool(before and common_means(before)), *afters):
        means = means[-len(plans) :]
        for name, text in ("report", as_text(report(results, ""))), ("terminal", printed(terminal.print_sweep, sweep)):
            firsts = re.findall(r"(?m)^ *(?:[\d,.]+ +){1,2}([\d,.]+ (?:k?m|min)) ", text)[: len(plans)]
            yield from differ(f"sweep's {name}", " ".join(firsts), means)
    if means := common_means(*afters):
        compared = geopmed.compare(dict(enumerate(plans, 1)))
        page = comparison_page(compared._plans, compared._trips, compared.sites, words_of(plans[0].summary), None)
        for name, text in ("page", as_text(page)), ("terminal", printed(terminal.print_comparison, compared)):
            yield from differ(f"comparison's {name}", line_of(text, r"^ ?Mean trip +\d.*"), means)
        yield from differ("comparison's lead", line_of(as_text(page), r"From “1” to “2”.*?(m|min)\."), means[1:2])
        left_out = afters[0].weight @ np.any([each.cost == INF for each in afters], axis=0)
        if not np.isclose(sum(compared._trips.common[0]["left_out"].values()), left_out):
            yield f"comparison: {compared._trips.common[0]['left_out']} are left out, not {left_out:.6g}"
