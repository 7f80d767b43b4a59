"""Keep subjects off the page when a model has been given their ids as a covariate."""

from collections.abc import Mapping
from typing import Any

from sklm.estimator.estimator import LMEstimator
from sklm.messages import Level, Row, Setting, Wording


def identifies_subjects(estimator: LMEstimator, name: str) -> bool:
    """Whether a column's levels are the subjects themselves."""
    counts = estimator._fitted.level_counts.get(name)
    single = counts is not None and len(counts) > 2 and counts.max() <= 1
    return bool(name == estimator._fitted.roles.group_col or single)


class PageWording(Wording):
    """The wording of whoever asked for the report, without the levels that are subjects."""

    def __init__(self, reader: Wording, estimator: LMEstimator) -> None:
        self.reader, self.interface = reader, reader.interface
        self.hidden = {
            name for name in estimator._fitted.level_counts if identifies_subjects(estimator, name)
        }

    def setting(self, setting: Setting) -> str | None:
        return self.reader.setting(setting)

    def row(self, row: Row) -> str:
        return self.reader.row(row)

    def level(self, level: Level) -> str:
        return "…" if level.covariate in self.hidden else self.reader.level(level)

    def words(self, kind: str, facts: Mapping[str, Any]) -> str:
        # A note from format version 1 is only text, and does not say which of its words are subjects.
        return super().words("note_withheld" if kind == "saved_text" and self.hidden else kind, facts)
