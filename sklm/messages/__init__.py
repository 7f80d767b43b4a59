"""Errors, warnings and notes as records. Their sentences are in the TOML files here, by kind."""

from sklm.messages.facts import Level, Row, Setting
from sklm.messages.record import Message, nearest, together
from sklm.messages.wording import PYTHON, Wording, listing, shorten

__all__ = [
    "PYTHON",
    "Level",
    "Message",
    "Row",
    "Setting",
    "Wording",
    "listing",
    "nearest",
    "shorten",
    "together",
]
