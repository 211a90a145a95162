"""Small SVG charts. They hold only numbers and the project's own words."""

from html import escape

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.base.same_people import same_people
from geopmed.export.sweep_table import SWEPT_LABELS, swept_label, swept_term, swept_value
from geopmed.export.text.shown import curve_of, do_people_differ, in_sweep
from geopmed.export.text.words import Words
from geopmed.export.views import INK, NO_SITE, UNSERVED, round_step
from geopmed.model.registry import question_of
from geopmed.model.summary import Summary, figure
from geopmed.results.result import PALETTE

WIDTH, LEFT, RIGHT, TOP = 320, 42, 10, 22
BARS_HEIGHT = 66


def _svg(height: int, title: str, parts: list[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" role="img" font-size="10" '
        f'font-family="system-ui, sans-serif" fill="{INK}"><title>{escape(title)}</title>'
        f'<rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>'
    )


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _grid_line(y: float, label: str, left: int = LEFT) -> str:
    return f'<path d="M{left} {y:.1f}H{WIDTH - RIGHT}" stroke="#e3e6ea"/>{_text(left - 4, y + 3, label, "end")}'


def _key(entries: list[tuple[str, str]]) -> str:
    parts, x = [], LEFT
    for colour, label in entries:
        parts.append(f'<rect x="{x}" y="3" width="9" height="9" fill="{colour}"/>{_text(x + 13, 11, label, "start")}')
        x += 26 + 6 * len(label)
    return "".join(parts)


def trip_chart(cost: Floats, before: Floats | None, weight: Floats, words: Words) -> str:
    """The share of served demand in each band of trip cost. The last band is open."""
    bands, floor = 10, 112
    if before is not None and (common := same_people(weight, before, cost)).any():
        weight = common
    series = (
        [(cost, PALETTE[0], "After")] if before is None else [(before, NO_SITE, "Before"), (cost, PALETTE[0], "After")]
    )
    known = np.concatenate([values[~np.isnan(values) & (weight > 0)] for values, _, _ in series])
    step = round_step(float(np.percentile(known, 97)) / bands if len(known) else 1)
    shares = []
    for values, _, _ in series:
        served = ~np.isnan(values)
        band = np.minimum(values[served] / step, bands - 1).astype(int)
        shares.append(100 * np.bincount(band, weight[served], bands) / (weight[served].sum() or 1))
    rise = round_step(np.max(shares) / 3)
    scale, wide = (floor - TOP) / (3 * rise), (WIDTH - LEFT - RIGHT) / bands
    parts = [_grid_line(floor - line * rise * scale, f"{words.number(line * rise)}%") for line in range(4)]
    bar = (wide - 4) / len(series)
    for place, (share, (_, colour, _)) in enumerate(zip(shares, series, strict=True)):
        parts += [
            f'<rect x="{LEFT + band * wide + 2 + place * bar:.1f}" y="{floor - value * scale:.1f}" width="{bar:.1f}" '
            f'height="{value * scale:.1f}" fill="{colour}"><title>{words.share(value / 100)}</title></rect>'
            for band, value in enumerate(share)
        ]
    size, unit = words.unit_for(bands * step)
    parts += [
        _text(LEFT + band * wide, floor + 13, words.number(band * step / size)) for band in range(0, bands - 1, 2)
    ]
    parts.append(_text(WIDTH - RIGHT, floor + 13, f"+ {unit}", "end"))
    if before is not None:
        parts.append(_key([(colour, words(label)) for _, colour, label in series]))
    return _svg(floor + 18, words("Trip times" if words.unit == "min" else "Trip lengths"), parts)


def sweep_chart(summaries: list[Summary], words: Words) -> str:
    """What the plans optimise, and its bound, against what the sweep varies."""
    floor, question, people_differ = 170, question_of(summaries[0]), do_people_differ(summaries)
    summaries = list(map(in_sweep, summaries))
    if (swept := swept_term(summaries)) == "aversion":
        return _fairness_chart(summaries, words)
    if "actions" in summaries[0]:
        return _budget_chart(summaries, words)
    p, gap = np.array([(summary["options"][swept], summary["gap"]) for summary in summaries], float).T
    key, label, is_share = curve_of(summaries[0], people_differ=people_differ)
    value = np.array([figure(summary, key) or 0 for summary in summaries]) * (100 if is_share else 1)
    bound = value * (1 + gap if question.objective.maximises else 1 - gap)
    title = f"{words(label)} ({'%' if is_share else words.unit})"
    rise = round_step(max(value.max(), bound.max()) / 4)
    scale = (floor - TOP) / (4 * rise)
    x = LEFT + 8 + (p - p[0]) / (p[-1] - p[0] or 1) * (WIDTH - LEFT - RIGHT - 16)
    parts = [_grid_line(floor - line * rise * scale, words.number(line * rise)) for line in range(5)]
    curves = [(value, PALETTE[0], title, 'stroke-width="2.5"')]
    if "vehicles" in summaries[0]:
        played = np.array([100 * summary["simulated_share"] for summary in summaries])
        curves.append((played, PALETTE[1], words("In a stream"), 'stroke-width="2.5"'))
    elif not (people_differ and question.objective.must_serve_all):  # a plan's bound is for all whom it serves
        curves.append((bound, PALETTE[1], words("Best possible (bound)"), 'stroke-dasharray="4 3" stroke-width="1.5"'))
    for values, colour, _, style in curves:
        points = " ".join(f"{across:.1f},{floor - up * scale:.1f}" for across, up in zip(x, values, strict=True))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" {style}/>')
    unserved, axis, last = np.array([summary["unserved_weight"] for summary in summaries]), floor, -np.inf
    if people_differ and unserved.any():
        parts += _bars(x, unserved, axis := floor + BARS_HEIGHT, words)
    shown = [words.number(swept_value(summary, swept)) for summary in summaries]
    for count, size, across, up in zip(p, shown, x, value, strict=True):
        parts.append(
            f'<circle data-p="{count:.0f}" cx="{across:.1f}" cy="{floor - up * scale:.1f}" r="3" fill="{PALETTE[0]}">'
            f"<title>{escape(words(swept_label(summaries)))}: {size}; {words.number(up)}</title></circle>"
        )
        if across - last >= 10 + 6 * len(words.number(p[-1])):
            parts.append(_text(last := across, axis + 13, size))
    parts.append(_text((WIDTH + LEFT) / 2, axis + 27, words(swept_label(summaries))))
    parts.append(_key([(colour, name) for _, colour, name, _ in curves]))
    return _svg(axis + 32, title, parts)


def _bars(x: Floats, unserved: Floats, floor: float, words: Words) -> list[str]:
    """The unserved of each plan, under the curve."""
    top, wide, height = round_step(unserved.max()), min(0.6 * np.diff(x).min(initial=20), 12), BARS_HEIGHT - 28
    parts = [_grid_line(floor, "0"), _grid_line(floor - height, words.number(top))]
    parts += [
        f'<rect x="{across - wide / 2:.1f}" y="{floor - tall:.1f}" width="{wide:.1f}" height="{tall:.1f}" '
        f'fill="{UNSERVED}"><title>{words.part(weight)}</title></rect>'
        for across, weight, tall in zip(x, unserved, unserved / top * height, strict=True)
    ]
    return [*parts, _text(LEFT, floor - height - 5, words("Unserved"), "start")]


def _fairness_chart(summaries: list[Summary], words: Words) -> str:
    """The trip of the worst-off tenth against the mean trip. Both change little, so neither axis starts at 0."""
    floor = 170
    mean, worst = np.array([(summary["mean_cost"] or 0, summary["worst_tenth_cost"] or 0) for summary in summaries]).T
    across, up = _ticks(mean), _ticks(worst)

    def x_of(values: Floats) -> Floats:
        return np.interp(values, across[[0, -1]], [LEFT + 8, WIDTH - RIGHT - 16])

    def y_of(values: Floats) -> Floats:
        return np.interp(values, up[[0, -1]], [floor, TOP])

    parts = [_grid_line(y, words.number(value)) for y, value in zip(y_of(up), up, strict=True)]
    parts += [_text(x, floor + 13, words.number(value)) for x, value in zip(x_of(across), across, strict=True)]
    places = list(zip(x_of(mean).round(1), y_of(worst).round(1), strict=True))
    line = " ".join(f"{x},{y}" for x, y in places)
    parts.append(f'<polyline points="{line}" fill="none" stroke="{PALETTE[0]}" stroke-width="2.5"/>')
    labels: dict[tuple[float, float], list[str]] = {}  # plans that lie together share one
    for (x, y), summary in zip(places, summaries, strict=True):
        aversion = words.number(summary["options"]["aversion"])
        title = f"{words(SWEPT_LABELS['aversion'])}: {aversion}"
        parts.append(f'<circle cx="{x}" cy="{y}" r="3" fill="{PALETTE[0]}"><title>{escape(title)}</title></circle>')
        near = next((at for at in labels if abs(at[0] - x) < 16 and abs(at[1] - y) < 10), (x, y))
        labels.setdefault(near, []).append(aversion)
    parts += [
        _text(x + 6, y - 5, "–".join(dict.fromkeys([own[0], own[-1]])), "start") for (x, y), own in labels.items()
    ]
    parts.append(_text((WIDTH + LEFT) / 2, floor + 27, f"{words('Mean trip')} ({words.unit})"))
    title = words("Trip of the worst-off tenth ({unit}), for each aversion", unit=words.unit)
    return _svg(floor + 32, title, [*parts, _key([(PALETTE[0], title)])])


def _budget_chart(summaries: list[Summary], words: Words) -> str:
    """The people placed above the mean trip, both against the money. Neither axis starts at 0, so that steps show."""
    left, height, budgets = LEFT + 14, 84, np.array([summary["budget"] for summary in summaries], float)
    x, parts = left + 8 + (budgets - budgets[0]) / (np.ptp(budgets) or 1) * (WIDTH - left - RIGHT - 30), []
    curves = {"placed_weight": words("With a place"), "mean_cost": f"{words('Mean trip')} ({words.unit})"}
    for place, (field, label) in enumerate(curves.items()):
        values = np.array([figure(summary, field) for summary in summaries], float)
        if not (is_known := ~np.isnan(values)).any():
            continue
        top, ticks, colour = TOP + place * (height + TOP + 6), _ticks(values[is_known]), PALETTE[place]
        y = np.interp([*ticks, *values], ticks[[0, -1]], [top + height, top]).round(1)
        parts += [_grid_line(level, words.number(tick), left) for level, tick in zip(y, ticks, strict=False)]
        shown = [(x[k].round(1), y[len(ticks) + k], k) for k in np.flatnonzero(is_known)]
        line = " ".join(f"{across},{up}" for across, up, _ in shown)
        parts += [
            _text(left, top - 9, label, "start"),
            f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2.5"/>',
        ]
        parts += [
            f'<circle data-plan="{k}" cx="{across}" cy="{up}" r="3" fill="{colour}">'
            f"<title>{escape(words.money(budgets[k]))}: {words.number(values[k])}</title></circle>"
            for across, up, k in shown
        ]
    floor, last = 2 * (TOP + height) + 6, -np.inf
    for budget, across in zip(budgets, x, strict=True):
        if across - last >= 10 + 6 * len(words.number(budgets[-1])):
            parts.append(_text(last := across, floor + 13, words.number(budget)))
    axis = f"{words('Budget')} ({words.currency})" if words.currency else words("Budget")
    return _svg(floor + 32, words("What does more money buy?"), [*parts, _text((WIDTH + left) / 2, floor + 27, axis)])


def _ticks(values: Floats) -> Floats:
    """A few round numbers that span the values."""
    step = round_step(float(max(np.ptp(values), 0.02 * values.max())) / 3 or 1)
    return step * np.arange(np.floor(values.min() / step), np.floor(values.max() / step) + 2)
