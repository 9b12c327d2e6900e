"""Text split into cells, at whichever separator it uses."""

import csv
import re
from pathlib import Path

from warnsys.errors import InputError
from warnsys.tables.cells import Cells, check_size
from warnsys.tables.kinds import Kind, kind_of

# The comma comes last, because it also stands inside the numbers of the other kinds of file.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 400
_SAMPLE_CHARACTERS = 200_000
_COMMENTS = ("# ", "##", "```")


def split_text(path: Path, text: str) -> Cells:
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    check_size(path, rows=text.count("\n"))
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = declared[1] if declared else _detect_separator(_sample(lines))
    if separator == " ":
        check_size(path, cells=sum(1 for _ in re.finditer(r"\S\s", text)))
        lines = [line.strip().replace("\t", " ") for line in lines]
    else:
        check_size(path, cells=text.count(separator))
    return _parse(path, lines, separator)


def _sample(lines: list[str]) -> list[str]:
    sample: list[str] = []
    size = 0
    for line in lines:
        if len(sample) == _SAMPLE_LINES or size > _SAMPLE_CHARACTERS:
            break
        if line.strip() and not line.startswith(_COMMENTS):
            sample.append(re.sub(r'"[^"]*"', "x", line[:10_000]).strip(" "))
            size += len(sample[-1])
    return sample


def _detect_separator(sample: list[str]) -> str:
    """Of those that divide most of the later lines, the first that also divides a header."""
    later = sample[len(sample) // 2 :]
    common = [mark for mark in _SEPARATORS if sum(mark in line for line in later) > len(later) / 2]
    for mark in common or _SEPARATORS:
        for line in sample:
            if mark in line and _is_wordy(line, mark):
                return mark
    if common:
        return common[0]
    words = [line.split() for line in later]
    spaced = sum(len(row) > 1 and kind_of(row[-1]) is Kind.NUMBER for row in words)
    same_width = any(len(line.split()) == len(words[-1]) for line in sample[:1])
    return " " if same_width and spaced > len(later) / 2 else ","


def _is_wordy(line: str, mark: str) -> bool:
    """Whether it may be a header, whose later names can be numbers."""
    first, second = line.split(mark)[:2]
    kinds = {kind_of(piece.strip()) for piece in first.split(",")[:10]}
    return kinds <= {Kind.WORD, Kind.EMPTY} and kind_of(second.strip()) is not Kind.TIME


def _parse(path: Path, lines: list[str], separator: str) -> Cells:
    rows, numbers = [], []
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for raw in reader:
            if reader.line_num > done + 1:
                # A stray quotation mark would swallow rows unseen; strict parsing exposes it.
                spanned = lines[done : reader.line_num]
                list(csv.reader(spanned, delimiter=separator, skipinitialspace=True, strict=True))
            row = list(map(str.strip, raw))
            if any(row):
                rows.append(row)
                numbers.append(done + 1)
            done = reader.line_num
    except csv.Error:
        cause = "a quotation mark is not closed, or a cell is far too long"
        raise InputError(path, cause, "Close or remove the mark", f"line {done + 1}") from None
    return Cells(path, rows, numbers, separator)
