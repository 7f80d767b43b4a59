"""From the arguments of `fit` or `predict` to a `Panel`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from sklm._typing import Floats, Ints, Table
from sklm.exceptions import DataError, listing, nearest
from sklm.panel import labels
from sklm.panel.covariates import encode_covariate, learn_covariate, refuse_identifier
from sklm.panel.distinct import distinct_rows
from sklm.panel.exits import encode_exits, learn_reasons
from sklm.panel.items import encode_item, learn_items
from sklm.panel.ordering import Ordering, order_rows
from sklm.panel.record import Column, Covariate, Item, ItemType, Panel, Schema
from sklm.panel.tables import Frame, as_list, check_indexes, to_column, to_frame


@dataclass(frozen=True)
class Roles:
    """The estimator's parameters that say which column is which."""

    group_col: Any = None
    time_col: Any = None
    item_cols: Any = None
    exit_col: Any = None
    cluster_col: Any = None
    random_effects: Any = None
    initial_covariates: Any = None
    transition_covariates: Any = None
    exit_covariates: Any = None
    categorical: Any = None
    item_types: Any = "binary"
    monotone: bool = True


@dataclass(frozen=True)
class Choices:
    """The covariates asked for, by name. None leaves a part to choose among `others`."""

    initial: tuple[str, ...] | None
    transition: tuple[str, ...] | None
    exit: tuple[str, ...] | None
    others: tuple[str, ...]
    random: str | None


@dataclass(frozen=True)
class Inputs:
    """The arguments of one call, as columns of equal length."""

    X: Frame
    y: Frame | None
    groups: pd.Series | None
    time: pd.Series | None
    weights: pd.Series | None

    @classmethod
    def gather(cls, X: Table, y: Table, groups: Table, time: Table, sample_weight: Table = None) -> "Inputs":
        given = {"X": X, "y": y, "groups": groups, "time": time, "sample_weight": sample_weight}
        given = {name: value for name, value in given.items() if value is not None}
        frames = {name: to_frame(given[name], name) for name in ("X", "y") if name in given}
        columns = {name: to_column(value, name) for name, value in given.items() if name not in frames}
        lengths: dict[str, int] = {name: frame.n_rows for name, frame in frames.items()}
        lengths |= {name: len(column) for name, column in columns.items()}
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"{name} has {n}" for name, n in lengths.items())
            raise DataError(f"The inputs have inconsistent numbers of rows: {counts}. Give one row each.")
        check_indexes(given)
        n_rows = max(lengths.values(), default=0)
        if n_rows == 0:
            raise DataError("There are no rows (0 samples). Give one row for each subject and occasion.")
        return cls(
            frames.get("X", Frame({}, n_rows, False, "X")),
            frames.get("y"),
            columns.get("groups"),
            columns.get("time"),
            columns.get("sample_weight"),
        )

    def order(self, roles: Roles) -> Ordering:
        """Sort the rows. The constructor's columns and the call's arguments must agree."""
        groups, time = self.groups, self.time
        if roles.time_col is not None:
            if time is not None:
                raise DataError("The time is given twice, as time_col and as time=. Give one.")
            time = self.X.columns[self.X.find(roles.time_col, "time_col")]
        if roles.group_col is not None:
            # `groups=` may also arrive, meant for a splitter. It may be coarser, but must not split a subject.
            ordering = order_rows(self.X.columns[self.X.find(roles.group_col, "group_col")], time)
            if groups is not None:
                remedy = f"Subjects come from group_col '{roles.group_col}', so leave out groups=."
                ordering.per_subject(pd.factorize(groups)[0], "groups", remedy)
            return ordering
        if groups is None:
            raise DataError(
                "The subject of each row is unknown. Pass groups=, or name the id column as group_col, "
                "which also works inside Pipeline, GridSearchCV and cross_val_score. For one long "
                "series, pass a constant."
            )
        return order_rows(groups, time)

    def item_columns(self, roles: Roles) -> dict[str, pd.Series]:
        if roles.item_cols is not None:
            if self.y is not None:
                raise DataError("The items are given twice, as item_cols and as y. Give one.")
            names = self.X.find_all(roles.item_cols, "item_cols")
            columns = {name: self.X.columns[name] for name in names}
        else:
            columns = {} if self.y is None else dict(self.y.columns)
        if not columns:
            raise DataError(
                "There are no items: this requires y to be passed, but the target y is None or empty. "
                "Pass the answers as y, or name their columns in item_cols."
            )
        return columns


def read_training(inputs: Inputs, roles: Roles) -> tuple[Panel, Schema, Choices]:
    """Read the data given to `fit`, and learn how they are coded."""
    ordering = inputs.order(roles)
    weights = _weights(inputs.weights, ordering)
    if not weights.all():
        # A subject of weight zero must leave no trace, not even a level.
        kept = np.sort(ordering.source[np.repeat(weights > 0, np.diff(ordering.offsets))])
        panel, schema, choices = read_training(_subset(inputs, kept), roles)
        return replace(panel, source=kept[panel.source]), schema, choices
    X = inputs.X
    answers = inputs.item_columns(roles)
    items = learn_items(answers, _item_types(roles.item_types, list(answers)), roles.monotone)
    choices = _choices(inputs, roles, list(answers))
    categorical = (
        set(X.find_all(roles.categorical, "categorical")) if roles.categorical is not None else set()
    )
    listed = {*(choices.initial or ()), *(choices.transition or ()), *(choices.exit or ()), choices.random}
    columns = {}
    for name, values in X.columns.items():
        if name in listed or name in choices.others:
            columns[name] = learn_covariate(name, values, name in categorical or name == choices.random)
            if name not in listed and name not in categorical:
                refuse_identifier(name, columns[name], ordering)
    exit_column = None if roles.exit_col is None else X.columns[X.find(roles.exit_col, "exit_col")]
    schema = Schema(
        items=items,
        covariates=tuple(Covariate(name, column.levels) for name, column in columns.items()),
        exit_reasons=() if exit_column is None else learn_reasons(exit_column),
        columns=tuple(X.columns),
        named_columns=X.named,
        named_items=X.named if inputs.y is None else inputs.y.named,
    )
    panel = _assemble(ordering, weights, items, answers, columns)
    if exit_column is not None:
        panel = replace(panel, exits=encode_exits(schema.exit_reasons, exit_column, ordering))
    if roles.cluster_col is not None:
        panel = replace(panel, clusters=read_clusters(X, roles.cluster_col, ordering))
    return panel, schema, choices


def read_later(inputs: Inputs, roles: Roles, schema: Schema, used: set[str], answered: bool = True) -> Panel:
    """Read data for a fitted model. Only the covariates in `used` are needed, and items if `answered`."""
    inputs = as_in_fit(inputs, schema)
    ordering = inputs.order(roles)
    answers = _matched_items(inputs, roles, schema) if answered else None
    columns = read_covariates(inputs.X, schema, used)
    panel = _assemble(ordering, _weights(inputs.weights, ordering), schema.items, answers, columns)
    if answered and roles.exit_col is not None:
        column = inputs.X.columns[inputs.X.find(roles.exit_col, "exit_col")]
        panel = replace(panel, exits=encode_exits(schema.exit_reasons, column, ordering))
    return panel


def read_covariates(X: Frame, schema: Schema, used: set[str]) -> dict[str, Column]:
    """The covariates in `used`, in the user's row order."""
    return {
        covariate.name: encode_covariate(covariate, X.columns[X.find(covariate.name, "The model")])
        for covariate in schema.covariates
        if covariate.name in used
    }


def named_roles(roles: Roles, schema: Schema) -> Roles:
    """The roles that later tables need, by name, since a position holds only for the table given to `fit`."""
    fitted = Frame(dict.fromkeys(schema.columns), 0, True, "X")
    named: dict[str, Any] = {
        role: fitted.find(getattr(roles, role), role)
        for role in ("group_col", "time_col", "exit_col", "cluster_col")
        if getattr(roles, role) is not None
    }
    return Roles(
        **named, item_cols=None if roles.item_cols is None else tuple(item.name for item in schema.items)
    )


def as_in_fit(inputs: Inputs, schema: Schema) -> Inputs:
    """Match columns by name if both tables have names, and otherwise by position."""
    X = inputs.X
    if not X.columns or not schema.columns or (X.named and schema.named_columns):
        return inputs
    if len(X.columns) != len(schema.columns):
        raise DataError(
            f"X has {len(X.columns)} features, but LMEstimator is expecting {len(schema.columns)} features as "
            "input. Without names, columns are matched by position: give those of fit."
        )
    return replace(inputs, X=replace(X, columns=dict(zip(schema.columns, X.columns.values(), strict=True))))


def _matched_items(inputs: Inputs, roles: Roles, schema: Schema) -> dict[str, pd.Series]:
    names = [item.name for item in schema.items]
    if roles.item_cols is not None and inputs.y is not None and names[0] not in inputs.X.columns:
        roles = replace(roles, item_cols=None)
    columns = inputs.item_columns(roles)
    if inputs.y is None:
        return columns
    if inputs.y.named and schema.named_items:
        return {name: columns[inputs.y.find(name, "The model")] for name in names}
    if len(columns) != len(names):
        raise DataError(
            f"y has {len(columns)} columns, but the model has {len(names)} items: {listing(names)}."
        )
    return dict(zip(names, columns.values(), strict=True))


def _choices(inputs: Inputs, roles: Roles, item_names: list[str]) -> Choices:
    X = inputs.X
    taken = {
        X.find(getattr(roles, role), role): role
        for role in ("cluster_col", "time_col", "group_col", "exit_col", "random_effects")
        if getattr(roles, role) is not None
    }
    if inputs.y is None or (inputs.y.named and X.named):
        clash = [name for name in item_names if name in taken]
        if clash:
            raise DataError(f"Column '{clash[0]}' is both an item and {taken[clash[0]]}. Give it one role.")
        taken |= dict.fromkeys(item_names, "an item")
    lists = {}
    for role in ("initial_covariates", "transition_covariates", "exit_covariates"):
        keys = getattr(roles, role)
        lists[role] = None if keys is None else X.find_all(keys, role)
        for name in lists[role] or ():
            if taken.get(name) in ("an item", "exit_col"):
                raise DataError(f"Column '{name}' is both {taken[name]} and in {role}. Give it one role.")
    initial, transition, leaving = lists.values()
    by_default = initial is None or transition is None
    # A cluster, such as a region, may well be a covariate too, but only on request.
    others = tuple(name for name in X.columns if name not in taken) if by_default else ()
    random = None if roles.random_effects is None else X.find(roles.random_effects, "random_effects")
    return Choices(initial, transition, leaving, others, random)


def _item_types(given: Any, names: list[str]) -> dict[str, ItemType]:
    if isinstance(given, Mapping):
        frame = Frame(dict.fromkeys(names), 0, True, "the list of items")
        kinds = dict.fromkeys(names, "binary") | {frame.find(k, "item_types"): v for k, v in given.items()}
    else:
        listed = as_list(given)
        if len(listed) not in (1, len(names)):
            raise ValueError(
                f"item_types has {len(listed)} entries for {len(names)} items. Use a dict by item."
            )
        kinds = dict(zip(names, listed * (len(names) // len(listed)), strict=True))
    checked: dict[str, Any] = kinds
    for name, kind in kinds.items():
        if kind not in get_args(ItemType):
            raise ValueError(f"item_types gives {kind!r} for '{name}'. {nearest(kind, get_args(ItemType))}")
    return checked


def _weights(column: pd.Series | None, ordering: Ordering) -> Floats:
    if column is None:
        return np.ones(len(ordering.ids))
    values = labels.numbers(column)
    if values is None or not (np.isfinite(values) & (values >= 0)).all():
        raise DataError("sample_weight must hold finite numbers, none negative or missing. Correct it.")
    if not values.any():
        raise DataError("sample_weight is zero in every row. At least one weight must be non-zero.")
    return ordering.per_subject(values, "sample_weight", "A weight counts a whole subject.")


def read_clusters(X: Frame, key: Any, ordering: Ordering) -> Ints:
    name = X.find(key, "cluster_col")
    codes, found = labels.factorize(X.columns[name])
    if (codes < 0).any():
        raise DataError(f"cluster_col '{name}' is missing in row {np.argmin(codes)}. Fill it in.")
    if len(found) < 2:
        raise DataError(f"cluster_col '{name}' holds one cluster. Clustered errors need many; leave it out.")
    return ordering.per_subject(codes, f"cluster_col '{name}'", "Use each subject's first cluster, say.")


def _subset(inputs: Inputs, rows: Ints) -> Inputs:
    def frame(table: Frame) -> Frame:
        columns = {name: column.iloc[rows] for name, column in table.columns.items()}
        return replace(table, columns=columns, n_rows=len(rows))

    vectors = (None if v is None else v.iloc[rows] for v in (inputs.groups, inputs.time, inputs.weights))
    return Inputs(frame(inputs.X), None if inputs.y is None else frame(inputs.y), *vectors)


def _assemble(
    ordering: Ordering,
    weights: Floats,
    items: tuple[Item, ...],
    answers: Mapping[str, pd.Series] | None,
    columns: Mapping[str, Column],
) -> Panel:
    source = ordering.source
    if answers is None:
        patterns, pattern = np.full((1, len(items)), np.nan), np.zeros(len(source), dtype=np.int32)
    else:
        # Level codes are exact in single precision, which halves the peak memory of a large panel.
        coded = [
            encode_item(item, answers[item.name]).astype(np.float32 if item.levels else np.float64)
            for item in items
        ]
        examples, inverse = distinct_rows(coded, len(source))
        patterns = np.column_stack([values[examples] for values in coded]).astype(np.float64)
        pattern = inverse.astype(np.int32)[source]
    covariates = {name: Column(column.values[source], column.levels) for name, column in columns.items()}
    return Panel(ordering.offsets, ordering.ids, weights, source, patterns, pattern, covariates)
