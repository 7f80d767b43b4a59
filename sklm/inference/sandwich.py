"""The sandwich covariance, for clustered subjects, sampling weights or a model that is only approximate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Floats, Ints
from sklm.exceptions import DataError, note
from sklm.fitting.fit import Fit
from sklm.fitting.fit_statistics import level_counts
from sklm.fitting.laplace import square_root
from sklm.fitting.likelihood import Likelihood
from sklm.inference.covariance import Covariance
from sklm.inference.levels import Levels, selection
from sklm.inference.scores import centred_covariances
from sklm.messages import Level, Message
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk, split
from sklm.model.estep import expect
from sklm.model.specification import Specification
from sklm.panel.record import Panel

_FEW_UNITS = 50


def sandwich(likelihood: Likelihood, panel: Panel, fit: Fit, bread: Covariance) -> Covariance:
    """Each subject's weighted score, summed within clusters, between two inverse informations."""
    robust = replace(bread, factor=bread.factor @ square_root(meat(likelihood, panel, fit, bread)))
    return replace(robust, factor=np.hstack([robust.factor, *_floors(fit, panel, bread, robust)]))


def meat(
    likelihood: Likelihood, panel: Panel, fit: Fit, bread: Covariance, are_counts: bool = False
) -> Floats:
    """The scores' covariance along the columns of `bread.factor`, where the information is the identity.

    With clusters there is the usual factor G / (G - 1). Weights that `are_counts` are so many separate subjects.
    """
    model, params, axes = fit.model, fit.params, bread.factor.T
    steps = [step_along(model, params, axis) for axis in axes]

    def scores(chunk: Chunk) -> Floats:
        result = np.empty((len(axes), len(chunk.weights)))
        for row, axis, step in zip(result, axes, steps, strict=True):
            up, down = (
                expect(model, params + s * axis, chunk).subject_log_likelihoods(chunk) for s in (step, -step)
            )
            row[:] = (np.sqrt(chunk.weights) if are_counts else chunk.weights) * (up - down) / (2 * step)
        return result.T if panel.clusters is not None else result @ result.T

    chunks = list(split(model, panel, threads=likelihood.threads))
    by_chunk = likelihood.map(scores, chunks)
    if panel.clusters is None:
        products = sum(by_chunk)
    else:
        totals = np.zeros((panel.clusters.max() + 1, len(axes)))
        for chunk, own in zip(chunks, by_chunk, strict=True):
            np.add.at(totals, panel.clusters[chunk.subjects], own)
        products = totals.T @ totals * len(totals) / (len(totals) - 1)
    # A prior's share of the information has no scores behind it, and is not open to doubt.
    return np.asarray(products + (axes * model.precision) @ axes.T)


def step_along(model: Model, params: Floats, axis: Floats) -> float:
    """For a central difference along an axis that is one standard error long."""
    return float(1e-4 * min(1.0, 10 * model.room(params, axis), 10 / np.abs(axis).max()))


def design_effects(panel: Panel, name: str) -> Floats:
    """For each level of a factor, how far its sampling weights overstate its information: Σw² / Σw."""
    squares = level_counts(replace(panel, weights=panel.weights**2), name)
    return np.asarray(squares / np.maximum(level_counts(panel, name), TINY))


def _floors(fit: Fit, panel: Panel, bread: Covariance, robust: Covariance) -> Iterator[Floats]:
    """Extra variance that lifts a level with few subjects or clusters to at least the model's own.

    The scores for a level's effect sum to zero, so a few of them can show next to no variance.
    """
    for name in _factors(fit.spec):
        few, scale = _units(panel, name) < _FEW_UNITS, design_effects(panel, name)
        for effects in fit.model.effects_of(name):
            codes = list(effects.factor.codes)
            if not few[codes].any():
                continue
            levels, own = Levels.of(fit, bread, effects), selection(effects.positions, fit.model.size)
            weights = np.where(levels.finite, fit.statistics.events[levels.positions], 0)
            usual, found = (
                centred_covariances(c, own, own, weights / (weights.sum() + TINY)) for c in (bread, robust)
            )
            lack = np.where(few[codes] & levels.finite, usual * scale[codes] - found, 0)
            axes = own[np.flatnonzero(lack > 0)].T.toarray() * np.sqrt(lack[lack > 0])
            yield fit.model.subspace.lift @ axes if fit.model.subspace.rank else axes
        if few.any():
            small = [
                level for level, rare in zip(panel.covariates[name].levels or (), few, strict=True) if rare
            ]
            note(
                Message(
                    "few_units", column=name, levels=[Level(name, level) for level in small], limit=_FEW_UNITS
                )
            )


def _factors(spec: Specification) -> list[str]:
    return sorted({factor.name for terms in spec.terms for factor in terms.factors})


def _units(panel: Panel, name: str) -> Ints:
    """How many clusters, or else subjects, each level of a factor is seen in."""
    column = panel.covariates[name]
    seen, unit = column.values >= 0, np.arange(panel.n_subjects) if panel.clusters is None else panel.clusters
    pairs = np.unique(column.values[seen].astype(np.int64) * len(unit) + unit[panel.subject[seen]])
    return np.bincount(pairs // len(unit), minlength=len(column.levels or ()))


def refuse_effects_within_clusters(spec: Specification, panel: Panel) -> None:
    """The scores for a level inside one cluster sum to zero, which would give it a false, tiny error."""
    for name in _factors(spec) if panel.clusters is not None else ():
        levels, alone = panel.covariates[name].levels or (), np.flatnonzero(_units(panel, name) == 1)
        if len(alone):
            raise DataError(Message("level_within_cluster", column=name, levels=[levels[i] for i in alone]))
