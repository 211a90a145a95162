"""Closing some of the existing sites."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geopmed.base.declarations import QUESTION, option
from geopmed.base.values import check_whole
from geopmed.errors import InfeasibleError, InputError
from geopmed.model.parts import OF_NEAREST_SITES, Rule, Wording

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats
    from geopmed.solver.constrained.advice import Trials
    from geopmed.solver.problem import Advice
    from geopmed.travel.interface.needs import Needs


@dataclass(frozen=True, eq=False)
class Closing(Rule):
    close: Any = option(
        "N",
        QUESTION,
        "Close so many existing sites. With -p too, that moves them.",
        "Existing sites to close",
        for_choosing=True,
    )
    fixed: Any = option(
        "COLUMN",
        QUESTION,
        "Marks the existing sites that must stay open.",
        "Field that marks sites which must stay",
        needs="close",
        for_choosing=True,
    )

    objectives, position, blame_order = (*OF_NEAREST_SITES, "market"), 10, 50
    per_site = {"fixed": ("existing",)}

    def check(self, *, has_existing: bool) -> None:
        check_whole("close", self.close, 0)
        if not has_existing:
            raise InputError("--close needs --existing.")

    def check_sites(self, p: int | None, n_existing: int, amounts: dict[str, Floats]) -> None:
        close, n_fixed = self.close, int(amounts["fixed"].sum()) if "fixed" in amounts else 0
        if close > n_existing - n_fixed:
            raise InfeasibleError(
                f"--close {close} cannot be met: of {n_existing:,} existing site(s), {n_fixed:,} are fixed. At most "
                f"{n_existing - n_fixed:,} can close."
            )
        if close == n_existing > 0 and p == 0:
            raise InfeasibleError(
                f"--close {close} would leave no site. At most {close - 1:,} can close, unless -p adds some."
            )

    def needing(self, needs: Needs) -> Needs:
        return needs._replace(heeds_only_nearest=False)

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return super().problem_fields(amounts, rounding) | {"close": int(self.close)}

    def sentence(self, words: Wording) -> str | None:
        return words("{n} of today's sites must close.", n=words.number(self.close)) if self.close else None

    def advice(self, trials: Trials) -> Advice | None:
        close = trials.problem.close
        most = trials.nearest(close, 0, lambda count: trials.plan_if(close=int(count)), whole=True)
        if most is None:
            return None
        return f"--close {close}, with a site in reach of all demand and room for it", f"At most {most:.0f} can close."
