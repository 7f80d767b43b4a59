"""Multiplying the tables of evidence, and sharing the counts of the product out among them."""

import math
from collections.abc import Mapping

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model.scratch import scratch
from sklm.model.tables import LogTable, Table
from sklm.model.vector_exp import exponentiate


class Evidence:
    """The product of some components' tables, which are keyed by the component's number.

    Tables of logarithms with one index make one factor, whose `constant` takes up each distinct row's largest
    value, so that many items cannot underflow. A lone factor goes to the recursions as its distinct rows.
    """

    def __init__(self, tables: Mapping[int, Table], n_states: int, n_nodes: int = 1) -> None:
        self._tables, self._n_nodes, self._width = tables, n_nodes, n_states * n_nodes
        self._factors: list[Table] = []
        self._members: list[list[int]] = []
        self._in_logs: dict[int, tuple[LogTable, list[int]]] = {}
        for number, table in tables.items():
            values = table.values if self._is_by_node(number) else table.values.repeat(n_nodes, axis=1)
            if isinstance(table, LogTable) and id(table.index) in self._in_logs:
                factor, members = self._in_logs[id(table.index)]
                factor.values += values
                factor.constant += table.constant
                members.append(number)
                continue
            self._members.append([number])
            if isinstance(table, LogTable):
                factor = LogTable(values, table.index, table.constant.copy(), table.weights)
                self._in_logs[id(table.index)] = factor, self._members[-1]
                self._factors.append(factor)
            else:
                self._factors.append(Table(values, table.index))
        for factor, _ in self._in_logs.values():
            _rescale(factor.values, factor.constant)

    def _is_by_node(self, number: int) -> bool:
        return bool(self._tables[number].values.shape[1] == self._width)

    def product(self) -> Table:
        """The probability of each row's evidence in each cell, up to its shift."""
        first, *others = (
            _without_logs(factor) if isinstance(factor, LogTable) else factor for factor in self._factors
        )
        if not others:
            return first
        by_row = scratch("evidence", len(first.index), self._width)
        by_row.fill(1.0)
        for factor in (first, *others):
            _multiply(by_row, factor.values, factor.index)
        return Table(by_row, np.arange(len(by_row), dtype=np.uint32))

    def log_product(self) -> Table:
        """The logarithm of `product`, which cannot underflow."""
        logs = [f if isinstance(f, LogTable) else Table(np.log(f.values), f.index) for f in self._factors]
        if len(logs) == 1:
            return logs[0]
        by_row = np.sum([factor.values[factor.index] for factor in logs], axis=0)
        return Table(by_row, np.arange(len(by_row), dtype=np.uint32))

    def shifts(self) -> Floats:
        """What each row's logarithm lacks."""
        shifts = np.zeros(len(self._factors[0].index))
        for factor, _ in self._in_logs.values():
            shifts += factor.constant[factor.index]
        return shifts

    def total_shift(self) -> float:
        return float(sum(factor.weights @ factor.constant for factor, _ in self._in_logs.values()))

    def share_out(self, counts: Floats) -> dict[int, Floats]:
        """The counts of each component's table, from those of the product."""
        shared = {}
        for factor, members in zip(self._factors, self._members, strict=True):
            own = counts if len(self._factors) == 1 else counted(counts, factor.index, len(factor.values))
            for number in members:
                shared[number] = (
                    own if self._is_by_node(number) else own.reshape(len(own), -1, self._n_nodes).sum(axis=2)
                )
        return shared

    def expected_log(self, posterior: Floats) -> float:
        """The sum of `log_product` over rows and cells with these weights."""
        with np.errstate(divide="ignore"):
            logs = self.log_product()
        return float(np.vdot(posterior, np.nan_to_num(logs.values, neginf=0.0)[logs.index]))


def _without_logs(table: LogTable) -> Table:
    values = table.values.copy()
    exponentiate(values.reshape(-1))
    return Table(values, table.index)


@kernel
def _rescale(logs: Floats, shift: Floats) -> None:
    for row in range(logs.shape[0]):
        largest = logs[row, 0]
        for cell in range(logs.shape[1]):
            largest = logs[row, cell] if logs[row, cell] > largest else largest
        shift[row] += largest
        for cell in range(logs.shape[1]):
            logs[row, cell] -= largest


@kernel
def _multiply(by_row: Floats, values: Floats, index: Ints) -> None:
    for row in range(by_row.shape[0]):
        for cell in range(by_row.shape[1]):
            by_row[row, cell] *= values[index[row], cell]


def counted(by_row: Floats, index: Ints, n_distinct: int) -> Floats:
    """The sum of the rows that have each index."""
    counts, width = np.zeros((n_distinct, *by_row.shape[1:])), math.prod(by_row.shape[1:])
    add_by_index(np.ascontiguousarray(by_row).reshape(-1, width), index, counts.reshape(-1, width))
    return counts


@kernel
def add_by_index(by_row: Floats, index: Ints, counts: Floats) -> None:
    for row in range(by_row.shape[0]):
        for cell in range(by_row.shape[1]):
            counts[index[row], cell] += by_row[row, cell]
