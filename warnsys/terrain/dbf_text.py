"""The encoding of a Shapefile's attributes: by its .cpg, its .dbf's header, or their bytes."""

import codecs
import re
from pathlib import Path
from typing import Any

from warnsys.errors import InputError
from warnsys.warning_text import Translated, warning

# Programs name the standard, and write Windows' wider set.
_WIDER = {
    "shift_jis": "cp932",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "euc_kr": "cp949",
    "big5": "cp950",
    "iso8859-1": "cp1252",
}
# By byte 29 of the .dbf. The Western ones are left out, as programs write them for any text.
_CODE_PAGES = {0x13: 932, 0x4D: 936, 0x4E: 949, 0x4F: 950, 0x50: 874, 0x26: 866, 0x64: 852}
_CODE_PAGES |= {0x65: 866, 0x78: 950, 0x79: 949, 0x7A: 936, 0x7B: 932, 0x7C: 874, 0x7D: 1255}
_CODE_PAGES |= {0x7E: 1256, 0xC8: 1250, 0xC9: 1251, 0xCA: 1254, 0xCB: 1253, 0xCC: 1257}


def sidecar(path: Path, suffix: str) -> Path | None:
    """Find the file beside a Shapefile that has this suffix, in either case."""
    return next(filter(Path.exists, map(path.with_suffix, (suffix, suffix.upper()))), None)


def decode_table(path: Path, table: list[list[Any]], warnings: list[Translated]) -> list[list[Any]]:
    """Decode the cells of the Shapefile `path`, which were read as Latin-1 to keep their bytes."""
    texts = {cell: cell.encode("latin-1") for row in table for cell in row if isinstance(cell, str)}
    raw = b"\n".join(texts.values())
    if raw.isascii():
        return table
    encoding = _encoding(path, raw, warnings)
    decoded = {text: own.decode(encoding, "replace") for text, own in texts.items()}
    return [[decoded[cell] if isinstance(cell, str) else cell for cell in row] for row in table]


def guess_encoding(raw: bytes) -> str:
    """Choose among UTF-8, Shift_JIS and Windows-1252 for text that states no encoding."""
    if _fits(raw, "utf-8"):
        return "utf-8"
    # Kana and the common kanji begin with one of these bytes, and no accented letter does.
    japanese = any(0x81 <= byte <= 0x9F for byte in raw)
    return "cp932" if japanese and _fits(raw, "cp932") else "cp1252"


def _encoding(path: Path, raw: bytes, warnings: list[Translated]) -> str:
    if stated := _codec(_head(path, ".cpg").decode("ascii", "ignore")):
        if _fits(raw, stated):
            return stated
        cause = f"its text is not in the encoding that it states, {stated}"
        raise InputError(path, cause, "Correct or delete its .cpg file")
    guess, page = guess_encoding(raw), _CODE_PAGES.get(int.from_bytes(_head(path, ".dbf")[29:30]))
    if guess != "utf-8" and page and _fits(raw, f"cp{page}"):
        return f"cp{page}"
    # Western words never have four accented letters in a row.
    if guess == "cp1252" and re.search(rb"[\x80-\xff]{4}", raw):
        warnings.append(warning("garbled", file=path.name))
    return guess


def _head(path: Path, suffix: str) -> bytes:
    if (file := sidecar(path, suffix)) is None:
        return b""
    with file.open("rb") as content:
        return content.read(40)


def _codec(name: str) -> str | None:
    """Read a .cpg's name, such as SJIS, 936, ANSI 1251 or 88591. None for one that says nothing."""
    name = re.sub(r"^(ansi |oem |windows-(?=9|31j)|x-)", "", name.strip().lower())
    name = re.sub(r"^8859-?", "iso8859-", {"31j": "932"}.get(name, name))
    try:
        found = codecs.lookup(f"cp{name}" if name.isdigit() else name).name
        b"a".decode(found, "replace")  # some codecs are not for text
    except (LookupError, ValueError):
        return None
    return _WIDER.get(found, found)


def _fits(raw: bytes, encoding: str) -> bool:
    """Whether lines decode, but for the half character in which a fixed-width field can end."""
    text = (raw + b"\n").decode(encoding, "replace").replace("\ufffd\n", "")
    return "\ufffd" not in text and not text.isascii()
