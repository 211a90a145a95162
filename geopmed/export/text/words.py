"""Numbers and sentences for people, in English or from the phrases of another language."""

import gettext
import io
import math
from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import cache
from importlib import resources
from typing import Any

from geopmed.base.folders import file_name
from geopmed.base.units import WEEKDAYS
from geopmed.base.values import decimals_shown
from geopmed.export.text.shown import after_of, counted_weight, n_enlarged, newly_served
from geopmed.model.registry import question_of
from geopmed.model.rules.closures import Closing
from geopmed.model.summary import ACCESS, Summary
from geopmed.results.causes import CAUSES
from geopmed.results.caveat_phrases import PHRASES as CAVEATS


@cache
def translations(lang: str) -> gettext.NullTranslations:
    """Compiled as they are needed, so that installing takes no step of its own."""
    if lang == "en":
        return gettext.NullTranslations()
    from babel.messages import mofile, pofile

    with resources.files(__package__).joinpath(f"phrases/{lang}.po").open("rb") as file:
        mofile.write_mo(compiled := io.BytesIO(), pofile.read_po(file))
    return gettext.GNUTranslations(io.BytesIO(compiled.getvalue()))


@cache
def _number_marks(lang: str) -> dict[int, int]:
    from babel.numbers import get_decimal_symbol, get_group_symbol

    return str.maketrans(",.", get_group_symbol(lang) + get_decimal_symbol(lang))


MODE_WORDS = {"drive": "by car", "walk": "on foot", "bike": "by bike", "transit": "by public transport"}
OWN_COSTS = "at your own costs"
LEAST_METRES_IN_KM = 10_000
COUNTED = {"people": "person", "points": "point", "intersections": "intersection", "cells": "cell"}
STAND_INS = {
    "cells": "This plan is for cells of ground, not for people.",
    "intersections": "This plan is for intersections, not for people.",
}


def way_of_travel(summary: Summary) -> str | None:
    """None for the user's own table, and for several modes."""
    if summary["source"] == "table" or "modes" in summary:
        return None
    return "across country" if summary["source"] == "terrain" else MODE_WORDS[summary["options"]["mode"]]


def stand_in_for_people(counts: str) -> str | None:
    """The phrase that heads a plan for which nobody gave any demand."""
    return STAND_INS.get(counts)


def weight_column(options: dict[str, Any]) -> str | None:
    return None if str(options["weight"]) == "1" else options["weight"]


class Words:
    def __init__(
        self, lang: str, unit: str, counted: str = "people", own_noun: str | None = None, currency: str | None = None
    ) -> None:
        """`unit` is that of the costs. The weights are the user's `own_noun`, or else one of `COUNTED`."""
        self.lang, self.unit, self.currency = lang, unit, currency
        self._one, self.counted = (own_noun or self.plural(COUNTED[counted], counted, n) for n in (1, 2))
        self.counts_people = counted == "people" and not own_noun

    def __call__(self, phrase: str, **values: Any) -> str:
        return translations(self.lang).gettext(phrase).format(**values)

    def plural(self, one: str, many: str, n: int, **values: Any) -> str:
        return translations(self.lang).ngettext(one, many, n).format(n=self.number(n), **values)

    def number(self, value: float | None, digits: int | None = None) -> str:
        if value is None or math.isnan(value):
            return "–"
        text = f"{value:,.{2 if digits is None and abs(value) < 100 else digits or 0}f}"
        if digits is None and "." in text:
            text = text.rstrip("0").rstrip(".")
        return text.translate(_number_marks(self.lang)) if self.lang != "en" else text

    def money(self, value: float | None) -> str:
        """Cents show only where there are any."""
        number = self.number(value, 2 if value and round(value, 2) % 1 and abs(value) >= 100 else None)
        return f"{self.currency}\N{NO-BREAK SPACE}{number}" if self.currency and value is not None else number

    def rate(self, value: float | None) -> str:
        """To three figures, however small it is."""
        return self.number(value, decimals_shown(value or 0))

    def cost(self, value: float | None) -> str:
        if value is None or math.isnan(value):
            return "–"
        size, unit = self.unit_for(value)
        return f"{self.number(value / size, 1 if unit != 'm' or 0 < value < 10 else 0)} {unit}"

    def unit_for(self, cost: float) -> tuple[int, str]:
        """The size and the name of the unit in which a cost so large is shown."""
        return (1000, "km") if self.unit == "m" and cost >= LEAST_METRES_IN_KM else (1, self.unit)

    def length(self, metres: float) -> str:
        """A round one, such as a scale bar's."""
        return f"{self.number(metres / 1000)} km" if metres >= 1000 else f"{self.number(metres)} m"

    def limit(self, value: float | None) -> str:
        """A cost that the user chose, as they would write it."""
        if value is not None and value % 100 == 0 and self.unit_for(value)[1] == "km":
            return f"{self.number(value / 1000, int(value % 1000 > 0))} km"
        return f"{self.number(value)} {self.unit}"

    def part(self, weight: float, share: float | None = None) -> str:
        """Some of the demand. Fractions of a person show only where there are very few."""
        number = self.number(weight, 0 if weight >= 10 else None)
        return number if share is None else f"{number} ({self.share(share)})"

    def count(self, weight: float, share: float | None = None) -> str:
        """As `part`, with what it counts: 35,807 people (9.3%)."""
        number = self.part(weight)
        text = f"{number} {self._one if number == '1' else self.counted}"
        return text if share is None else f"{text} ({self.share(share)})"

    def listed(self, items: Iterable[str]) -> str:
        *first, last = list(items) or [""]
        return self("{some} and {last}", some=", ".join(first), last=last) if first else last

    def unserved(self, cause: str) -> str:
        """The label of a row or of a legend's entry."""
        return f"{self('Unserved')}: {self(CAUSES[cause].label)}"

    def with_causes(self, sentence: str, causes: dict[str, float]) -> str:
        """A sentence that counts people with no trip, followed by why they have none."""
        if not (known := [(self(CAUSES[cause].label), weight) for cause, weight in causes.items() if cause in CAUSES]):
            return sentence
        told = [label if len(causes) == 1 else f"{label} ({self.part(weight)})" for label, weight in known]
        return f"{sentence.removesuffix('.')}: {'; '.join(told)}."

    def share(self, fraction: float | None) -> str:
        return "–" if fraction is None else f"{self.number(100 * fraction, 1)}%"

    def at_most(self, fraction: float) -> str:
        """A percentage rounded up, since it is a promise."""
        percent = 100 * fraction
        digits = 0 if percent >= 10 else 1 if percent >= 1 else 2 if percent >= 0.01 else 3
        return f"{self.number(math.ceil(percent * 10**digits - 1e-9) / 10**digits, digits)}%"

    def _vehicle_count(self, summary: Summary) -> str:
        new, today = (
            self.plural("{n} new vehicle", "{n} new vehicles", summary["new_vehicles"]),
            summary["fleet_before"],
        )
        if not (today and summary["n_existing"]):
            return new
        existing = self.plural("{n} existing vehicle", "{n} existing vehicles", today["vehicles"])
        return self("{new} beside {existing}", new=new, existing=existing) if summary["new_vehicles"] else existing

    def site_count(self, summary: Summary) -> str:
        """Or the vehicles, of a fleet."""
        if "vehicles" in summary:
            return self._vehicle_count(summary)
        new = self.plural("{n} new site", "{n} new sites", summary["p"])
        n_empty = summary["shortage"]["n_without_capacity"] if summary["model"] == ACCESS else 0
        existing = self.plural("{n} existing site", "{n} existing sites", summary["n_existing"] - n_empty)
        text = existing if summary["n_existing"] else new
        if summary["n_existing"] and summary["p"]:
            text = self("{new} beside {existing}", new=new, existing=existing)
        if n := n_enlarged(summary):
            return self.plural("{sites}, with {n} enlarged", "{sites}, with {n} of them enlarged", n, sites=text)
        return self("{sites}, with {n} closed", sites=text, n=self.number(n)) if (n := summary["n_closed"]) else text

    def new_sites(self, summary: Summary) -> str:
        return self.site_count(summary | {"n_existing": 0, "n_closed": 0, "actions": []})

    def purchases(self, summary: Summary) -> str:
        """Such as: 2 new sites and 1 enlargement."""
        new = self.plural("{n} new site", "{n} new sites", summary["p"])
        enlarged = self.plural("{n} enlargement", "{n} enlargements", n := n_enlarged(summary))
        return self.listed([new] * (summary["p"] > 0 or not n) + [enlarged] * (n > 0))

    def question(self, summary: Summary) -> str:
        """What was asked, in a sentence or a few."""
        asked = question_of(summary)
        if asked.is_access:
            return self("Who is badly served today?")
        if asked.changes_nothing:
            return " ".join([self("How well do today's sites serve the demand?"), *asked.sentences(self)])
        if asked.invests:
            phrase = (
                "What should be built or enlarged, so that the most people have a place, and their trips are shortest?"
            )
            if summary["budget"] is None:
                phrase = "What is the least that must be built or enlarged, so that everyone has a place?"
            return " ".join([self(phrase), *asked.sentences(self)])
        if asked.p == 0 and not asked.n_closing:
            return " ".join([self("Who should go to which of today's sites?"), *asked.sentences(self)])
        if asked.p == 0:
            opening = self("Which {n} of today's sites can best be closed?", n=self.number(asked.n_closing))
            return " ".join([opening, *asked.without(Closing).sentences(self)])
        values = {
            "sites": self("the new sites") if asked.finds_p else self.new_sites(summary),
            "within": self.limit(asked.within),
            "backup": asked.option("backup"),
            "share": self.share(asked.option("share") or 1),
        }
        return " ".join([self(asked.asks, **values), *asked.sentences(self)])

    def findings(self, summary: Summary) -> list[str]:
        return question_of(summary).findings(summary, self)

    def headline(self, summary: Summary) -> str:
        if "vehicles" in summary:
            return (
                f"{self.site_count(summary)}, {self.share(summary['simulated_share'])} in time. {self.quality(summary)}"
            )
        whose = f" for the {self.count(counted_weight(summary))} with a trip today too" if newly_served(summary) else ""
        mean = self.cost(after_of(summary)["mean_cost"])
        return f"{self.site_count(summary)}, mean trip {mean}{whose}. {self.quality(summary)}"

    def quality(self, summary: Summary) -> str:
        """How close to the best the plan is proven to be."""
        question, left_out = question_of(summary), None
        if question.invests:
            return self._with_why_stopped(self._proof_of_aims(summary), summary)
        if (
            question.objective.must_serve_all
            and not question.objective.maximises
            and (unserved := summary.get("unserved_weight"))
        ):
            left_out = self.count(unserved, unserved / summary["total_weight"])
        if summary["status"] == "optimal":
            if question.changes_nothing:
                return self("These are today's sites; none was added.")
            if left_out:
                phrase = "Proven optimal for {demand}, less {count} with no trip: no other sites serve the rest better."
                return self(phrase, demand=self.demand(summary), count=left_out)
            return self(
                "Proven optimal for {demand}: no other choice of sites does better.", demand=self.demand(summary)
            )
        sentence = question.objective.proof(summary, self)
        if left_out and summary["lower_bound"]:
            sentence += " " + self("That does not count {count} with no trip.", count=left_out)
        if (gain := summary.get("gain")) and gain.get("gap") not in (None, 0, summary["gap"]) and not question.finds_p:
            sentence += " " + self("The gain is within {gap} of the greatest possible.", gap=self.at_most(gain["gap"]))
        return self._with_why_stopped(sentence, summary)

    def _proof_of_aims(self, summary: Summary) -> str:
        """Each aim in turn, up to the first that is not proven as closely as was asked."""
        if summary["status"] == "optimal":
            return self("Proven optimal for {demand}: no other plan does better.", demand=self.demand(summary))
        gaps, aim = summary["gaps"], summary["gap_of"]
        more = summary["most_placed_weight"] * gaps["places"] / (1 + gaps["places"]) if gaps["places"] < 1 else None
        phrase = "No plan gives a place to more than another {count}."
        phrase = (
            "Summed over the years, no plan gives a place to more than another {count}."
            if "years" in summary
            else phrase
        )
        count = self.count(math.ceil(summary["most_placed_weight"] if more is None else more))
        sentences = [self(phrase, count=count) if gaps["places"] else self("No plan gives more people a place.")]
        if aim != "places" and summary["least_spent"] is not None:
            sentences.append(self("None places as many for under {cost}.", cost=self.money(summary["least_spent"])))
        if aim == "trips" and summary["lower_bound"]:
            gap = self.at_most(summary["objective"] / summary["lower_bound"] - 1)
            sentences.append(self("The total trip is at most {gap} above that of any plan that does as well.", gap=gap))
        elif aim == "trips":
            sentences.append(self("No bound was proven on the trips."))
        return " ".join(sentences)

    def _with_why_stopped(self, sentence: str, summary: Summary) -> str:
        why = {"time-limit": "The time limit stopped the search.", "interrupted": "The search was interrupted."}
        return f"{sentence} {self(why[summary['stopped']])}" if summary["stopped"] in why else sentence

    def demand(self, summary: Summary) -> str:
        """Whom the plan is for."""
        options = summary["options"]
        if "demand" not in options:
            return self("the costs and weights given")
        if options["population"]:
            return self("the people of the GHSL grid")
        if options["demand"] is None and summary["source"] == "terrain":
            return self("one person in every passable cell")
        if options["demand"] is None:
            return self("points drawn along the streets" if options["sample"] else "one person at every intersection")
        name = file_name(options["demand"])
        return self("the demand given") if name.startswith("<") else self("the demand in {file}", file=name)

    def basis(self, summary: Summary) -> str:
        """Who the people are."""
        text = self("The figures are for {demand}.", demand=self.demand(summary))
        if (column := weight_column(summary["options"])) is None:
            return text
        return (
            f"{text} {self('Its column “{column}” gives the number of {people}.', people=self.counted, column=column)}"
        )

    def travel(self, summary: Summary) -> str:
        options = summary["options"]
        trips = self("Trips to the site" if options["direction"] == "to-site" else "Trips from the site")
        ways = (
            f"{self.share(each['weight'] / summary['total_weight'])} {self(MODE_WORDS[each['mode']])}"
            for each in summary.get("modes", [])
        )
        text = f"{trips}, {self.listed(ways) or self(way_of_travel(summary) or OWN_COSTS)}"
        transit = summary.get("transit")
        return f"{text}, {self.window(transit['depart'], transit['window'])}" if transit else text

    def window(self, depart: str, minutes: int) -> str:
        start = datetime.fromisoformat(depart)
        day = f"{self(WEEKDAYS[start.weekday()])}, {start:{'%Y-%m-%d' if self.lang == 'en' else '%d/%m/%Y'}}"
        hours = {"first": f"{start:%H:%M}", "last": f"{start + timedelta(minutes=minutes):%H:%M}"}
        return self("setting out from {first} to {last} on {day}", day=day, **hours)

    def credits(self, summary: Summary) -> list[str]:
        return [translations(self.lang).gettext(credit) for credit in summary["credits"]]

    def caveats(self, summary: Summary) -> list[str]:
        return [self(CAVEATS[each["kind"]].says, size=self.share(each["size"])) for each in summary["caveats"]]

    def remedies(self, summary: Summary) -> list[str]:
        """For each caveat, the options that remove it. Only the analyst is shown these."""
        return [self(CAVEATS[each["kind"]].remedy) for each in summary["caveats"]]

    def checks(self, summary: Summary) -> list[str]:
        """What was done to try the answer against real trips, or against chance."""
        sentences = []
        if fit := summary["calibration"]:
            phrase = (
                "Times were fitted to {n} observed trips. "
                "On trips that the fit had not seen, half are off by less than {error}."
            )
            sentences.append(self(phrase, n=self.number(fit["n_trips"]), error=self.at_most(fit["error_after"])))
        if (stress := summary["stress"]) and stress["runs"]:
            phrase = (
                "With demand and costs disturbed {n} times, this plan is {mean} from each run's own best on "
                "average, and {worst} at worst."
            )
            regrets = {"mean": self.share(stress["mean_regret"]), "worst": self.share(stress["worst_regret"])}
            sentences.append(self(phrase, n=self.number(stress["runs"]), **regrets))
        return sentences


def words_of(summary: Summary, lang: str | None = None) -> Words:
    options = summary["options"]
    currency = summary.get("currency") or options.get("currency")
    return Words(lang or options["lang"], summary["unit"], summary["counts"], options.get("weight_unit"), currency)


def place_name(summary: Summary) -> str:
    """Empty where no place was looked up."""
    return ((summary["place"] or {}).get("display_name") or "").split(",")[0]
