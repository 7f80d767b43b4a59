"""Unpack a file, and tell its format from its content, since extensions are often wrong."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from sklm.exceptions import DataError, note
from sklm.io.tables import limits
from sklm.io.tables.names import name_key
from sklm.messages import Message, shorten

_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_SIGNATURES = {
    rb"PK\x03\x04": "zip",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"PAR1[\x00-\x08\x15-\x1f]": "Parquet",
    rb"\$FL[23]@": "SPSS",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01.{0,8}\x00": "Stata",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
    rb".{40}ASCII SPSS PORT FILE": "SPSS portable",
    rb"RD[XA][23]\r?\n|X\n\x00{3}[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n": "R data",
}
_FOREIGN = {
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed with zstd, 7-Zip or RAR",
    rb"%PDF-": "a PDF document",
    rb"ARROW1\x00": "a Feather file",
    rb"SQLite format 3": "an SQLite database",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalog of formats, which holds no data",
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table)": "HTML or XML",
    rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?\{\s*"': "JSON",
}
_SUFFIXES = {"csv": "delimited text", "tsv": "delimited text", "xlsx": "xlsx", "xls": "xls", "ods": "ods"}
_SUFFIXES |= {"parquet": "Parquet", "sav": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "rds": "R data"}
# An archive's folders, the hidden files of macOS, and documents that come with data.
_NO_TABLE = re.compile(
    r"/$|(?:^|/)(?:\.|__MACOSX|readme|licen[cs]e)|\.(?:pdf|docx?|md|html?)$", re.IGNORECASE
)
_BLOCK_BYTES = 1 << 18


@dataclass(frozen=True)
class Source:
    """A file of a known format. One that was packed has its `content` in memory."""

    path: Path
    kind: str = ""
    content: bytes | None = None

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.content is None else io.BytesIO(self.content)

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.content is None else len(self.content)

    def read(self, size: int = -1) -> bytes:
        with self.open() as file:
            return file.read(size)

    def blocks(self, skip: int = 0) -> Iterator[bytes]:
        """Whole lines, after the first `skip`, in pieces that stay in the cache."""
        with self.open() as file:
            for _ in range(skip):
                file.readline()
            while block := file.read(_BLOCK_BYTES) + file.readline():
                yield block


@contextmanager
def reporting_damage(kind: str, has_encoding: bool = False) -> Iterator[None]:
    """Turn a parser's failure into a `DataError`: on damaged input they raise errors of any type."""
    try:
        yield
    except (DataError, ImportError):
        raise
    except Exception as error:
        cause = shorten(str(error) or type(error).__name__, 120)
        raise DataError(
            Message("damaged_file", format=kind, cause=cause, has_encoding=has_encoding)
        ) from error


def open_source(path: Path, member: object) -> Source:
    """A file that exists, is not empty and is within the size limit. `member` picks among an archive's files."""
    if path.stat().st_size == 0 or not path.is_file():
        kind = "a folder" if path.is_dir() else "empty" if path.is_file() else "not an ordinary file"
        raise DataError(Message("not_a_data_file", file=str(path), what=kind))
    source = Source(path)
    limits.check_size(source.size, limits.MAX_FILE_BYTES, "bytes")
    # An archive may hold a workbook or R's data, which are packed themselves.
    source = _unpacked(_unpacked(source, member), member)
    start = source.read(512)
    for signature, kind in _FOREIGN.items():
        if re.match(signature, start):
            raise DataError(Message("foreign_file", file=str(path), what=kind))
    found = _format(source)
    named = _SUFFIXES.get(path.suffix.lower().lstrip("."), found)
    if found == "zip" or (named != found == "delimited text" and not re.search(rb"[,;\t|].*[\r\n]", start)):
        raise DataError(Message("misnamed_file", file=str(path), named=named))
    if named != found:
        note(Message("other_format", suffix=path.suffix, format=found))
    return Source(path, found, source.content)


def _format(source: Source) -> str:
    start = source.read(512)
    kind = next(
        (name for sign, name in _SIGNATURES.items() if re.match(sign, start, re.DOTALL)), "delimited text"
    )
    if kind != "zip":
        return kind
    with reporting_damage("zip or Excel"), source.open() as file, zipfile.ZipFile(file) as archive:
        names, size = archive.namelist(), sum(part.file_size for part in archive.infolist())
    if "[Content_Types].xml" not in names and "content.xml" not in names:
        return kind
    limits.check_size(size, limits.MAX_UNPACKED_WORKBOOK_BYTES, "bytes unpacked")
    return "ods" if "content.xml" in names else "xlsx"


def _unpacked(source: Source, member: object) -> Source:
    opener = next(
        (one for signature, one in _COMPRESSED.items() if re.match(signature, source.read(8))), None
    )
    if opener is None and _format(source) != "zip":
        return source
    content = io.BytesIO()
    with reporting_damage("compressed"), source.open() as file:
        packed = opener(file) if opener else _member(zipfile.ZipFile(file), member)
        while content.write(packed.read(_BLOCK_BYTES)):
            limits.check_size(content.tell(), limits.MAX_FILE_BYTES, "bytes or more unpacked")
    return Source(source.path, content=content.getvalue())


def _member(archive: zipfile.ZipFile, wanted: object) -> IO[bytes]:
    names = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
    chosen = [
        name for name in names if name_key(wanted) in (name_key(name), name_key(Path(name).name))
    ] or names
    if len(chosen) != 1:
        raise DataError(Message("which_member", names=names or "none", has_names=bool(names)))
    note(Message("archive_member", name=chosen[0]))
    return archive.open(chosen[0])
