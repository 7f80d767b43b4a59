"""Find the encoding of a text file."""

import codecs
import re

from sklm.exceptions import DataError
from sklm.io.tables.messages import setting, shorten

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_BLOCK = 1 << 20
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80|\xd0[\x90-\xbf][\xd0\xd1]")

# What Western European text in Windows-1252 does not hold: four accented letters in a row (Cyrillic,
# Greek, East Asian), or a symbol inside a word (Central European, Mac, DOS).
_NOT_WESTERN = re.compile(
    rb"[\xa1-\xff]{4}"
    rb"|[A-Za-z][\x82-\x84\x86-\x89\x8b\x8e\x9b\x9f\xa1-\xa9\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf][a-z]"
    rb"|[\xa3\xa5][A-Za-z\xc0-\xff]{2}"
)


def _first_fault(data: bytes, encoding: str) -> int | None:
    """The first line that `encoding` cannot decode, if there is one."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    for start in range(0, len(data), _BLOCK):
        try:
            text = decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
        except UnicodeDecodeError as error:
            return line + error.object.count(b"\n", 0, error.start)
        except UnicodeError:
            return line
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise DataError(
                f"Line {line} holds a zero byte, so the file is damaged or is not {encoding} text. "
                f"Export it again as CSV, or set {setting('encoding')}."
            )
        line += text.count("\n")
    return None


def _declared(data: bytes, given: str | None) -> tuple[str, str] | None:
    """The encoding that the file or the caller states, and on what grounds."""
    if given is not None:
        try:
            "a".encode(given)
        except (LookupError, TypeError, ValueError):
            raise DataError(
                f"{setting('encoding')} must name a text encoding such as 'cp1252', not {given!r}."
            ) from None
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name, "as its byte-order mark says"
    if given is not None:
        return given, "as asked"
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "UTF-16-LE" if odd > even else "UTF-16-BE", "judging by its bytes"
    return None


def detect_encoding(data: bytes, given: str | None, notes: list[str]) -> str:
    """An encoding that decodes all of `data`."""
    if declared := _declared(data, given):
        encoding, grounds = declared
        if line := _first_fault(data, encoding):
            raise DataError(
                f"Line {line} is not valid {encoding}. Save the file again as UTF-8, or set the right "
                f"{setting('encoding')}."
            )
        notes.append(f"The text was read as {encoding}, {grounds}.")
        return encoding
    not_utf8 = _first_fault(data, "UTF-8")
    if not_utf8 is None:
        notes.append("The text was read as UTF-8.")
        return "UTF-8"
    if _UTF8_LETTER.search(data) and not _NOT_WESTERN.search(data.split(b"\n", not_utf8)[not_utf8 - 1]):
        raise DataError(
            f"Line {not_utf8} is not valid UTF-8, though other text in the file is. Correct the line, or "
            f"name the file's code page with {setting('encoding')}."
        )
    line = _first_fault(data, "cp1252")
    if line is None and (odd := _NOT_WESTERN.search(data)):
        line = data.count(b"\n", 0, odd.start()) + 1
    if line is not None:
        text = shorten(data.split(b"\n", line)[line - 1].decode("cp1252", "replace"))
        raise DataError(
            f"The file is neither UTF-8 nor Western European text: line {line} would read "
            f"'{text}'. Name its code page, as in {setting('encoding', 'cp1250')}, or save it as UTF-8."
        )
    notes.append(
        "The text is not UTF-8 and was assumed to be Windows-1252 (Western European). "
        f"If accented letters look wrong, set {setting('encoding')}."
    )
    return "cp1252"
