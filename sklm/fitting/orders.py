"""Finding the order of unordered states that a restricted chain needs.

EM cannot carry one state past another where the moves between them are forbidden. So a start first runs under a
chain that allows every move, and its states are then put in the order in which the fewest flows are forbidden.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations

import numpy as np
from scipy.sparse.csgraph import shortest_path

from sklm._typing import Floats, Ints
from sklm.fitting.em import run_briefly
from sklm.fitting.starts import Recipe
from sklm.fitting.workspace import Workspace
from sklm.model.assembly import Model
from sklm.model.constraints import Restrictions
from sklm.model.estep import expect
from sklm.model.specification import Specification

_FREE_ITERATIONS = 15
# Up to this many states every order is tried. Beyond, a local search begins from this many.
_MOST_ENUMERATED, _N_SEARCHES = 6, 8
# A move that the chain can make in no number of steps costs as much as this many steps.
_IMPOSSIBLE = 4.0


@dataclass(frozen=True, eq=False)
class InBestOrder:
    recipe: Recipe

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        free = Model(_with_free_chain(model.spec))
        likelihood, params = (
            workspace.likelihood(free, sample=True),
            free.adopt(model, self.recipe(workspace, model)),
        )
        for component, at, _ in free.spans:
            if component.role != "evidence":
                params[at] = component.default()
        params = run_briefly(likelihood, params, _FREE_ITERATIONS).params
        chain = [component.role for component in free.components].index("transition")
        flows = np.zeros((model.n_states, model.n_states))
        for chunk in likelihood.chunks:
            flows += expect(free, params, chunk).counts[chain].sum(axis=0)
        ordered = free.permute(params, best_order(flows, _costs(model.spec)))
        return model.soften(model.adopt(free, params if ordered is None else ordered))


def _with_free_chain(spec: Specification) -> Specification:
    free = replace(
        spec, transitions="full", initial="multinomial", monotone=False, constraints=Restrictions()
    )
    return free.without_classes().without_covariates()


def _costs(spec: Specification) -> Floats:
    """How many more steps than one each move takes."""
    return np.asarray((shortest_path(spec.allowed) - 1).clip(0, _IMPOSSIBLE))


def best_order(flows: Floats, costs: Floats) -> Ints:
    """The order of the states under which their flows cost least."""

    def cheapest(orders: Ints) -> tuple[float, Ints]:
        totals = (flows[orders[:, :, None], orders[:, None, :]] * costs).sum(axis=(1, 2))
        return float(totals.min()), orders[totals.argmin()]

    k = len(flows)
    if k <= _MOST_ENUMERATED:
        return cheapest(np.array(list(permutations(range(k)))))[1]
    rng, found = np.random.default_rng(0), []
    orders: list[Ints] = [np.arange(k), *(rng.permutation(k) for _ in range(_N_SEARCHES - 1))]
    for order in orders:
        cost = np.inf
        while (step := cheapest(order[_neighbours(k)]))[0] < cost:
            cost, order = step
        found.append(order)
    return cheapest(np.array(found))[1]


@cache
def _neighbours(k: int) -> Ints:
    """The orders that move one state elsewhere or reverse a run of states, after the order that does neither."""
    same = np.arange(k)
    moved = [np.insert(np.delete(same, i), j, i) for i in range(k) for j in range(k) if i != j]
    turned = [
        np.concatenate([same[:i], same[i:j][::-1], same[j:]]) for i in range(k) for j in range(i + 3, k + 1)
    ]
    return np.array([same, *moved, *turned])
