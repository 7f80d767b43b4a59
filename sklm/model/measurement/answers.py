"""The evidence of all the items together, where it depends on more than the state."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.component import Component, Role
from sklm.model.design import Design, build_design
from sklm.model.items import Family
from sklm.model.items.family import Seen
from sklm.model.items.shifts import Shifts
from sklm.model.layout import Layout
from sklm.model.measurement.habits import Assessed, Habits, repeats
from sklm.model.measurement.loadings import Loadings
from sklm.model.measurement.settings import MeasurementSpec, families_of
from sklm.model.measurement.slopes import ItemSlopes
from sklm.model.quadrature import ONE_NODE, USUAL_RULE, Nodes, Rule
from sklm.model.tables import LogTable, Rows, Table
from sklm.model.terms import Terms
from sklm.panel.distinct import distinct_rows
from sklm.panel.item import Item
from sklm.panel.missing import refuse_missing
from sklm.panel.record import Panel


@dataclass(frozen=True, eq=False)
class Circumstances:
    """What else bears on the answers in some rows. `places` has, for each family, the rows that it applies to."""

    n_rows: int
    places: list[Ints | slice]
    design: Design | None
    assessed: Assessed | None


@dataclass(frozen=True, eq=False)
class Forms:
    """The distinct filled-in forms of some subjects. The rows without answers point one past the last.

    Attributes
    ----------
    coded : Each family's answers, in its places.
    could_copy, copies : The forms that could be copies, and the positions of those that equal the previous one.
    longest : For each family, the most rows with its answers that any subject has.
    plain : The answers as a model with nothing but states would see them.
    """

    index: Ints
    weights: Floats
    constant: Floats
    circumstances: Circumstances
    coded: list[Any]
    could_copy: Bools
    copies: Ints
    longest: list[int]
    plain: list[Seen]


@dataclass(slots=True)
class _Evaluation(LogTable):
    """With each family as it is at the `nodes`, its parameters there, and its rows' `shifts`.

    Each form has its chance of `copying`, and the `copies` have their own `chances`.
    """

    nodes: Nodes
    families: list[tuple[Family, Floats]]
    shifts: list[Shifts | None]
    copying: Floats
    chances: Floats


class Answers(Component):
    """It makes one table for its `members`: the families, and any slopes, loadings and habits."""

    role: ClassVar[Role] = "evidence"

    def __init__(
        self,
        items: tuple[Item, ...],
        families: Sequence[Family],
        terms: Terms | None,
        measurement: MeasurementSpec,
        prior_scale: float | None,
    ) -> None:
        super().__init__("answers", k := families[0].n_states)
        self.families, self._reads = families, (items, terms, measurement)
        self._measurement, self._plain = measurement, families_of(items, k, False, None)
        self.slopes = (
            ItemSlopes(families, k, terms, measurement, prior_scale) if terms and terms.names else None
        )
        self.habits = Habits(measurement.assessors, k) if measurement.assessors else None
        self.loadings = Loadings(families, k) if measurement.random_intercept else None
        self.members = (*families, *filter(None, (self.slopes, self.loadings, self.habits)))
        self._layout = Layout(self.members)
        known = {name: i for i, name in enumerate(self.slopes.shift_names if self.slopes else ())}
        # For each family: which of its shifts have slopes, and their positions among the slopes' shifts.
        self._sloped = []
        for family in families:
            positions = np.array([known.get(name, -1) for _, name in family.shift_names()])
            self._sloped.append((np.flatnonzero(positions >= 0), positions[positions >= 0]))

    @property
    def reads(self) -> Hashable:
        return self._reads

    def circumstances(self, panel: Panel, rows: Ints, is_usual: bool = False) -> Circumstances:
        """If it `is_usual`, only the covariates count."""
        design = build_design(self.slopes.terms, panel, rows) if self.slopes else None
        by, places = self._measurement.by, list[Ints | slice](slice(None) for _ in self.families)
        if is_usual:
            return Circumstances(len(rows), places, design, None)
        if by is not None:
            values = panel.covariates[by.column].values[rows]
            if (is_new := ~np.isin(values, by.values)).any():
                place = panel.locate(rows[is_new.argmax()])
                raise DataError(Message("unseen_group", column=by.column, place=place, known=by.labels))
            places = [
                np.flatnonzero(values == own.group.value) if own.group else slice(None)
                for own in self.families
            ]
        return Circumstances(
            len(rows), places, design, self.habits.assessed(panel, rows) if self.habits else None
        )

    def usable(self, panel: Panel, rows: Ints, is_usual: bool = False) -> Bools:
        """Which rows have `circumstances`."""
        usable = self.slopes.terms.usable(panel, rows) if self.slopes else np.ones(len(rows), dtype=bool)
        if (by := self._measurement.by) is not None and not is_usual:
            usable &= np.isin(panel.covariates[by.column].values[rows], by.values)
        return usable

    def prepare(self, rows: Rows) -> Forms:
        panel, is_filled = rows.panel, rows.panel.has_items[rows.rows]
        filled = rows.rows[is_filled]
        if any(panel.covariates[name].missing(filled).any() for name in self._measurement.columns):
            refuse_missing(panel, {"form": self._measurement.columns})
        examples: Ints = np.arange(len(filled))
        kinds = examples
        could_copy = is_copy = np.zeros(len(filled), dtype=bool)
        if self.habits is None:
            names = (*self._measurement.columns, *(self.slopes.terms.names if self.slopes else ()))
            columns = [panel.pattern[filled], *(panel.covariates[name].values[filled] for name in names)]
            examples, kinds = distinct_rows(columns, len(filled))
        elif "copying" in self.habits.habits:
            could_copy, is_copy = repeats(panel, filled)
        index = np.full(len(rows.rows), len(examples), dtype=np.uint32)
        index[is_filled] = kinds
        circumstances = self.circumstances(panel, filled[examples])
        answers = panel.patterns[panel.pattern[filled[examples]]]
        constant, coded, longest = np.zeros(len(examples)), [], []
        for family, place in zip(self.families, circumstances.places, strict=True):
            own = answers[place][:, family.columns_in(panel.items)]
            constant[place] += family.constant(own)
            coded.append(family.code_for_shifts(own) if self._is_shifted(family) else family.code(own))
            is_answered = np.zeros(len(examples) + 1, dtype=np.intp)
            is_answered[:-1][place] = ~np.isnan(own).all(axis=1)
            longest.append(int(np.add.reduceat(is_answered[index], rows.offsets[:-1]).max()))
        weights = np.bincount(index, rows.weights, len(examples) + 1).astype(np.float64)
        could_copy, copies = could_copy[examples], np.flatnonzero(is_copy[examples])
        plain = [family.prepare(rows) for family in self._plain]
        return Forms(index, weights, constant, circumstances, coded, could_copy, copies, longest, plain)

    def _is_shifted(self, family: Family) -> bool:
        has_slopes = len(self._sloped[self.families.index(family)][0]) > 0
        return has_slopes or (self.habits is not None and family.answers.has_order)

    def own(self, member: Component, params: Floats) -> Floats:
        """A member's parameters, from those of all."""
        return params[self._layout.slices[member]]

    def shifts(self, params: Floats, circumstances: Circumstances) -> list[Shifts | None]:
        """For each family, in its places."""
        design, assessed, found = circumstances.design, circumstances.assessed, list[Shifts | None]()
        sloped, severity = np.zeros((circumstances.n_rows, 0, 1)), np.zeros(circumstances.n_rows)
        noise = severity
        if self.slopes is not None and design is not None:
            sloped = self.slopes.shifts(self.own(self.slopes, params), design)
        if self.habits is not None and assessed is not None:
            habits = self.own(self.habits, params)
            severity = self.habits.shifts(habits, assessed)
            noise = self.habits.of_rows(habits, "noise", assessed)
        for family, place, (own, theirs) in zip(
            self.families, circumstances.places, self._sloped, strict=True
        ):
            if not self._is_shifted(family):
                found.append(None)
                continue
            values = np.outer(severity[place], family.severities)[:, :, None].repeat(sloped.shape[2], axis=2)
            values[:, own] += sloped[place][:, theirs]
            found.append(Shifts(values, noise[place]))
        return found

    def copying(self, params: Floats, circumstances: Circumstances) -> Floats:
        if self.habits is None or circumstances.assessed is None:
            return np.zeros(circumstances.n_rows)
        return self.habits.of_rows(self.own(self.habits, params), "copying", circumstances.assessed)

    def nodes(self, params: Floats, prepared: Forms, rule: Rule) -> Nodes:
        return self.nodes_for(params, prepared.longest, rule)

    def nodes_for(self, params: Floats, longest: Sequence[int], rule: Rule = USUAL_RULE) -> Nodes:
        """For subjects who have at most so many rows of each family."""
        if self.loadings is None:
            return ONE_NODE
        families = [(own, self.own(own, params), n) for own, n in zip(self.families, longest, strict=True)]
        return self.loadings.nodes(self.own(self.loadings, params), families, rule)

    def loaded(self, params: Floats, family: Family, intercepts: Floats) -> Floats:
        """(a family's shifts, intercepts)."""
        assert self.loadings is not None
        return self.loadings.shifts(self.own(self.loadings, params), family, intercepts)

    def table(self, params: Floats, prepared: Forms) -> Table:
        return self.at_nodes(params, prepared, ONE_NODE)

    def at_nodes(self, params: Floats, prepared: Forms, nodes: Nodes) -> Table:
        circumstances, logs = (
            prepared.circumstances,
            np.zeros((len(prepared.weights), self.n_states * len(nodes))),
        )
        filled, shifts = logs[:-1], self.shifts(params, circumstances)
        families = [(family, self.own(family, params)) for family in self.families]
        if self.loadings is not None:
            families = [
                family.at_nodes(own, self.loaded(params, family, nodes.values)) for family, own in families
            ]
            shifts = [own and own.for_nodes(len(nodes)) for own in shifts]
        for (family, values), place, coded, own in zip(
            families, circumstances.places, prepared.coded, shifts, strict=True
        ):
            if own is None:
                found = np.empty_like(filled[place])
                family.log_probabilities(values, coded, found)
            else:
                found = family.shifted_logs(values, coded, own)
            filled[place] += found
        copying, copies = self.copying(params, circumstances) * prepared.could_copy, prepared.copies
        constant = np.append(prepared.constant + np.log1p(-copying), 0.0)
        chances = np.exp(filled[copies] + prepared.constant[copies, None])
        filled[copies], constant[copies] = np.log(chances + copying[copies, None] * (1 - chances)), 0.0
        return _Evaluation(
            logs, prepared.index, constant, prepared.weights, nodes, families, shifts, copying, chances
        )

    def accumulate(
        self, params: Floats, prepared: Forms, table: Table, counts: Floats, statistics: Floats, second: bool
    ) -> None:
        assert isinstance(table, _Evaluation)
        sums = {member: statistics[own] for member, _, own in self._layout.spans}
        design, assessed = prepared.circumstances.design, prepared.circumstances.assessed
        counts, by_copying = _without_copies(prepared, table, counts[:-1])
        by_slope, by_severity, by_noise = self._add_items(params, prepared, table, counts, sums)
        if self.slopes is not None and design is not None:
            self.slopes.add_slopes(self.own(self.slopes, params), design, by_slope, sums[self.slopes], second)
        if self.habits is not None and assessed is not None:
            by_drift = by_severity * [assessed.time, assessed.time**2]
            by_habit = {"severity": by_severity, "drift": by_drift, "noise": by_noise, "copying": by_copying}
            for habit in self.habits.habits:
                self.habits.add(habit, assessed, by_habit[habit], sums[self.habits])

    def _add_items(
        self,
        params: Floats,
        forms: Forms,
        table: _Evaluation,
        counts: Floats,
        sums: Mapping[Component, Floats],
    ) -> tuple[Floats, Floats, Floats]:
        """Add to the families' `sums`.

        Return each form's first and minus second derivatives: by the slopes' shifts, the severity and the noise.
        """
        n_shifts, width = (len(self.slopes.shift_names), self.slopes.width) if self.slopes else (0, 1)
        by_slope, positions = np.zeros((2, len(counts), n_shifts, width)), np.arange(len(counts))
        by_severity, by_noise = np.zeros((2, 2, len(counts)))
        for i, (family, place) in enumerate(zip(self.families, forms.circumstances.places, strict=True)):
            (copy, own), (sloped, theirs) = table.families[i], self._sloped[i]
            if (shifts := table.shifts[i]) is None:
                self._add_sums(
                    params, family, table.nodes, copy.sums(own, forms.coded[i], counts[place]), sums
                )
                continue
            found = copy.shifted_sums(own, forms.coded[i], shifts, counts[place])
            self._add_sums(params, family, table.nodes, found.sums, sums)
            for order, by_shift in enumerate((found.slopes, found.bends)):
                if (n_alike := by_shift.shape[2] // width) > 1:
                    by_shift = by_shift.reshape(*by_shift.shape[:2], width, n_alike).sum(axis=3)
                by_slope[order][positions[place, None], theirs] = by_shift[:, sloped]
                by_severity[order, place] += np.einsum("ujs,j->u", by_shift, family.severities ** (order + 1))
            if found.by_noise is not None:
                by_noise[:, place] += found.by_noise
        return by_slope, by_severity, by_noise

    def _add_sums(
        self, params: Floats, family: Family, nodes: Nodes, found: Floats, sums: Mapping[Component, Floats]
    ) -> None:
        """From those of the family as it is at the nodes."""
        if self.loadings is not None:
            shifts, by_node = (
                self.loaded(params, family, nodes.values),
                found.reshape(-1, self.n_states, len(nodes)),
            )
            gathered = family.gathered(self.own(family, params), shifts, by_node)
            self.loadings.add(family, nodes, gathered.slopes, gathered.bends, sums[self.loadings])
            found = gathered.sums
        sums[family][:] += found.ravel()

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        return params

    def null_log_likelihood(self, prepared: Sequence[Forms]) -> float:
        by_family = zip(self._plain, zip(*(forms.plain for forms in prepared), strict=True), strict=True)
        return sum(family.null_log_likelihood(seen) for family, seen in by_family)


def _without_copies(forms: Forms, table: _Evaluation, counts: Floats) -> tuple[Floats, Floats]:
    """The counts of the forms that were filled in afresh, and the two derivatives by the chance of copying."""
    if not forms.could_copy.any():
        return counts, np.zeros((2, len(counts)))
    copies, chances, copying = forms.copies, table.chances, table.copying[forms.copies, None]
    slope = -(forms.could_copy / (1 - table.copying))
    by_copying = forms.weights[:-1] * np.array([slope, slope**2])
    totals = chances + copying * (1 - chances)
    slopes, counts = (1 - chances) / totals, counts.copy()
    by_copying[:, copies] = [np.einsum("us,us->u", counts[copies], own) for own in (slopes, slopes**2)]
    counts[copies] *= (1 - copying) * chances / totals
    return counts, by_copying
