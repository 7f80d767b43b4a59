"""A model to fit, and the starts that it gets."""

from collections.abc import Sequence
from dataclasses import dataclass

from sklm._typing import Floats
from sklm.fitting.orders import InBestOrder
from sklm.fitting.starts import (
    Given,
    Perturbed,
    Quantiles,
    Random,
    Rearranged,
    Recipe,
    Reordered,
    Scattered,
    Split,
)
from sklm.fitting.warm_start import transfer
from sklm.model.assembly import Model
from sklm.model.nesting import contains

# A kind of start, as `starts_` names it, and what gives its values.
Plan = tuple[str, Recipe]
# With fewer states or fewer starts than these, there are no variations.
_FEWEST_STATES, _FEWEST_STARTS = 3, 4
# This many variations have one perturbed start among them, and as many random starts one that keeps its order.
_ONE_IN = 3
# Classes and a random intercept take shape slowly, so a start's early lead says little of where it ends.
_PATIENCE_WITH_MIXTURES = 6


@dataclass(frozen=True, eq=False)
class Job:
    """`neighbours` are other models with their fitted parameters, to start from as well.

    With `embed`, a nested neighbour also gives a start that reproduces it exactly. With `n_init=0`, the
    neighbours give the only starts. `init` is the user's own start. If it `keeps_labels`, the classes' order and the
    loadings' sign stay those of the start. A fitted `first_step` gives a second step its items.

    If it `is_automatic`, `n_init` is only the most that it draws. `inherited` is the maximum of a neighbour that
    differs from it only in covariates, on whose starts it may rely.
    `spreads` are parameters with a covariance of random effects, from which that part of the fit may begin.
    """

    model: Model
    n_init: int
    tol: float
    max_iter: int
    seed: int
    neighbours: Sequence[tuple[Model, Floats]] = ()
    embed: bool = True
    init: Recipe | None = None
    keeps_labels: bool = False
    first_step: tuple[Model, Floats] | None = None
    is_automatic: bool = False
    inherited: float | None = None
    spreads: Sequence[tuple[Floats, Floats]] = ()

    @property
    def may_stop_early(self) -> bool:
        """Not where most starts can agree on a maximum, and only a rare one finds the best."""
        spec = self.model.spec
        is_deceptive = spec.is_mixed or spec.has_correlated_items or self._must_find_order
        return self.is_automatic and self.has_many_maxima and not is_deceptive

    @property
    def n_to_confirm(self) -> int:
        """The fresh starts that must reach a maximum. A wrong order of the states can draw several."""
        return max(self.n_fresh // 2, 2) if self._must_find_order else 2

    @property
    def _must_find_order(self) -> bool:
        return self.model.spec.order_is_open and self.model.spec.restricts_moves

    @property
    def patience(self) -> int:
        """How many times longer its short runs are."""
        return _PATIENCE_WITH_MIXTURES if self.model.spec.is_mixed else 1

    @property
    def has_many_maxima(self) -> bool:
        """Without items to fit and classes, or with one state, every start is the same."""
        return self.model.n_states > 1 and (self._fits_items or self.model.spec.classes.n > 1)

    @property
    def _fits_items(self) -> bool:
        return bool(self.model.spec.items) and self.first_step is None

    @property
    def _can_rearrange(self) -> bool:
        return self.model.n_states >= _FEWEST_STATES and self._fits_items

    @property
    def n_variations(self) -> int:
        """The last half of the starts are variations on the best of the others."""
        is_worth_it = (self._can_rearrange or self.model.spec.is_mixed) and self.n_init >= _FEWEST_STARTS
        return self.n_init // 2 if self.has_many_maxima and is_worth_it else 0

    @property
    def n_fresh(self) -> int:
        return self.n_init - self.n_variations if self.has_many_maxima else min(self.n_init, 1)

    def fresh_starts(self) -> list[Plan]:
        model, plans = self.model, list[Plan]()
        if self.first_step is not None:
            own = Given(model.soften(transfer(*self.first_step, model)))
            return [
                ("second step", own),
                *(("regrouped", Scattered(own, self.seed, i)) for i in range(1, self.n_fresh)),
            ]
        if self.n_init:
            plans.append(("quantiles", Quantiles()))
        for i in range(1, self.n_fresh):
            kind, recipe = (
                self._in_order("random", Random(self.seed, i), i)
                if model.spec.items
                else ("random", Given(model.default()))
            )
            plans.append((kind, Scattered(recipe, self.seed, i) if model.spec.is_mixed else recipe))
        return plans

    def informed_starts(self) -> list[Plan]:
        """Those from the known states and from the neighbours."""
        model, plans = self.model, list[Plan]()
        if self.first_step is not None or (self.n_init and not self.has_many_maxima):
            return plans
        if self.n_init > 1 and model.spec.anchors_states:
            # From neutral values, the first E-step goes by the anchors alone.
            plans.append(("anchored", Given(model.default())))
        for other, params in self.neighbours:
            if other.n_states == model.n_states:
                recipe = Given(model.soften(transfer(other, params, model)))
                has_new_classes = model.spec.classes.n > 1 and model.spec.classes != other.spec.classes
                plans.append(
                    (
                        "neighbour",
                        Scattered(recipe, self.seed, self.n_fresh + len(plans))
                        if has_new_classes
                        else recipe,
                    )
                )
            elif (
                other.n_states == model.n_states - 1
                and self.has_many_maxima
                and model.spec.items
                and self.inherited is None
            ):
                plans += [("split", Split(other, params, state)) for state in range(other.n_states)]
        return plans + self.embeddings()

    def variations(self, params: Floats, first_number: int, count: int) -> list[Plan]:
        plans: list[Plan] = []
        n_perturbed = count // _ONE_IN
        for i in range(count):
            own = params, self.seed, first_number + i
            if self.model.spec.is_mixed and (i % _ONE_IN or not self._can_rearrange):
                plans.append(("regrouped", Scattered(Given(self.model.soften(params)), *own[1:])))
            elif i >= count - n_perturbed:
                plans.append(("perturbed", Perturbed(*own)))
            elif self.model.spec.order_is_open and i % _ONE_IN == 0:
                plans.append(("reordered", Reordered(*own)))
            else:
                plans.append(self._in_order("rearranged", Rearranged(*own), i))
        return plans

    def embeddings(self) -> list[Plan]:
        """Starts that reproduce a nested model exactly, so that this one cannot end below it."""
        return [
            ("nested", Given(transfer(other, params, self.model)))
            for other, params in self.neighbours
            if self.embed and contains(self.model, other)
        ]

    def _in_order(self, kind: str, recipe: Recipe, number: int) -> Plan:
        if self._must_find_order and number % _ONE_IN:
            return kind, InBestOrder(recipe)
        return kind, recipe
