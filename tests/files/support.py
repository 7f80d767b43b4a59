import io
import zipfile

import openpyxl
import pandas as pd


def values(frame):
    """A frame as a dict of lists, with None for missing."""
    return {name: [None if pd.isna(value) else value for value in frame[name]] for name in frame}


def notes(frame):
    return " ".join(frame.attrs["notes"])


def workbook(edit=None, **sheets):
    """The bytes of a workbook with these rows on each sheet, after `edit` has changed it."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def zipped(parts):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def rewritten(content, old, new):
    """A workbook with a piece of its XML replaced."""
    with zipfile.ZipFile(io.BytesIO(content)) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    assert any(old in part for part in parts.values())
    return zipped({name: part.replace(old, new) for name, part in parts.items()})
