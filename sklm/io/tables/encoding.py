"""Find the encoding of a text file."""

import codecs
import contextlib
import re

import charset_normalizer

from sklm.exceptions import DataError, note
from sklm.io.tables.formats import Source
from sklm.messages import Message, shorten

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "UTF-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "UTF-16",
    (codecs.BOM_UTF8,): "UTF-8",
}
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80|\xd0[\x90-\xbf][\xd0\xd1]")
# What Western European text in Windows-1252 does not hold: unused codes, four accented letters in a row
# (Cyrillic, Greek), a cluster of symbols (East Asian), or a symbol inside a word (Central European, Mac, DOS).
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|[\x82-\x8e\x95\x98-\x9f][\x80-\x90\xa1-\xbf]"
    rb"|[A-Za-z][\x82-\x84\x86-\x89\x8b\x8e\x9b\x9f\xa1-\xa9\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf][a-z]"
    rb"|[\xa3\xa5][A-Za-z\xc0-\xff]{2}"
)
_CODE_PAGES = ["cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gb18030", "cp1253", "cp1254", "cp1257"]
_CODE_PAGES += ["cp1255", "cp1256", "cp949", "cp950"]
_SAMPLE_BYTES = 100_000


def detect_encoding(source: Source, given: str | None) -> str:
    """An encoding that decodes the whole file."""
    start = source.read(4096)
    encoding = next((name for marks, name in _MARKS.items() if start.startswith(marks)), given)
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if encoding is None and max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        encoding = "UTF-16-LE" if odd > even else "UTF-16-BE"
    line = _first_fault(source, encoding or "UTF-8")
    if line is None:
        note(Message("encoding", name=encoding or "UTF-8"))
        return encoding or "UTF-8"
    if encoding is not None:
        raise DataError(Message("wrong_encoding", line=line, name=encoding))
    lines = source.read().split(b"\n")
    accented = [text for text in lines if not text.isascii()]
    if _UTF8_LETTER.search(b"\n".join(accented)) and not _NOT_WESTERN.search(lines[line - 1]):
        raise DataError(Message("mixed_encodings", line=line))
    if foreign := next(filter(_NOT_WESTERN.search, accented), None):
        readings = _readings(foreign, b"\n".join(accented)[:_SAMPLE_BYTES])
        raise DataError(Message("unknown_encoding", line=lines.index(foreign) + 1, readings=readings))
    note(Message("western_encoding"))
    return "cp1252"


def _readings(line: bytes, sample: bytes) -> list[Message]:
    """A line in the likeliest code pages. On a few names the first is often wrong, so the user chooses."""
    ranked = [match.encoding for match in charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES)]
    field = next(field for field in re.split(rb"[,;\t]", line) if not field.isascii())
    names: dict[str, str] = {}
    for name in (*ranked[:1], *_CODE_PAGES):
        with contextlib.suppress(UnicodeError):
            names.setdefault(shorten(field.decode(name).strip(), 20), name)
    return [Message("reads_as", text=text, name=name) for text, name in names.items()]


def _first_fault(source: Source, encoding: str) -> int | None:
    """The first line that `encoding` cannot decode, if there is one."""
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        if not any("\0" in decoder.decode(block) for block in source.blocks()):
            decoder.decode(b"", final=True)
            return None
        text = source.read().decode(encoding)
    except UnicodeError:
        text = source.read().decode(encoding, "replace")
        return text.count("\n", 0, max(text.find("\ufffd"), 0)) + 1
    raise DataError(Message("zero_byte", line=text.count("\n", 0, text.index("\0")) + 1, name=encoding))
