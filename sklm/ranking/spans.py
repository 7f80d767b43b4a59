"""A cohort in continuous time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.intervals import Regimes
from sklm.model.passage import Passage
from sklm.model.rates import Rates
from sklm.ranking.cohort import FIRST_EXIT, ROWS_AT_A_TIME, SAME, Cohort


class Spans(Cohort):
    @cached_property
    def _fate(self) -> Ints:
        """(first state, last state and then each exit)."""
        states, n_reasons = np.arange(self.model.n_states), len(self.model.spec.exit_reasons)
        exits = np.tile(FIRST_EXIT + np.arange(n_reasons), (len(states), 1))
        return np.hstack([SAME + np.sign(states - states[:, None]), exits])

    def _batches(self, params: Floats) -> Iterator[tuple[slice, Passage, Floats]]:
        """Some rows at a time, with their rates and the horizon for each."""
        whole = Passage.of(
            self.model, params, Regimes(tuple(self.designs.values()), np.arange(len(self.facility)))
        )
        for first in range(0, len(self.facility), ROWS_AT_A_TIME):
            rows = slice(first, first + ROWS_AT_A_TIME)
            passage = Passage(whole.moves, whole.flows[rows], whole.hazards[rows])
            yield rows, passage, np.full(len(passage.flows), self.horizon)

    def fates(self, params: Floats, starts: Floats, group: Ints) -> Floats:
        totals, starts = np.zeros((group.max() + 1, *self._fate.shape)), self._by_row(starts)
        for rows, passage, spans in self._batches(params):
            np.add.at(totals, group[rows], starts[rows, :, None] * passage.chances(spans))
        is_fate = self._fate[:, :, None] == np.arange(FIRST_EXIT + len(self.model.spec.exit_reasons))
        return np.asarray(np.einsum("gsd,sdf->gsf", totals, is_fate))

    def _scores(self, params: Floats, starts: Floats, worth: Floats) -> list[Floats]:
        found = [
            passage.slopes(spans, starts[rows, :, None] * worth[self._fate])
            for rows, passage, spans in self._batches(params)
        ]
        parts = [part for part in self.designs if isinstance(part, Rates)]
        return [part.by_predictor(np.vstack([slopes[i] for slopes in found])) for i, part in enumerate(parts)]
