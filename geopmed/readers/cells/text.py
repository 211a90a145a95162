"""Decoding text, and matching names whatever their case and accents."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import chardet

from geopmed.base.progress import MINOR, warn
from geopmed.errors import InputError, some

_UNICODE = "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
# Of Windows, of DOS and of old Macs. Offered more, a detector misreads a few accents among many numbers.
WESTERN = "cp1252", "cp850", "mac-roman"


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
