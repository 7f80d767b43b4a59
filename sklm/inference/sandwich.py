"""The sandwich covariance, for clustered subjects, sampling weights or a model that is only approximate."""

from dataclasses import replace

import numpy as np

from sklm._typing import Floats
from sklm.exceptions import DataError, listing
from sklm.fitting.laplace import square_root
from sklm.fitting.likelihood import Likelihood
from sklm.inference.covariance import Covariance
from sklm.model.chunks import Chunk
from sklm.model.estep import expect
from sklm.model.specification import Specification
from sklm.panel.record import Panel


def sandwich(likelihood: Likelihood, panel: Panel, params: Floats, bread: Covariance) -> Covariance:
    """Each subject's weighted score, summed within clusters, between two inverse informations.

    The scores are taken along the columns of `bread.factor`, where the information is the identity. With
    clusters there is the usual factor G / (G - 1).
    """
    model, axes = likelihood.model, bread.factor.T
    steps = [1e-4 * min(1.0, 10 * model.room(params, axis), 10 / np.abs(axis).max()) for axis in axes]

    def scores(chunk: Chunk) -> Floats:
        result = np.empty((len(axes), len(chunk.weights)))
        for row, axis, step in zip(result, axes, steps, strict=True):
            up, down = (
                expect(model, params + s * axis, chunk).subject_log_likelihoods(chunk) for s in (step, -step)
            )
            row[:] = chunk.weights * (up - down) / (2 * step)
        return result.T if panel.clusters is not None else result @ result.T

    by_chunk = likelihood.map(scores, likelihood.chunks)
    if panel.clusters is None:
        meat = sum(by_chunk)
    else:
        totals = np.zeros((panel.clusters.max() + 1, len(axes)))
        for chunk, own in zip(likelihood.chunks, by_chunk, strict=True):
            np.add.at(totals, panel.clusters[chunk.subjects], own)
        meat = totals.T @ totals * len(totals) / (len(totals) - 1)
    # A prior's share of the information has no scores behind it, and is not open to doubt.
    meat = meat + (axes * model.precision) @ axes.T
    return replace(bread, factor=bread.factor @ square_root(meat))


def refuse_effects_within_clusters(spec: Specification, panel: Panel) -> None:
    """The scores for a level inside one cluster sum to zero, which would give it a false, tiny error."""
    for name in sorted({factor.name for terms in spec.terms for factor in terms.factors}):
        column = panel.covariates[name]
        if panel.clusters is None or column.levels is None:
            continue
        seen = column.values >= 0
        width = int(panel.clusters.max()) + 1
        pairs = np.unique(column.values[seen].astype(np.int64) * width + panel.clusters[panel.subject[seen]])
        alone = np.flatnonzero(np.bincount(pairs // width) == 1)
        if len(alone):
            raise DataError(
                f"Covariate '{name}' has levels that occur in a single cluster of cluster_col "
                f"({listing(column.levels[i] for i in alone)}), and clustered errors for their effects "
                f"would be far too small. Leave out cluster_col or '{name}', or use random_effects."
            )
