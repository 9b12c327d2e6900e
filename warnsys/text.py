"""Text files as people save them."""

import codecs
import re
from pathlib import Path

from warnsys.errors import InputError

MAX_TEXT_BYTES = 512 * 1024 * 1024
_SAMPLE_BYTES = 1024 * 1024
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_JAPANESE = "[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e℃]"
# An accented Latin letter and the letter after it also decode as one kanji, but inside a word.
_JAPANESE_WORDS = re.compile(f"{_JAPANESE}{{2,}}|(?<![A-Za-z]){_JAPANESE}(?![A-Za-z])")
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_ENCODING_REMEDY = "Save it as UTF-8, or name a table's encoding with --encoding"


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Read a file's content, and refuse it unread if it is over `max_bytes`."""
    try:
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                # A pipe has no size to check beforehand.
                data = file.read() if path.is_file() else file.read(max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except OSError as error:
        raise InputError(path, f"it cannot be read: {error.strerror}", "Check the path") from None
    raise InputError(path, f"it is over the limit of {max_bytes:,} bytes", "Divide it")


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read a file in UTF-8, UTF-16, Shift_JIS, EUC-KR or Windows-1252, with no byte-order mark."""
    return decode_text(path, read_bytes(path, max_bytes), encoding)


def decode_text(path: Path, data: bytes, encoding: str | None = None) -> str:
    """Decode the content of the file `path`. A byte-order mark overrules `encoding`."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    name = marked or encoding or _detect_encoding(path, data)
    try:
        # Windows' Shift_JIS has characters, such as ㎜, that the standard one lacks.
        text = data.decode("cp932" if codecs.lookup(name).name == "shift_jis" else name)
    except UnicodeDecodeError as error:
        place = f"line {len(data[: error.start + 1].splitlines())}"
        raise InputError(path, f"it is not valid {name}", _ENCODING_REMEDY, place) from None
    except (LookupError, ValueError):
        remedy = "Give --encoding a name such as utf-8, cp932 or cp1252"
        raise InputError(path, f'"{name}" is no encoding', remedy) from None
    # Loggers pad with NULs after a power cut, and DOS programs end with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    return _without_nuls(path, text) if "\0" in text else text


def _without_nuls(path: Path, text: str) -> str:
    """Drop the NULs that loggers and databases leave, unless they may hide digits."""
    _refuse_binary(path, text[:_SAMPLE_BYTES].encode(errors="replace"))
    if inside := re.search(r"\d[.]?\0++[.]?\d", text):
        place = f"line {len(text[: inside.end()].splitlines())}"
        cause = "NUL bytes stand between digits, where a part of the line may be lost"
        raise InputError(path, cause, "Mend the line, or remove it", place)
    return text.replace("\0", "")


def _detect_encoding(path: Path, data: bytes) -> str:
    head = data[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even or odd:
        _refuse_binary(path, head)
    if _decoded(data, "utf-8") is not None:
        return "utf-8"
    if (text := _decoded(data, "cp932")) and _is_japanese(text[:_SAMPLE_BYTES]):
        return "cp932"
    # Western words never have four accented letters in a row; other scripts do.
    if _decoded(data, "cp1252") and not re.search(rb"[\x80-\xff]{4}", data[:_SAMPLE_BYTES]):
        return "cp1252"
    # Chinese and Japanese in their EUC encodings decode too, but with hanja among the hangul.
    korean = (_decoded(data, "cp949") or "")[:_SAMPLE_BYTES]
    if re.search("[가-힣]{2}", korean) and _is_plain_hangul(korean):
        return "cp949"
    cause = "its encoding is not UTF-8, UTF-16, Shift_JIS, EUC-KR or Windows-1252"
    raise InputError(path, cause, _ENCODING_REMEDY)


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _is_japanese(text: str) -> bool:
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    words = "".join(_JAPANESE_WORDS.findall(text))
    # Kana and the everyday kanji have lead bytes that no Western letter has.
    everyday = sum(char.encode("cp932")[0] <= 0x98 for char in words)
    return everyday > beyond_ascii / 3


def _is_plain_hangul(text: str) -> bool:
    letters = {char for char in set(text) if char.isalpha() and not char.isascii()}
    return all("가" <= char <= "힣" and len(char.encode("euc_kr")) == 2 for char in letters)


def _refuse_binary(path: Path, sample: bytes) -> None:
    """Binary data has other control characters beside its NULs, which damaged text has not."""
    if len(_CONTROLS.findall(sample)) > (len(sample) - sample.count(0)) / 100:
        raise InputError(path, "it is binary, not text", "Check that this is the right file")
