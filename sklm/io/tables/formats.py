"""Tell a file's format from its content, since extensions are often wrong."""

import re
import stat
from pathlib import Path

from sklm.exceptions import DataError
from sklm.io.tables import limits

_SIGNATURES = {
    rb"PK\x03\x04": "xlsx",
    rb"PAR1[\x00-\x08\x15-\x1f]": "parquet",
    rb"\$FL[23]@": "sav",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01.{0,8}\x00": "dta",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xpt",
    rb".{40}ASCII SPSS PORT FILE": "por",
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed, or an R data file",
    rb"%PDF-": "a PDF document",
    rb"ARROW1\x00": "a Feather file",
    rb"SQLite format 3": "an SQLite database",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalog of formats, which holds no data",
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table)": "HTML or XML",
    rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?\{\s*"': "JSON",
}
_NAMES = {
    "text": "delimited text",
    "xlsx": "an Excel workbook",
    "parquet": "Parquet",
    "sav": "SPSS",
    "por": "SPSS portable",
    "dta": "Stata",
    "sas7bdat": "SAS",
    "xpt": "SAS transport",
}
_SUFFIXES = {name: name for name in _NAMES} | {"xlsm": "xlsx", "pq": "parquet", "zsav": "sav", "xls": "xlsx"}
_SUFFIXES |= {"csv": "text", "tsv": "text", "txt": "text"}


def detect_format(path: Path, notes: list[str]) -> str:
    """The format of a file that exists, is not empty and is within the size limit."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if path.is_dir() else "not an ordinary file"
        raise DataError(f"'{path}' is {kind}. Give the path of the data file.")
    if status.st_size == 0:
        raise DataError(f"'{path}' is empty. Save or export it again.")
    limits.check_size(status.st_size, limits.MAX_FILE_BYTES, "bytes")
    with path.open("rb") as file:
        start = file.read(512)
    for signature, kind in _FOREIGN.items():
        if re.match(signature, start):
            raise DataError(f"'{path}' is {kind}. Save the table in it as plain CSV or xlsx.")
    found = next((name for sign, name in _SIGNATURES.items() if re.match(sign, start, re.DOTALL)), "text")
    named = _SUFFIXES.get(path.suffix.lower().lstrip("."), found)
    if named != found:
        if found == "text" and not re.search(rb"[,;\t|].*[\r\n]", start):
            raise DataError(
                f"'{path}' is named as {_NAMES[named]} but is damaged or something else. Save it again."
            )
        notes.append(f"The file ends in {path.suffix} but holds {_NAMES[found]}, and was read as that.")
    return found
