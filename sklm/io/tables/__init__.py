"""Read tables as people save them, and write CSV that is safe to open in a spreadsheet."""

from sklm.io.tables.names import match_columns
from sklm.io.tables.reader import read_table
from sklm.io.tables.writer import csv_text, write_csv

__all__ = ["csv_text", "match_columns", "read_table", "write_csv"]
