"""The speed of each class of land cover or of road: from the user's table, or else ESA WorldCover's."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import MINOR, warn
from geopmed.errors import InputError, some
from geopmed.readers.cells.numbers import amounts, rows_of
from geopmed.readers.cells.text import as_label, matching, plain
from geopmed.readers.options import Reading
from geopmed.readers.plain_tables import read_plain_table
from geopmed.readers.raster_files import speed_unit_in
from geopmed.travel.terrain.reader import FASTEST, mode_at
from geopmed.travel.terrain.surface import MODES

# km/h on foot, each that of the nearest class in Weiss and others (2020), "Global maps of travel time to healthcare
# facilities". Built-up ground is walked as streets are, and water is a barrier.
WORLD_COVER = {0: 0, 10: 3.24, 20: 4.2, 30: 4.86, 40: 2.5, 50: 5, 60: 3, 70: 1.62, 80: 0, 90: 2, 95: 2, 100: 4.86}
_COLUMNS = {
    "class": ("class", "classe", "clase"),
    "label": ("label", "name", "nome", "nombre"),
    "speed": ("speed", "velocidade", "velocidad"),
    "mode": ("mode", "modo"),
}
_MODE_WORDS = {"walk": ("walking",), "bike": ("bicycling", "cycling"), "drive": ("motorized", "motorised", "driving")}
_MODE_OF_WORD = {word: MODES.index(mode) for mode, words in _MODE_WORDS.items() for word in (mode, *words)}


class SpeedTable(NamedTuple):
    """The arrays have an entry for each class."""

    code: Floats
    label: list[str]
    speed: Floats  # km/h. 0 is a barrier
    mode: Indices  # a place in `MODES`
    where: str

    def rows_of(self, codes: Floats) -> Indices:
        """-1 for a code that has no speed."""
        return pd.Index(self.code).get_indexer(codes)

    def at_most(self, mode: str, speed: float) -> "SpeedTable":
        """For people with no faster mode than this, which crosses the faster ones' ground at this speed."""
        is_faster = self.mode > MODES.index(mode)
        capped = np.where(is_faster, np.minimum(self.speed, speed), self.speed)
        return self._replace(speed=capped, mode=np.minimum(self.mode, MODES.index(mode)))


def speeds_for(classes: Floats, raster: str, source: Any, reading: Reading) -> SpeedTable:
    """A table that has a speed for each of the raster's classes. One that lists none of them is only of roads."""
    if len(broken := classes[classes != np.rint(classes)]):
        raise InputError(
            f"{raster} holds values such as {broken[0]:.4g}, which are no classes. Give speeds as --friction."
        )
    table = None if source is None else read_speeds(source, reading)
    if table is None or (not np.isin(classes, table.code).any() and np.isin(classes, [*WORLD_COVER]).all()):
        if len(unknown := classes[~np.isin(classes, [*WORLD_COVER])]):
            raise InputError(
                f"{raster} has class(es) {some(map(as_label, unknown.tolist()), 20)} with no speed: they are not ESA "
                "WorldCover's. Give --speeds, a table of class, label, speed and mode."
            )
        warn(f"{raster} was read as ESA WorldCover, with its usual speeds on foot. For others, give --speeds.", MINOR)
        return _with_world_cover(classes, table)
    if len(unknown := classes[(table.rows_of(classes) < 0) & (classes != 0)]):
        raise InputError(
            f"{table.where} has no speed for class(es) {some(map(as_label, unknown.tolist()), 20)} of {raster}. Add "
            "each, with a speed of 0 for a barrier."
        )
    if 0 in classes and 0 not in table.code:
        raise InputError(
            f"{table.where} has no speed for class 0 of {raster}. If it marks missing data, add it with a speed of 0."
        )
    return table


def _with_world_cover(classes: Floats, roads: SpeedTable | None) -> SpeedTable:
    speed = np.array([WORLD_COVER[int(code)] for code in classes], float)
    own = SpeedTable(classes.astype(float), [""] * len(classes), speed, mode_at(speed), "ESA WorldCover")
    if roads is None:
        return own
    code, speed, mode = (np.append(getattr(own, name), getattr(roads, name)) for name in ("code", "speed", "mode"))
    return SpeedTable(code, own.label + roads.label, speed, mode, roads.where)


def read_speeds(source: Any, reading: Reading) -> SpeedTable:
    frame, where = read_plain_table(source, "speeds", [_COLUMNS["class"]], reading)

    def column(what: str, *, is_needed: bool = False) -> pd.Series:
        found = _named(what, frame.columns)
        if len(found) > 1 or set(found) & set(frame.attrs.get("repeated_names", [])):
            raise InputError(f"{where} has more than one column of {what}: {some(found)}. Keep one.")
        if is_needed and not found:
            raise InputError(f"{where} has no column {what!r}. It has {some(frame.columns, 20)}.")
        return frame[found[0]] if found else pd.Series("", frame.index)

    def texts(what: str) -> list[str]:
        return ["" if pd.isna(cell) else as_label(cell).strip() for cell in column(what)]

    def refuse(what: str, is_wrong: Any, fault: str) -> None:
        if np.any(is_wrong):
            rows = rows_of(column(what).astype(object).fillna(""), np.asarray(is_wrong))
            raise InputError(f"{where}: column {column(what).name!r} {fault} in {rows}.")

    code, speed = (amounts(column(what, is_needed=True), where, reading.decimal, None) for what in ("class", "speed"))
    if (unit := speed_unit_in(str(column("speed").name))) and unit[0] == "km/h":
        speed = speed * unit[1]
    is_listed, words = ~np.isnan(speed), [plain(word) for word in texts("mode")]
    refuse("class", is_listed & (code != np.rint(code)), "is no whole number")
    refuse("speed", speed > FASTEST, f"is over {FASTEST} km/h")
    refuse("mode", (speed > 0) & ~np.isin(words, ["", *_MODE_OF_WORD]), "is none of WALKING, BICYCLING and MOTORIZED")
    mode = np.array(
        [_MODE_OF_WORD.get(word, usual) for word, usual in zip(words, mode_at(speed), strict=True)], np.int8
    )
    table = pd.DataFrame({"code": code, "speed": speed, "mode": mode})
    is_listed &= ~table.duplicated().to_numpy()
    refuse("class", is_listed & table["code"].where(is_listed).duplicated().to_numpy(), "gives a class a second speed")
    labels = np.array(texts("label"), object)[is_listed].tolist()
    return SpeedTable(code[is_listed], labels, speed[is_listed], mode[is_listed], where)


def _named(what: str, names: Any) -> list[Any]:
    """The columns that hold this. A speed's may also state its unit."""
    found = [name for wanted in _COLUMNS[what] for name in matching(wanted, names)]
    if what == "speed" and not found:
        return [name for name in names if plain(name).split("_")[0] in _COLUMNS[what] and speed_unit_in(str(name))]
    return found[:1] if what == "label" else found
