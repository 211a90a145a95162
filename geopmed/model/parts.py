"""What an objective and a rule have in common: each is a part of a question.

Their modules are loaded to show `--help`, so they import NumPy and the solver inside their methods.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from geopmed.base.values import check_number, number_or_column
from geopmed.model.outcome import Outcome, Wording
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats
    from geopmed.travel.interface.needs import Needs

SiteAmounts = dict[str, dict[str, Any]]  # by option, and then by the kind of site: one number, or a column's name


@dataclass(frozen=True, eq=False)
class Part:
    """Each field that is made by `option` becomes a keyword, a flag, a key of job files and a field of the plugin."""

    per_site: ClassVar[dict[str, tuple[str, ...]]] = {}  # options with a value for each site of these kinds
    uses_farther_sites: ClassVar[bool] = False  # a site counts though nobody goes to it first

    def check(self, *, has_existing: bool) -> None:
        """Refuse values that make no sense. Which options go together has been checked."""

    @property
    def survives_disturbance(self) -> bool:
        """Whether a plan stays a plan when a stress test changes the weights and the costs."""
        return True

    def needing(self, needs: Needs) -> Needs:
        """The question's needs of travel, with its own added."""
        return needs

    def site_amounts(self) -> SiteAmounts:
        amounts = {}
        for name, kinds in self.per_site.items():
            if getattr(self, name) is None:
                continue
            amount = number_or_column(name, getattr(self, name))
            if not isinstance(amount, str):
                check_number(name, amount, zero=name == "site_cost", infinite=name == "capacity")
            amounts[name] = dict.fromkeys(kinds, amount)
        return amounts

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        """Its fields of the solver's `Problem`, whose costs may be off by the share `rounding`."""
        return {name: amounts[name] for name in self.per_site if name in amounts}

    def kept_with(self, outcome: Outcome, column: int, cost: Floats) -> dict[Any, Any]:
        """Its entries of `OpenSites.kept` once this column, which has these costs, is open too."""
        return {}

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        """Its fields of the summary."""
        return {}

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        """Sentences on what the plan achieves, beside the lead figure."""
        return []
