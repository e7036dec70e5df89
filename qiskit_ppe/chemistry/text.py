"""Reads the lines of a text file, in whatever encoding a program or an editor has saved it."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.limits import check_limit, limit_of

Line = tuple[int, str]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_lines(path: str | Path, limit: str) -> list[Line]:
    """Return the lines that are not blank, with their numbers, if the file is within ``limit``."""
    with Path(path).open("rb") as file:
        data = file.read(limit_of(limit) + 1)
    check_limit(limit, len(data))
    lines = enumerate(re.split(r"\r\n|\r|\n", decode(data)), 1)
    return [(number, line.strip()) for number, line in lines if line.strip().strip(",; \t")]


def decode(data: bytes) -> str:
    """Return a file's text, with plain signs and spaces."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * data.count(0) > len(data):
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    # Only a comment may hold other than ASCII, so an unknown code page does no harm.
    text = unicodedata.normalize("NFKC", data.decode(encoding, errors="replace"))
    return text.replace("\N{MINUS SIGN}", "-").translate(dict.fromkeys([0xFEFF, 0x200B, 0x1A]))


@contextmanager
def on_line(number: int) -> Iterator[None]:
    """Put the line's number before the message of any error."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"line {number}: {error}") from None
