"""What the results show, and in which words."""

from dataclasses import dataclass

from geopmed.base.declarations import OUTPUT, SWITCH, option
from geopmed.errors import InputError

_LANGUAGES = {"en": "English", "pt": "Português", "es": "Español"}


@dataclass(frozen=True, eq=False)
class OutputOptions:
    lang: str = option(
        _LANGUAGES,
        OUTPUT,
        "The language of the map and the report.",
        "Language of the map and the report",
        default="en",
    )
    title: str | None = option("TEXT", OUTPUT, "Heads the report and the map.", "Title", common=True)
    weight_unit: str | None = option(
        "TEXT",
        OUTPUT,
        "What the weights count, in the plural, such as pupils. Default: people.",
        "What the weights count (default: people)",
    )
    currency: str | None = option(
        "TEXT",
        OUTPUT,
        "Written beside money, such as R$. Default: the one in the table of sizes or years.",
        "Currency, such as R$",
        for_choosing=True,
    )
    site_name: str | None = option(
        "COLUMN",
        OUTPUT,
        "The column that names the sites. Default: one like name, or else the street corner.",
        "Field that names the sites",
    )
    income: str | None = option(
        "COLUMN",
        OUTPUT,
        "The demand's income for each person, for figures by tenths of income.",
        "Income for each person",
        needs="demand",
    )
    forest: bool = option(
        SWITCH,
        OUTPUT,
        "Add the reciprocal forest to the map and the GeoPackage.",
        "Add the reciprocal forest",
        default=False,
        for_choosing=True,
    )

    def check(self) -> None:
        for name in "title", "weight_unit", "currency":
            if not isinstance(text := getattr(self, name), str | None):
                raise InputError(f"{name} must be text; got {text!r}.")
