"""Decoding text, and matching names whatever their case and accents."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from geopmed.base.progress import MINOR, warn
from geopmed.errors import InputError, some

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = set("áàâãäéêèíóôõöúüçñßåæøÁÀÂÃÄÉÊÍÓÔÕÖÚÜÇÑºª°²–—“”’€\xa0")


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """Unicode is recognised; `encoding` is for everything else, which is otherwise guessed, with a warning."""
    marked = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if marked is None and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        try:
            text = raw.decode(marked or "utf-8")
        except UnicodeDecodeError:
            if marked:
                raise
            text = raw.decode(encoding) if encoding else _mended(raw, name) or raw.decode(_guess(raw, name))
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{name} is not valid {error.encoding} at byte {error.start}. Save it as UTF-8.") from None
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


def _mended(raw: bytes, name: str) -> str | None:
    """UTF-8 with a few stray bytes, as pasting from an older file leaves; None if it is not mostly UTF-8."""
    text = raw.decode("utf-8", "surrogateescape")
    sample = text[:5_000_000]
    if len(re.findall("[\x80-\ud7ff]", sample)) < max(2 * len(re.findall("[\udc80-\udcff]", sample)), 1):
        return None
    text, count = re.subn("[\udc80-\udcff]", lambda stray: chr(ord(stray[0]) - 0xDC00), text)
    warn(f"{name} is UTF-8 except for {count:,} byte(s), which were read as Latin-1.", MINOR)
    return text


def _guess(raw: bytes, name: str) -> str:
    # Statistical detectors misjudge a few accents among numbers, so Western code pages are tried first.
    unusual = b"".join(re.findall(rb"[\x80-\xff]", raw[:5_000_000])) or b"\xe9"
    scores = {
        codec: sum(letter in _WESTERN for letter in unusual.decode(codec, "replace")) / len(unusual)
        for codec in ("cp1252", "cp850", "mac_roman")
    }
    codec = max(scores, key=scores.__getitem__)
    if scores[codec] < 0.8:
        import charset_normalizer

        match = charset_normalizer.from_bytes(raw).best()
        codec = match.encoding if match else "latin-1"
    elif codec == "cp1252" and re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw):
        codec = "latin-1"
    warn(f"{name} is not Unicode and was read as {codec}. If names look wrong, give --encoding.", MINOR)
    return codec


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
