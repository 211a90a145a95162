"""A plan's first lines: what was asked for, before and after; who gains; and who is still worst off."""

import unicodedata
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any

import pandas as pd

from geopmed.export.sweep_table import swept_term
from geopmed.export.text.actions import spending, the_rest
from geopmed.export.text.fleet import beside_the_stream, today_of
from geopmed.export.text.shown import (
    after_of,
    counted_weight,
    curve_of,
    do_people_differ,
    in_sweep,
    is_compared,
    newly_served,
    of_group,
)
from geopmed.export.text.trip_sets import set_sentences
from geopmed.export.text.words import Words, stand_in_for_people, way_of_travel
from geopmed.model.parts import COVER
from geopmed.model.registry import question_of
from geopmed.model.summary import Gain, Group, Loss, Summary, TripFigures, figure

MOST_GROUPS = 3


def lead(summary: Summary, words: Words, sites: pd.DataFrame | None = None) -> list[str]:
    """Up to three paragraphs, and one more each for a fair plan and for modes or scenarios.

    A plan with nothing before it has nobody who gains. The `sites` layer names where people lack a place.
    """
    return _Lead(summary, words, sites).paragraphs()


def groups_in_lead(summary: Summary, words: Words) -> set[str | None]:
    (told := _Lead(summary, words)).paragraphs()
    return told.named


def among_groups(summary: Summary, words: Words, field: str) -> list[str]:
    return _Lead(summary, words).among(field)


def page_lead(summary: Summary, words: Words, sites: pd.DataFrame | None = None) -> list[str]:
    """The lead, which first says so if the plan is not for people."""
    first, *rest = lead(summary, words, sites)
    not_people = stand_in_for_people(summary["counts"])
    return [f"{words(not_people)} {first}" if not_people else first, *rest]


def sweep_lead(summaries: list[Summary], words: Words) -> str:
    """What a sweep's chart shows, at its two ends."""
    ends, people_differ = (in_sweep(summaries[0]), in_sweep(summaries[-1])), do_people_differ(summaries)

    def course(label: str, values: Iterable[str]) -> str:
        first, last = (
            words("{value} with {sites}", value=value, sites=words.site_count(each))
            for value, each in zip(values, ends, strict=True)
        )
        return words("{label}: from {first} to {last}.", label=label, first=first, last=last)

    if "actions" in ends[0]:
        return " ".join(_what_money_buys(summaries, words))
    if swept_term(summaries) == "aversion":
        low, high = (words.number(each["options"]["aversion"]) for each in ends)
        sentences = [words("The aversion to long trips goes from {low} to {high}.", low=low, high=high)]
        sentences += _trade(*ends, words("The mean trip"), words)
    else:
        field, label, is_share = curve_of(ends[0], people_differ=people_differ)
        sentences = [
            course(words(label), ((words.share if is_share else words.cost)(figure(each, field)) for each in ends))
        ]
    if "vehicles" in ends[0]:
        played = (words.share(each["simulated_share"]) for each in ends)
        sentences.insert(0, course(words("In time, in a stream of calls"), played))
    if people_differ:
        sentences.append(course(words("Unserved"), (words.part(each["unserved_weight"]) for each in ends)))
    return " ".join(sentences)


def _what_money_buys(summaries: list[Summary], words: Words) -> list[str]:
    """The places at both ends, and what the first and the last step of money add."""
    first, last = (
        words("{value} with {sites}", value=words.part(each["placed_weight"]), sites=words.money(each["budget"]))
        for each in (summaries[0], summaries[-1])
    )
    sentences = [words("{label}: from {first} to {last}.", label=words("With a place"), first=first, last=last)]
    steps = list(pairwise(summaries))
    for poorer, richer in steps[:1] + steps[1:][-1:]:
        values = {"low": words.money(poorer["budget"]), "high": words.money(richer["budget"])}
        if (more := richer["placed_weight"] - poorer["placed_weight"]) > 1e-3 * (
            richer["placed_weight"] - summaries[0]["placed_weight"]
        ):
            sentences.append(
                words("Going from {low} to {high} places another {count}.", count=words.count(more), **values)
            )
        else:
            subject = words("From {low} to {high}, the mean trip", **values)
            sentences.append(
                change(words, subject, in_sweep(poorer)["mean_cost"], in_sweep(richer)["mean_cost"], words.cost)
            )
    return sentences


def _trade(one: TripFigures, other: TripFigures, mean_trip: str, words: Words) -> list[str]:
    subjects = {"worst_tenth_cost": words("The trip of the worst-off tenth"), "mean_cost": mean_trip}
    return [
        change(words, what, figure(one, field), figure(other, field), words.cost) for field, what in subjects.items()
    ]


def change(words: Words, what: str, before: float | None, after: float | None, shown: Callable[[Any], str]) -> str:
    """A sentence on one figure. `what` is its subject."""
    if before is None or after is None:
        phrase = "{what} is {after}."
    elif shown(before) == shown(after):
        phrase = "{what} stays at {after}."
    else:
        phrase = (
            "{what} falls from {before} to {after}." if after < before else "{what} rises from {before} to {after}."
        )
    return words(phrase, what=what, before=shown(before or 0), after=shown(after))


def gains_and_losses(gain: Gain, loss: Loss | None, words: Words) -> tuple[list[str], list[str]]:
    """Sentences on those who are better off, and on those who are worse off."""
    better, worse = [], []
    if gain["weight"]:
        values = {"count": words.count(gain["weight"], gain["share"]), "saving": words.cost(gain["mean_saving"])}
        better.append(words("The trip is shorter for {count}, by {saving} on average.", **values))
    if loss and loss["weight"]:
        values = {"mean": words.cost(loss["mean_increase"]), "max": words.cost(loss["max_increase"])}
        phrase = "The trip is longer for {count}, by {mean} on average and {max} at most."
        worse.append(words(phrase, count=words.count(loss["weight"], loss["share"]), **values))
    return better, worse


class _Lead:
    def __init__(self, summary: Summary, words: Words, sites: pd.DataFrame | None = None) -> None:
        self._sites = sites
        self._summary, self._words, self._question = summary, words, question_of(summary)
        self._before = summary["before"] if is_compared(summary) else None
        self._after, self.named = after_of(summary), set[str | None]()
        self._groups = [group for group in summary["groups"] or [] if group["weight"]]

    def paragraphs(self) -> list[str]:
        joins_posts = "vehicles" in self._summary and not self._summary["p"]  # which changes no trip
        parts = (
            self.aim(),
            self.changes() if self._before and not joins_posts else [],
            self.fairness(),
            set_sentences(self._summary, self._words),
            self.worst_off(),
        )
        return [" ".join(sentences) for sentences in parts if sentences]

    def aim(self) -> list[str]:
        summary, words, question = self._summary, self._words, self._question
        sentences = []
        if question.invests:
            placed = self._before and summary["total_weight"] - self._before["unserved_weight"]
            sentences += spending(summary, words)
            phrase = "The number of {people} with a place"
            sentences += self._weights(phrase, placed, "placed_weight")
        elif "vehicles" in summary:
            sentences += self._fleet()
        elif question.finds_p:
            sites = words.new_sites(summary)
            sentences.append(
                words("The plan opens {sites}.", sites=sites) if summary["p"] else words("No site is added.")
            )
        if (aim := question.lead) is not None:
            tell = {COVER.field: self._cover, "objective": self._won}.get(aim.field, self._trips)
            sentences += tell(*aim)
        sentences += words.findings(summary)
        if summary["within"] is not None and not question.objective.is_about_cover:
            sentences += self._cover(*COVER)
        return sentences

    def _fleet(self) -> list[str]:
        summary, words, today = self._summary, self._words, today_of(self._summary)
        subject = words(
            "In a stream of calls, the share reached within {within}", within=words.limit(summary["within"])
        )
        played = change(
            words, subject, None if today is None else today["simulated_share"], summary["simulated_share"], words.share
        )
        needed = [words("By the formula, it takes {sites}.", sites=words.new_sites(summary))] * self._question.finds_p
        return [*needed, played, *beside_the_stream(summary, words)]

    def _trips(self, field: str, phrase: str) -> list[str]:
        summary, words = self._summary, self._words
        if (after := figure(self._after, field)) is None:
            return []
        subject = words(phrase, count=words.count(counted_weight(summary)))
        if way := way_of_travel(summary):
            subject += f" {words(way)}"
        return [change(words, subject, self._before and figure(self._before, field), after, words.cost)]

    def _cover(self, field: str, phrase: str) -> list[str]:
        return self._weights(phrase, self._before and figure(self._before, field), field)

    def _won(self, field: str, phrase: str) -> list[str]:
        return self._weights(phrase, self._before and self._summary.get("objective_before"), field)

    def _weights(self, phrase: str, before: Any, field: str) -> list[str]:
        words, question, total = self._words, self._question, self._summary["total_weight"]
        what = words(
            phrase, people=words.counted, within=words.limit(question.within), backup=question.option("backup")
        )
        return [
            change(words, what, before, figure(self._summary, field), lambda weight: words.part(weight, weight / total))
        ]

    def changes(self) -> list[str]:
        summary, words = self._summary, self._words
        gain, loss = summary["gain"], summary["loss"]
        assert gain is not None
        better, worse = gains_and_losses(gain, loss, words)
        sentences = [*better, *self.among("gaining_weight"), *worse, *self.among("losing_weight")]
        if self._question.invests:  # who has one of today's places is the solver's guess, so only their number is told
            return sentences
        if newly := gain["newly_served_weight"]:
            sentences.append(words("The plan serves {count} with no site today.", count=self._count(newly)))
            if newly_served(summary) and (mean := gain.get("newly_served_mean_cost")) is not None:
                costs = {"mean": words.cost(mean), "max": words.cost(gain["newly_served_max_cost"])}
                sentences.append(words("Their own trips are {mean} on average and {max} at most.", **costs))
        if loss and (lost := loss["newly_unserved_weight"]):
            sentences.append(words("The plan leaves {count} without the site they had.", count=self._count(lost)))
        return sentences or [words("No trip changes.")]

    def fairness(self) -> list[str]:
        """Who gains beside the median's plan, and at what price."""
        summary, words = self._summary, self._words
        if (median := summary.get("median_plan")) is None or self._question.changes_nothing:
            return []
        better, worse = gains_and_losses(median["gain"], median["loss"], words)
        if not better and not worse:
            return [words("The plan with the shortest mean trip gives everyone the same trip as this one.")]
        sentences = [words("This is what fairness changes, beside the plan with the shortest mean trip.")]
        served = words.count(summary["total_weight"] - summary["unserved_weight"])
        subject = words("For {count}, the mean trip", count=served) if newly_served(summary) else words("The mean trip")
        sentences += [*better, *self.among("gaining_on_median_weight"), *worse]
        sentences += _trade(median, summary, subject, words)
        if (price := summary["price_of_fairness"]) > 0:
            sentences.append(words("So the price of fairness is {share} of the mean trip.", share=words.share(price)))
        return sentences

    def worst_off(self) -> list[str]:
        summary, words = self._summary, self._words
        if self._question.objective.is_about_cover:
            if not self._is_some(left := summary["total_weight"] - summary["within_weight"]):
                return [words("Nobody is left out."), *self._longest_trips()]
            behind = [group for group in self._groups if group["within_share"] < 1 - 1e-9]
            named = self._worst(behind, lambda group: -group["within_share"])
            listed = words.listed(f"{self._name(group)} ({words.share(group['within_share'])})" for group in named)
            sentences = [words("That leaves out {count}.", count=self._count(left)), *self._unserved()[:1]]
            if not self._is_some(left - summary["unserved_weight"]):  # they are the same people
                sentences = [words.with_causes(sentences[0], summary.get("unserved_causes", {}))]
            if named:
                sentences.append(words("The share covered is lowest in {groups}.", groups=listed))
            return sentences
        rest = the_rest(summary, self._sites, words) if self._question.invests else []
        return [*self._unserved(), *rest, *self._longest_trips()]

    def _unserved(self) -> list[str]:
        summary, words = self._summary, self._words
        if not self._is_some(summary["unserved_weight"]):
            return []
        sentence = words("There is no site for {count}.", count=self._count(summary["unserved_weight"]))
        return [words.with_causes(sentence, summary.get("unserved_causes", {})), *self.among("unserved_weight")]

    def _longest_trips(self) -> list[str]:
        summary, words, aim = self._summary, self._words, self._question.lead
        if summary["max_cost"] is None:
            return []
        field = "max_cost" if aim is not None and aim.field == "max_cost" else "mean_cost"
        trip = partial(of_group, field=field, summary=summary)
        named = self._worst([group for group in self._groups if trip(group)], lambda group: trip(group) or 0)
        listed = words.listed(f"{self._name(group)} ({words.cost(trip(group))})" for group in named)
        phrase = (
            "The longest trips are in {groups}." if field == "max_cost" else "The mean trip is longest in {groups}."
        )
        sentences = [words(phrase, groups=listed)] if named else []
        if named and self._before and summary["p"] and not any(map(_has_gained, named)):
            sentences.append(words("The plan shortens no trip there."))
        costs = {"p90": words.cost(self._after["p90_cost"]), "max": words.cost(self._after["max_cost"])}
        return [*sentences, words("One trip in ten is {p90} or more, and the longest is {max}.", **costs)]

    def _worst(self, groups: list[Group], badness: Callable[[Group], float]) -> list[Group]:
        """No more than the worse half of all groups, so that a single group is never the worst."""
        ranked = sorted(groups, key=lambda group: (badness(group), group["weight"]), reverse=True)
        return ranked[: min(MOST_GROUPS, len(self._groups) // 2)]

    def among(self, field: str) -> list[str]:
        """The groups that hold most of those whom the last sentence counted."""
        words, held = self._words, [group for group in self._groups if self._is_some(group.get(field, 0))]
        if len(held) < 2:
            return [words("All are in {group}.", group=self._name(each)) for each in held if len(self._groups) > 1]
        largest = sorted(held, key=lambda group: -group[field])[:MOST_GROUPS]
        listed = words.listed(
            words("{n} in {group}", n=words.part(each[field]), group=self._name(each)) for each in largest
        )
        return [words("That includes {groups}.", groups=listed)]

    def _is_some(self, weight: float) -> bool:
        return weight > 1e-9 * self._summary["total_weight"]

    def _count(self, weight: float) -> str:
        return self._words.count(weight, weight / self._summary["total_weight"])

    def _name(self, group: Group) -> str:
        """A code is marked as one."""
        self.named.add(name := group["group"])
        if name is None:
            is_district = self._summary["groups"] == self._summary.get("districts")
            return self._words("areas in no district" if is_district else "areas with no group")
        if not any(map(str.isalpha, name)):
            return self._words("group {name}", name=name)
        return isolated(name)


def isolated(name: str) -> str:
    """A name that runs from right to left would otherwise take its number along."""
    return f"\u2068{name}\u2069" if {"R", "AL"} & set(map(unicodedata.bidirectional, name)) else name


def _has_gained(group: Group) -> bool:
    """A summary of the first format may not say."""
    is_newly_served = group.get("unserved_weight_before", 0) > group["unserved_weight"]
    return bool(group.get("gaining_weight", 1)) or is_newly_served
