"""The covariance of the estimates, in a form that also says what cannot be estimated."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from sklm._typing import Bools, Floats, Ints
from sklm.fitting.laplace import RandomEffects, square_root
from sklm.fitting.likelihood import Likelihood
from sklm.fitting.local_information import diagonal_blocks
from sklm.fitting.modes import Posterior
from sklm.fitting.shrinkage import Nuisance
from sklm.inference.information import (
    bulk_positions,
    information_columns,
    information_with_border,
    level_blocks,
    observed_information,
)
from sklm.inference.variance_uncertainty import spread_of
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS
from sklm.model.chunks import movers
from sklm.panel.record import Panel

# A direction is flat if it has under this share of its coordinates' own information, counting at least
# _LEAST_SCALE for each. The standard error of a lone logit would then be above 100.
_FLAT = 1e-6
_LEAST_SCALE = 100.0
# A facility's own effects then have standard errors under 10.
_FAR_FROM_FLAT = 1e-4
# The least length of a flat direction, in logits.
_FLAT_LENGTH = (_FLAT * _LEAST_SCALE) ** -0.5


@dataclass(frozen=True, eq=False)
class Covariance:
    """`factor @ factor.T`, plus a block for each facility's own effects at `positions`.

    A facility that lacks an effect has zeros there, at any position. Ties have equal rows in `factor`, and values
    held fixed have zero rows. The columns of `flat` are the directions about which the data say nothing, at the least
    length that their standard error could have.
    """

    factor: Floats
    flat: Floats
    positions: Ints
    blocks: Floats

    def estimable(self, contrasts: sparse.csr_array) -> Bools:
        return np.asarray(_squares(contrasts, self.flat) <= self.variances(contrasts))

    def reaching(self, logits: Floats) -> "Covariance":
        """With the flat directions as long as the estimates have run along them, since that far is arbitrary."""
        if not self.flat.size or np.abs(logits).max() < _FLAT_LENGTH:
            return self
        along = linalg.lstsq(self.flat, logits, lapack_driver="gelsy")[0]
        length = max(float(np.linalg.norm(along)), 1.0)
        return replace(self, flat=self.flat + np.outer(self.flat @ along, along) * (length - 1) / length**2)

    def variances(self, contrasts: sparse.csr_array) -> Floats:
        """Of each row's linear combination of the parameters, ignoring flat directions."""
        variances = _squares(contrasts, self.factor)
        if self.positions.size:
            own = contrasts[:, self.positions.ravel()]
            variances += ((own @ self._block_diagonal()) * own).sum(axis=1)
        return variances

    def standard_errors(self, contrasts: sparse.csr_array) -> Floats:
        """NaN for what is held fixed or not identified."""
        variances = self.variances(contrasts)
        return np.where((variances > 0) & self.estimable(contrasts), np.sqrt(np.abs(variances)), np.nan)

    def between(self, contrasts: sparse.csr_array, others: sparse.csr_array | None = None) -> Floats:
        """The dense covariance of a few contrasts, with themselves or with `others`."""
        others = contrasts if others is None else others
        covariance = (contrasts @ self.factor) @ (others @ self.factor).T
        if self.positions.size:
            first, second = (own[:, self.positions.ravel()] for own in (contrasts, others))
            covariance += (first @ self._block_diagonal() @ second.T).toarray()
        return np.asarray(covariance)

    def axes_for(self, contrast: Floats) -> Floats:
        """`factor`, with one more column for what the blocks add to this contrast's variance."""
        axis = np.zeros(len(contrast))
        np.add.at(axis, self.positions, np.einsum("fij,fj->fi", self.blocks, contrast[self.positions]))
        variance = contrast @ axis
        return np.column_stack([self.factor, axis / np.sqrt(variance)]) if variance > 0 else self.factor

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Normal errors of the estimates, (parameters, n)."""
        errors = self.factor @ rng.standard_normal((self.factor.shape[1], n))
        if self.positions.size:
            errors += self.block_axes() @ rng.standard_normal((self.positions.size, n))
        return np.asarray(errors)

    def block_axes(self) -> sparse.csr_array:
        """Columns that are to the blocks what `factor` is to the rest."""
        values, vectors = np.linalg.eigh(self.blocks)
        roots, columns = vectors * np.sqrt(np.maximum(values, 0))[:, None, :], np.arange(self.positions.size)
        cells = np.broadcast_arrays(
            self.positions[:, :, None], columns.reshape(self.positions.shape)[:, None]
        )
        shape = len(self.factor), len(columns)
        return sparse.csr_array((roots.ravel(), tuple(own.ravel() for own in cells)), shape=shape)

    def _block_diagonal(self) -> sparse.bsr_array:
        n = len(self.blocks)
        return sparse.bsr_array((self.blocks, np.arange(n), np.arange(n + 1)))


def _squares(contrasts: sparse.csr_array, columns: Floats) -> Floats:
    return np.asarray(((contrasts @ columns) ** 2).sum(axis=1))


def fixed_covariance(
    likelihood: Likelihood, params: Floats, basis: sparse.csc_array, nuisance: Nuisance | None = None
) -> Covariance:
    """The inverse of the observed information, with ties and boundary values held fixed."""
    if nuisance is None:
        return _inverse(observed_information(likelihood, params, basis), basis, likelihood.unit)
    information, border = information_with_border(likelihood, params, basis, nuisance.information)
    lost = border.T @ nuisance.solve(border)
    own = _inverse(information - (lost + lost.T) / 2, np.eye(len(lost)), likelihood.unit)
    pulls = np.sqrt(nuisance.excess)[:, None] * (border @ own.factor)
    widening = square_root(np.eye(pulls.shape[1]) + pulls.T @ pulls)
    return replace(own, factor=basis @ own.factor @ widening, flat=basis @ own.flat)


def blockwise_covariance(
    likelihood: Likelihood, panel: Panel, params: Floats, basis: sparse.csc_array
) -> Covariance | None:
    """`fixed_covariance`, in time and memory linear in the number of facilities. None if too many need to be dense.

    Those are the ones that share a subject with another, or whose effects are constrained or not all finite.
    """
    model, first = likelihood.model, basis.indices[basis.indptr[:-1]]
    assert model.spec.bulk is not None
    positions, is_single = bulk_positions(model), np.diff(basis.indptr) == 1
    blocks, is_absent = level_blocks(likelihood, params, positions), positions < 0
    prior = np.where(is_absent, _LEAST_SCALE * likelihood.unit, model.precision[positions])
    blocks = (blocks + blocks.mT) / 2 + prior[:, :, None] * np.eye(positions.shape[1])
    scale = np.sqrt(np.maximum(blocks.diagonal(axis1=1, axis2=2), _LEAST_SCALE * likelihood.unit))
    is_apart = np.linalg.eigvalsh(blocks / scale[:, None] / scale[:, :, None])[:, 0] > _FAR_FROM_FLAT
    is_apart &= (is_absent | np.isin(positions, first[is_single])).all(axis=1)
    column = model.spec.bulk.name
    visited = panel.covariates[column].values[movers(panel, column)[panel.subject]]
    is_apart &= ~np.isin(np.arange(len(positions)), visited)

    positions, is_there = positions[is_apart], ~is_absent[is_apart]
    rest = basis[:, ~np.isin(first, positions)]
    if rest.shape[1] * basis.shape[1] > MAX_PARAMETERS_WITH_ERRORS**2:
        return None
    information, border = information_with_border(
        likelihood, params, rest, sparse.csr_array((model.size,) * 2)
    )
    inverses = np.linalg.inv(blocks[is_apart]) * is_there[:, :, None]
    border = border[positions] * is_there[:, :, None]
    response, directions = inverses @ border, rest.toarray()
    # A direction's coordinates include the effects that give way to it.
    moved = (response * scale[is_apart][:, :, None]).reshape(-1, len(information))
    singly = np.diag(_scales(information, likelihood.unit) ** 2) + moved.T @ moved
    information -= np.tensordot(border, response, ([0, 1], [0, 1]))
    directions[positions[is_there]] = -response[is_there]
    values, vectors = linalg.eigh((information + information.T) / 2, singly)
    covariance = _from_spectrum(values, vectors, directions)
    return (
        replace(covariance, positions=np.maximum(positions, 0), blocks=inverses)
        if len(positions)
        else covariance
    )


def random_covariance(
    likelihood: Likelihood,
    params: Floats,
    basis: sparse.csc_array,
    effects: RandomEffects,
    nuisance: Nuisance | None = None,
) -> Covariance:
    """Errors for a model with random effects, in time and memory linear in the number of facilities.

    A facility's posterior variance has three parts: its own, and what follows from the uncertainty in the
    other parameters and in the covariance of the effects.
    """
    model, spread = likelihood.model, spread_of(effects)
    posterior = Posterior(square_root(spread.covariance), spread.information)
    positions, at_mode = model.random_positions, params.copy()
    at_mode[positions] = effects.modes
    columns, intercepts = (
        information_columns(likelihood, at_mode, basis),
        [own.intercept for own in model.random],
    )
    # The curvature that a facility is given acts on the sum of its effects and the intercepts.
    given = (spread.information - effects.information) @ basis[intercepts].toarray()
    columns[positions] += given
    columns[intercepts] += given.sum(axis=0)
    border, information = columns[positions], basis.T @ columns
    if nuisance is not None:
        taken_up = nuisance.solve(columns)
        border, information = (
            border - (nuisance.information @ taken_up)[positions],
            information - columns.T @ taken_up,
        )
    response = posterior.covariance @ border
    information -= np.tensordot(border, response, ([0, 1], [0, 1]))
    information += (basis.T @ sparse.diags_array(model.precision) @ basis).toarray()
    directions = basis.toarray()
    directions[positions] = -response
    covariance = _inverse((information + information.T) / 2, directions, likelihood.unit)
    axes = np.zeros((model.size, len(spread.effects)))
    axes[positions] = spread.effects.transpose(1, 2, 0)
    axes[intercepts] = spread.intercepts.T
    if model.subspace.rank:
        axes = model.subspace.lift @ axes
    factor = np.hstack([covariance.factor, axes])
    blocks = posterior.covariance
    if nuisance is not None:
        pulls = nuisance.information @ sparse.diags_array(nuisance.excess) @ nuisance.information
        blocks = blocks + blocks @ diagonal_blocks(sparse.csr_array(pulls), positions) @ blocks
    return replace(covariance, factor=factor, positions=positions, blocks=blocks)


def _inverse(information: Floats, directions: Floats | sparse.csc_array, unit: float) -> Covariance:
    scale = _scales(information, unit)
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    return _from_spectrum(values, vectors / scale[:, None], directions)


def _scales(information: Floats, unit: float) -> Floats:
    return np.asarray(np.sqrt(np.maximum(np.diag(information), _LEAST_SCALE * unit)))


def _from_spectrum(values: Floats, vectors: Floats, directions: Floats | sparse.csc_array) -> Covariance:
    """`values` are the information along the `vectors`, as shares of that which their coordinates have singly."""
    vectors = vectors / np.sqrt(np.maximum(values, _FLAT))
    known = values > _FLAT
    none = np.zeros((0, 0), dtype=np.intp), np.zeros((0, 0, 0))
    return Covariance(directions @ vectors[:, known], directions @ vectors[:, ~known], *none)
