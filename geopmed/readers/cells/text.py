"""Decoding text, and matching names and codes as a person would: whatever their case, accents or leading zeros."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import chardet
import pandas as pd

from geopmed.base.progress import MINOR, warn
from geopmed.errors import InputError, some

_UNICODE = "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
# Of Windows, of DOS and of old Macs. Offered more, a detector misreads a few accents among many numbers.
WESTERN = "cp1252", "cp850", "mac-roman"
_PADDING = (
    (r"^\d{3}[0-9A-Z]{2,4}US(\d\w*)$", r"\1"),  # the US census's level of geography, such as 1400000US for tracts
    (r"^0+(\d+([.,]\d+)?)$", r"\1"),
    (r"^(\d+)[.,](00|0{4,})$", r"\1"),  # three digits after a mark may be thousands, and stay
    (r"^(\d+),(\d\d?)$", r"\1.\2"),
    (r"^(\d+\.[1-9])0$", r"\1"),
)


def encoding_of(raw: bytes, name: str, given: str | None, pages: Sequence[str] = WESTERN) -> str:
    """Unicode's own, or else the one that was given, or else the likeliest of these code pages."""
    found = chardet.detect(raw, include_encodings=[*_UNICODE, *pages], max_bytes=len(raw) + 1, compat_names=False)
    if (guess := found["encoding"] or "utf-8") not in _UNICODE and given is None:
        warn(f"{name} is not Unicode and was read as {guess}. If names look wrong, give --encoding.", MINOR)
    return guess if found["encoding"] in _UNICODE else given or guess


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """With plain line ends. `encoding` is for text that is not Unicode."""
    try:
        text = raw.decode(encoding_of(raw, name, encoding))
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        raise InputError(
            f"{name} is not a text file in {error.encoding}, from byte {error.start}. Save it as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is not a text file.")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def xml_as_utf8(raw: bytes, name: str) -> bytes:
    """The XML parsers of GDAL and libosmium know few of the encodings that a file may declare."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["']((?!(?i:utf))[\w-]+)["']""", raw)
    if declared is None:
        return raw
    return decode(raw, name, declared[1].decode()).encode().replace(declared[1], b"UTF-8", 1)


def plain(name: Any) -> str:
    """Lower case without accents, with one underscore between words."""
    letters = (c for c in unicodedata.normalize("NFKD", str(name)) if unicodedata.category(c) not in ("Mn", "Cf"))
    return re.sub(r"[\W_]+", "_", "".join(letters).casefold()).strip("_")


def matching(wanted: Any, names: Iterable[Any]) -> list[Any]:
    """The exact name if it is there, and otherwise those that differ only in case, accents or spacing."""
    names = list(names)
    return [wanted] if wanted in names else [name for name in names if plain(name) == plain(wanted)]


def pick(wanted: Any, names: Iterable[Any], kind: str, where: str) -> Any:
    names = list(names)
    found = matching(wanted, names)
    if len(found) > 1:
        raise InputError(f"{where} has several {kind}s like {wanted!r}: {some(found)}. Spell one exactly.")
    if not found:
        raise InputError(f"{where} has no {kind} {wanted!r}. It has: {some(names, 60) or 'none'}.")
    return found[0]


def distinct(names: Iterable[Any], taken: Iterable[str] = ()) -> list[str]:
    """Names that differ from each other even to a reader that ignores case."""
    names, used, result = [str(name) for name in names], {name.lower() for name in taken}, []
    originals = {name.lower() for name in names}
    for name in names:
        new, count = name, 1
        while new.lower() in used or (count > 1 and new.lower() in originals):
            count += 1
            new = f"{name}_{count}"
        used.add(new.lower())
        result.append(new)
    return result


def as_label(value: object) -> str:
    """A code that was read as a float loses its `.0`."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


# --- Codes and ids, compared as a person would: 007, 7 and 7.0 are one.
def as_keys(*columns: pd.Series) -> list[pd.Series]:
    """Each column as text to match by. Padding counts only where it tells two codes of one column apart."""
    keys = [as_text(column) for column in columns]
    for pattern, kept in _PADDING:
        loose = [text.str.replace(pattern, kept, regex=True) for text in keys]
        if all(a.nunique() == b.nunique() for a, b in zip(keys, loose, strict=True)):
            keys = loose
    return keys


def as_text(column: pd.Series) -> pd.Series:
    """Each cell as it would be typed: with no spaces around it, no `.0`, and none of a spreadsheet's guards."""
    if pd.api.types.is_float_dtype(column.dtype):
        column = column.map(lambda value: str(int(value)) if value % 1 == 0 else str(value), na_action="ignore")
    text = column.astype("string").str.strip().str.replace(r"""^'|^="|"$""", "", regex=True)
    return text.str.replace(r"^(\d+)[.,]0$", r"\1", regex=True).mask(text == "")


def check_are_keys(keys: pd.Series, where: str, advice: str = "") -> None:
    """Refuses repeated keys, and those that a spreadsheet has rounded."""
    if (rounded := keys.str.fullmatch(r"\d[.,]\d+[eE]\+\d+", na=False)).any():
        raise InputError(
            f"{where}: column {keys.name!r} holds codes such as {keys[rounded].iloc[0]}, which a spreadsheet has "
            "rounded. Export them again, as text."
        )
    if len(repeated := keys[keys.notna() & keys.duplicated(keep=False)]):
        raise InputError(
            f"{where}: column {keys.name!r} repeats {some(repeated.unique())}, in rows {some(repeated.index)}. "
            f"Each key must be in one row only.{advice}"
        )
