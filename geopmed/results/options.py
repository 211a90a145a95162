"""What the results show, and in which words."""

from dataclasses import dataclass

from geopmed.base.declaring import OUTPUT, option

_LANGUAGES = {"en": "English", "pt": "Português", "es": "Español"}


@dataclass(frozen=True, eq=False)
class Look:
    lang: str = option("en", _LANGUAGES, "", OUTPUT, "The language of the map.", "Language of the map")
    forest: bool = option(
        False,
        bool,
        "",
        OUTPUT,
        "Add the reciprocal forest to the map and the GeoPackage.",
        "Add the reciprocal forest",
        for_choosing=True,
    )
