"""What every component of a model provides. `fitting` and `inference` know no more of one than this."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.model.names import Coefficient, Effects, OwnIntercept, ParameterKey, Shrunk, in_class
from sklm.model.tables import Rows, Table

Role = Literal["membership", "initial", "transition", "evidence"]
# A way to move the parameters, as positions and how far each goes.
Direction = tuple[Ints, Floats]
# The entries of a sparse matrix, as rows, columns and values. Repeated entries add up.
Entries = tuple[Ints, Ints, Floats]
# A logit this large may well be infinite.
RUNAWAY = 25.0
_TRACE = 1e-100


class Component:
    """A factor of the likelihood, with a slice of the parameters and a slice of the statistics.

    It holds neither parameter values nor data. It turns parameters into a table of probabilities, the expected
    counts of that table's cells into statistics, and those into its score and its M-step. A model has one
    "initial" and one "transition" component for each class, and with several classes one of "membership".
    Its "evidence" tables multiply.

    The defaults suit a component without parameters. Where a method takes `at`, those are the positions of the
    component's parameters among the model's.

    Attributes
    ----------
    banded : Whether a transition table's slots are (improve, stay, worsen), and not the cells moved to.
    latent_class : The class that it belongs to, if there are several.
    partner : A later evidence component, if its table comes from the same work. `table`, `accumulate`
        and `recurse` then take the parameters and the statistics from this to that, and the table is a `JointTable`.
    members : The evidence components that come next, if it makes the table of them all. They then `prepare` nothing,
        and its `table` and `accumulate` take the parameters and the statistics of all.
    size : The length of its parameter vector, which may hold redundant entries.
    n_parameters : Free parameters, as BIC counts them.
    n_first_order : How many of its statistics, from the first, the score needs.
    precision : That of each parameter's normal prior, or 0.
    frozen : Redundant parameters, which never move.
    is_logit : Parameters on the scale of log-odds.
    indicator : Those of them that belong to a 0/1 column. Their curvature is about their number of events.
    unbounded : Those of these whose estimate can be infinite.
    """

    role: ClassVar[Role]
    banded = False
    latent_class: int | None = None
    partner: "Component | None" = None
    members: Sequence["Component"] = ()

    def __init__(self, name: str, n_states: int, size: int = 0, n_statistics: int = 0) -> None:
        self.name, self.n_states = name, n_states
        self.size = self.n_parameters = size
        self.n_statistics = self.n_first_order = n_statistics
        self.precision: Floats = np.zeros(size)
        self.frozen: Bools = np.zeros(size, dtype=bool)
        self.is_logit = self.indicator = self.unbounded = self.frozen

    def in_class(self, number: int) -> None:
        """Take the names of one of several classes."""
        self.latent_class, self.name = number, in_class(self.name, number)

    # The E-step

    @property
    def reads(self) -> Hashable:
        """All that `prepare` depends on, so that models which differ in other ways share its work."""
        return self.name

    def prepare(self, rows: Rows) -> Any:
        """What it needs of some subjects' rows. This is done once, and kept."""
        return None

    def table(self, params: Floats, prepared: Any) -> Table:
        """Its probabilities, which may be in scratch memory. Only another's member can do without."""
        raise NotImplementedError

    def accumulate(
        self, params: Floats, prepared: Any, table: Table, counts: Floats, statistics: Floats, second: bool
    ) -> None:
        """Add what the counts of the table's cells say. Without `second`, the first-order statistics suffice."""
        return

    def has_own_recursions(self, prepared: Any) -> bool:
        """Whether, for these rows, a transition component's `recurse` is quicker than its table."""
        return False

    def recurse(
        self,
        params: Floats,
        prepared: Any,
        tables: tuple[Table, Table],
        counts: tuple[Floats, Floats],
        statistics: Floats,
        second: bool,
    ) -> float | None:
        """Add the counts of the initial and the evidence table, and its own statistics; return the log-likelihood.

        None means that it cannot at these parameters, and has left the statistics alone.
        """
        return None

    # The climb

    def default(self) -> Floats:
        """Neutral parameters."""
        return np.zeros(self.size)

    def score(self, params: Floats, statistics: Floats) -> Floats:
        """The gradient of the log-likelihood, which is that of its complete-data expectation."""
        return statistics[: self.size]

    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        """The diagonal of the complete-data information."""
        return np.zeros(self.size)

    def information(self, params: Floats, statistics: Floats) -> Entries:
        """The complete-data information, for a Newton step under constraints."""
        return np.arange(self.size), np.arange(self.size), self.curvature(params, statistics)

    def maximise(self, params: Floats, statistics: Floats, gradient: Floats, precision: Floats) -> Floats:
        """The M-step, or a Newton step towards it. `gradient` includes that of a prior with this `precision`."""
        return params

    def project(self, params: Floats, inside: Floats) -> Floats:
        """Bring extrapolated parameters back to valid ones. `inside` is a valid point nearby."""
        return params

    def room(self, params: Floats, direction: Floats) -> float:
        """How many times `direction` can be added or taken away before the likelihood is undefined."""
        return np.inf

    def typical_logits(self, params: Floats) -> Floats:
        """For each `indicator`, roughly the logit where its column is 1."""
        return params

    def runs_away(self, params: Floats) -> bool:
        """Whether some parameters seem to be on their way to infinity."""
        return bool((np.abs(params[self.is_logit]) > RUNAWAY).any())

    def trapped(self, params: Floats, step: Floats) -> Floats:
        """+1 or -1 for values at a boundary that EM is moving inwards, too slowly to notice; else 0."""
        return np.zeros(self.size)

    def collapsed(self, params: Floats) -> list[str]:
        """Columns on which the likelihood is held finite only by a floor."""
        return []

    # Starts, and other models

    def profile(self, params: Floats) -> Floats:
        """(anything, states): the parameters by which one state is told from another."""
        return np.zeros((0, self.n_states))

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        """The same model with old state `order[c]` as state c, or None if the component cannot express it."""
        return None

    def adopt(self, other: "Component", params: Floats) -> Floats:
        """The nearest parameters to those of its namesake in another model: the same, if it `contains` that."""
        return self.default()

    def absent(self) -> Floats:
        """The nearest parameters to a model in which it has no namesake."""
        return self.default()

    def contains(self, other: "Component") -> bool:
        """Whether its namesake is this one with some parameters fixed or tied, or some states unused."""
        return type(other) is type(self)

    def soften(self, params: Floats) -> Floats:
        """Step back from zeros and infinities that other data, or another model, need not share."""
        return params

    def scatter(self, params: Floats, rng: np.random.Generator) -> Floats:
        """New random values for what tells subjects apart for good, which no sharing of the answers can give."""
        return params

    def oriented(self, params: Floats) -> Floats:
        """Of the parameters that differ only in an arbitrary sign, the usual ones."""
        return params

    def restart(self, params: Floats, events: Floats, rng: np.random.Generator) -> Floats | None:
        """New random values for parameters that have many maxima for lack of `events`, if there are any."""
        return None

    # Names and results

    def keys(self) -> list[ParameterKey]:
        """A name for each parameter, under which it is saved."""
        return []

    def free_directions(self, params: Floats) -> list[Direction]:
        """A basis of the moves that keep ties, boundary values and random effects as they are."""
        return [(position, np.ones(1)) for position in np.flatnonzero(~self.frozen)[:, None]]

    def check_constraints(self, params: Floats, fixed: Bools, tied: Bools) -> None:
        """Refuse constraints on its parameters that it cannot keep to."""
        return

    def effects(self, at: Ints) -> list[Effects]:
        """Its effects of factors. With random ones, its statistics must begin with its score."""
        return []

    def shrunk(self, at: Ints) -> list[Shrunk]:
        """Its parameters whose prior is estimated. They have a working `precision`, and no `free_directions`."""
        return []

    def coefficient_rows(
        self, at: Ints, reference: Callable[[Effects], int], per_level: str | None
    ) -> Iterable[Coefficient]:
        """Its rows of `coef_table`. The factor `per_level` absorbs the intercept, and has no `reference`."""
        return ()

    def own_intercepts(self, params: Floats, at: Ints) -> Iterable[OwnIntercept]:
        """The intercepts of logits that share their slopes."""
        return ()

    def unseen_moves(self, at_risk: Floats) -> dict[tuple[int, int], str]:
        """The moves whose chance rests on nothing, given the rows at risk in each state, each with its block."""
        return {}

    def summed(self, table: Table, counts: Floats) -> Floats | None:
        """Its probabilities, added up over a chunk's rows, if they have an `average` worth showing."""
        return None

    def summed_in_state(self, table: Table, counts: Floats) -> Floats | None:
        """As `summed`, but a row counts for each state only as far as the subject is in it, if that differs."""
        return None

    def exposure(self, summed: Floats, at_risk: Floats) -> Floats:
        """What its class adds to the `average` of all, given the class's rows at risk in each state."""
        return summed

    def average(self, summed: Floats) -> Floats:
        return np.asarray(summed / summed.sum(axis=-1, keepdims=True))

    def null_log_likelihood(self, prepared: Sequence[Any]) -> float:
        """Of its evidence in all chunks, with one state and no covariates."""
        return 0.0


def state_weights(counts: Floats) -> Floats:
    """From expected counts (rows, states). In a state that nobody is in, every row counts for a trace."""
    return np.asarray(counts + _TRACE * counts.sum(axis=1, keepdims=True))


def distance_to_zero(values: Floats, change: Floats) -> float:
    """How many times `change` fits into positive `values`."""
    moving = change != 0
    return float(np.min(values[moving] / np.abs(change[moving]), initial=np.inf))
