"""Reads the lines of a text file, in whatever encoding a program or an editor has saved it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.extras import require
from ..core.limits import check_limit, limit_of

Line = tuple[int, str]


def read_lines(path: str | Path, limit: str) -> list[Line]:
    """Return the lines that are not blank, with their numbers, if the file is within ``limit``."""
    with Path(path).open("rb") as file:
        data = file.read(limit_of(limit) + 1)
    check_limit(limit, len(data))
    lines = enumerate(re.split(r"\r\n|\r|\n", decode(data)), 1)
    return [(number, line.strip()) for number, line in lines if line.strip().strip(",; \t")]


def decode(data: bytes) -> str:
    """Return a file's text, with plain signs and spaces."""
    if (found := require("charset_normalizer", "chemistry").from_bytes(data).best()) is None:
        raise ValueError("The file is not plain text. Save it as UTF-8.")
    text = unicodedata.normalize("NFKC", str(found))
    return text.replace("\N{MINUS SIGN}", "-").translate(dict.fromkeys([0xFEFF, 0x200B, 0x1A]))


@contextmanager
def on_line(number: int) -> Iterator[None]:
    """Put the line's number before the message of any error."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"line {number}: {error}") from None
