"""The arguments of `fit` or `predict`, and the parameters that say which column is which."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from sklm._typing import Bools, Floats, Ints, Table
from sklm.exceptions import DataError
from sklm.messages import Message, Setting
from sklm.panel import labels
from sklm.panel.ordering import Ordering, blank_rows, order_rows
from sklm.panel.record import Panel
from sklm.panel.tables import Frame, check_indexes, to_column, to_frame
from sklm.panel.times import refuse_unmeasured

MissingCovariates = Literal["error", "drop", "fill"]


@dataclass(frozen=True)
class Roles:
    """The estimator's parameters that say how a table is taken. From `time_unit` on they are its options'."""

    group_col: Any = None
    time_col: Any = None
    item_cols: Any = None
    exit_col: Any = None
    cluster_col: Any = None
    state_col: Any = None
    random_effects: Any = None
    initial_covariates: Any = None
    transition_covariates: Any = None
    exit_covariates: Any = None
    categorical: Any = None
    item_types: Any = "binary"
    monotone: bool = True
    higher_is_better: Any = False
    time_step: float | None = None
    missing_covariates: MissingCovariates = "error"
    time_unit: float | None = None
    end_col: Any = None
    item_covariates: Any = None
    by: Any = None
    assessors: Any = None
    class_covariates: Any = None


@dataclass(frozen=True)
class Inputs:
    """The arguments of one call, as columns of equal length.

    They can stand for X in further calls. `panels` then keeps what a fitted model has made of them.
    """

    X: Frame
    y: Frame | None
    groups: pd.Series | None
    time: pd.Series | None
    weights: pd.Series | None
    panels: dict[Any, Panel] = field(default_factory=dict, init=False)

    @classmethod
    def gather(cls, X: Table, y: Table, groups: Table, time: Table, sample_weight: Table = None) -> "Inputs":
        if isinstance(X, Inputs):
            return X
        given = {"X": X, "y": y, "groups": groups, "time": time, "sample_weight": sample_weight}
        given = {name: value for name, value in given.items() if value is not None}
        frames = {name: to_frame(given[name], name) for name in ("X", "y") if name in given}
        columns = {name: to_column(value, name) for name, value in given.items() if name not in frames}
        lengths: dict[str, int] = {name: frame.n_rows for name, frame in frames.items()}
        lengths |= {name: len(column) for name, column in columns.items()}
        if len(set(lengths.values())) > 1:
            counts = [Message("length", name=name, n=n) for name, n in lengths.items()]
            raise DataError(Message("inconsistent_lengths", lengths=counts))
        check_indexes(given)
        n_rows = max(lengths.values(), default=0)
        if n_rows == 0:
            raise DataError(Message("no_rows"))
        return cls(
            frames.get("X", Frame({}, n_rows, False, "X")),
            frames.get("y"),
            columns.get("groups"),
            columns.get("time"),
            columns.get("sample_weight"),
        )

    def take(self, rows: Ints) -> "Inputs":
        def frame(table: Frame) -> Frame:
            columns = {name: column.iloc[rows] for name, column in table.columns.items()}
            return replace(table, columns=columns, n_rows=len(rows))

        vectors = (None if v is None else v.iloc[rows] for v in (self.groups, self.time, self.weights))
        return Inputs(frame(self.X), None if self.y is None else frame(self.y), *vectors)

    def time_column(self, roles: Roles) -> pd.Series | None:
        if roles.time_col is None:
            return self.time
        if self.time is not None:
            raise DataError(Message("time_twice"))
        return self.X.column(roles.time_col, "time_col")

    def order(self, roles: Roles) -> Ordering:
        """Sort the rows. The constructor's columns and the call's arguments must agree."""
        time = self.time_column(roles)
        if roles.group_col is None and self.groups is None:
            raise DataError(Message("no_subjects"))
        keys = [self.groups] if roles.group_col is None else self.X.select(roles.group_col, "group_col")
        is_blank = None
        if roles.time_unit is not None:
            refuse_unmeasured(time)
            is_blank = self._blank_rows(roles)
        ordering = order_rows(keys, time, self.X.columns, is_blank)
        if time is not None and labels.is_ordered(time):
            ordering = replace(ordering, times=labels.wave_numbers(time)[time.cat.codes][ordering.source])
        if roles.group_col is not None and self.groups is not None:
            # `groups=` may also arrive, meant for a splitter. It may be coarser, but must not split a subject.
            ordering.per_subject(pd.factorize(self.groups)[0], Message("groups_beside_group_col"), "groups")
        return ordering

    def _blank_rows(self, roles: Roles) -> Bools | None:
        """Those without any answer or known state, if the table has such columns."""
        columns = [] if self.y is None else list(self.y.columns.values())
        for role in ("item_cols", "state_col"):
            # A later table may lack them, and any other fault is reported where they are read.
            with suppress(DataError):
                columns += [] if getattr(roles, role) is None else self.X.select(getattr(roles, role), role)
        return blank_rows(columns)

    def item_columns(self, roles: Roles) -> dict[str, pd.Series]:
        if roles.item_cols is not None:
            if self.y is not None:
                raise DataError(Message("items_twice"))
            columns = {name: self.X.columns[name] for name in self.X.find_all(roles.item_cols, "item_cols")}
        else:
            columns = {} if self.y is None else dict(self.y.columns)
        if not columns and roles.state_col is None:
            raise DataError(Message("no_items"))
        return columns

    def subject_weights(self, ordering: Ordering) -> Floats:
        if self.weights is None:
            return np.ones(len(ordering.ids))
        values = labels.numbers(self.weights)
        if values is None or not (np.isfinite(values) & (values >= 0)).all():
            raise DataError(Message("bad_weights"))
        if not values.any():
            raise DataError(Message("zero_weights"))
        return ordering.per_subject(values, Message("weight_of_a_subject"), Setting("sample_weight"))

    def clusters(self, roles: Roles, ordering: Ordering) -> Ints:
        name = self.X.find(roles.cluster_col, "cluster_col")
        codes, found = labels.factorize(self.X.columns[name])
        if (codes < 0).any():
            raise DataError(Message("missing_cluster", column=name, row=labels.first_row(codes < 0)))
        if len(found) < 2:
            raise DataError(Message("one_cluster", column=name))
        what = Message("role_column", role=Setting("cluster_col"), column=name)
        return ordering.per_subject(codes, Message("first_cluster"), what)
