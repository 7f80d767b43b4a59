import io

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
