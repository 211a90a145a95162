"""What the sites are called: by a column of their own file, or else by their street corner or their number."""

import re
from dataclasses import dataclass

import pandas as pd

from geopmed.base.progress import MINOR, warn
from geopmed.base.units import words_in
from geopmed.errors import InputError
from geopmed.readers.cells.text import as_label, matching, plain
from geopmed.readers.layers import Layer, columns_of
from geopmed.readers.several import StackedLayer
from geopmed.travel.study import PlacedStudy

_SITE_WORDS = {"en": "Site", "pt": "Local", "es": "Sitio"}
_NAME_WORDS = {"name", "nome", "nombre", "nm", "nom"}
_EXACT = ("name", "nome", "nombre", "no_fantasia", "nome_fantasia")
# What may stand beside those words. With any other, as in name_muni or nome_proprietario, the name is another thing's.
_OF_THE_SITE = re.compile(
    "of|the|d[aeo]|del|la|en|pt|br|es|fr|ar|eng|short|long|full|official|oficial|curto|completo|corto|abrev|fantasia"
    "|site|sitio|local|place|lugar|ponto|lot|lote|terreno|facility|fac|hf|unit|unid(ade?)?|estab\\w*|equip\\w*|entidade"
    "|health|saude|salud|clinica?|hosp\\w*|ubs|usf|upa|posto|post|cent(re|er|ro)|pharmacy|farmacia|school|sch|esc\\w*la"
    "|colegio|creche|store|shop|loja|tienda|depot|deposito|station|estac(ao|ion)|library|biblioteca|branch|agencia|base"
)


@dataclass(frozen=True)
class SiteNames:
    column: str | None  # the one that the user named
    lang: str

    def check(self, study: PlacedStudy) -> None:
        """One file of sites must have the column. The others are named as they would be without it."""
        if self.column is None:
            return
        layers = [sites.layer for sites in study.all_sites if sites.layer is not None]
        if not layers:
            raise InputError("--site-name names a column, so it needs --candidates or --existing.")
        lacking = [layer for layer in layers if self._chosen(layer) is None]
        if len(lacking) == len(layers):
            raise InputError(f"--site-name: no file of sites has a column {self.column!r}. {columns_of(layers)}.")
        for layer in lacking:
            warn(f"{layer.where} has no column {self.column!r}, so its sites are named without it.", MINOR)

    def given(self, layer: Layer | None, table: pd.DataFrame) -> list[str | None]:
        """For some rows of a layer's attributes, the names that they bring."""
        if layer is None:
            return [None] * len(table)
        # Of several files, each may have a column of its own.
        likely = [_likely_column(part.frame) for part in layer.parts] if isinstance(layer, StackedLayer) else []
        columns = [name for name in (self._chosen(layer) or _likely_column(table), *likely) if name is not None]
        rows = table[columns].to_numpy(object)
        return [next((as_label(cell) for cell in row if not pd.isna(cell) and str(cell).strip()), None) for row in rows]

    def numbered(self, number: int) -> str:
        return f"{_SITE_WORDS[self.lang]} {number}"

    def _chosen(self, layer: Layer) -> str | None:
        if self.column is None or not matching(self.column, layer.frame.columns.drop("geometry")):
            return None
        return layer.column(self.column).name


def _likely_column(table: pd.DataFrame) -> str | None:
    exact = [name for name in table if plain(name) in _EXACT]
    return "name" if "name" in exact else next(iter(exact or filter(_names_the_site, table)), None)


def _names_the_site(column: object) -> bool:
    words = words_in(column)
    return bool(_NAME_WORDS.intersection(words)) and all(map(_OF_THE_SITE.fullmatch, set(words) - _NAME_WORDS))
