"""The standard error of each facility's difference from the average."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Floats
from sklm.inference.covariance import Covariance
from sklm.inference.scores import scores_of
from sklm.model.exits import Exits
from sklm.ranking.standardisation import Standardisation
from sklm.scoring.comparison import Comparison

# The standard deviation of a net outcome about which nothing is known: that of an even spread from -1 to 1.
_UNKNOWN = 3**-0.5
# In learning how much hidden states add to a variance, no facility counts for more than this many typical ones.
_MOST_INFLATION = 4.0
# An interval's variance counts this many events more than were seen, so that it reaches 3 where there were none.
_ADDED_EVENTS = 2.3
_EPSILON = np.finfo(float).eps
_TINY = _EPSILON**4


@dataclass(frozen=True, eq=False)
class Errors:
    """The standard error of each difference, as it is and for a test. Unless `known`, the data leave it open."""

    own: Floats
    test: Floats
    known: Bools


def errors_of(study: Standardisation, worth: Floats) -> Errors:
    """Those of `study.differences(worth)`, by the delta method.

    A facility with few events, or whose outcome is near its limit, has a small variance however little is
    known of it. So a test takes at least the variance that it would have if it were average, as a score test does.
    """
    fitted, n = study.fitted, len(study.codes)
    if fitted.uncertainty is None:
        return Errors(np.full(n, np.nan), np.full(n, np.nan), np.ones(n, dtype=bool))
    covariance = fitted.uncertainty.covariance
    gradients = study.gradients(worth)
    # A flat direction counts at the least error that it could have, so it shows where it has any say.
    axes = np.hstack([covariance.factor, covariance.flat])
    loadings, bulk = gradients @ axes, fitted.fit.spec.bulk
    if bulk is not None and bulk.name != study.intake.facility and covariance.positions.size:
        # The blocks are another column's, so these facilities share them too.
        axes = sparse.hstack([sparse.csr_array(axes), covariance.block_axes()], format="csr")
        loadings = (gradients @ axes).toarray()
        covariance = replace(covariance, blocks=np.zeros_like(covariance.blocks))
    apart = ((loadings - np.median(loadings, axis=0)) ** 2).sum(axis=1)
    known = apart + _own_variances(covariance, gradients) < _UNKNOWN**2
    if not known.any():
        return Errors(np.full(n, _UNKNOWN), np.full(n, _UNKNOWN), known)
    average = study.average_loadings(loadings, known, worth, axes)

    def variances_with(slopes: sparse.csr_array, on_axes: Floats) -> Floats:
        shared = np.where(known, ((on_axes - average) ** 2).sum(axis=1), 0)
        # In the average, each facility's own block is taken as they act on its own intake.
        own = np.where(known, _own_variances(covariance, slopes), _UNKNOWN**2)
        return np.asarray(shared + _against_the_average(own))

    variances = variances_with(gradients, loadings)
    if study.intake.facility == fitted.fit.spec.random:
        halfway = _halfway_to_average(study, gradients, known)
        if_average, least = variances_with(halfway, halfway @ axes), variances
    else:
        if_average, of_few_events = _variances_if_average(study, gradients, known, variances, worth)
        least = np.minimum(if_average, variances + of_few_events)
        if_average = np.maximum(if_average, _variances_by_profile(study, worth))
    own, test = np.sqrt(np.maximum(variances, [least, if_average]))
    return Errors(own, test, known)


def _halfway_to_average(
    study: Standardisation, gradients: sparse.csr_array, known: Bools
) -> sparse.csr_array:
    """The gradients along the way from each facility's random effects to the average's, block by block."""
    model, entries = study.fitted.fit.model, gradients.tocoo(copy=True)
    for part, block, positions in study.blocks():
        slopes = gradients[np.arange(len(positions)), positions]
        ratios = np.divide(slopes[known].mean(), slopes, out=np.ones(len(slopes)), where=slopes != 0)
        inside = np.isin(entries.col, model.slices[part].start + part.positions_of(block))
        entries.data[inside] *= (1 + np.abs(ratios[entries.row[inside]])) / 2
    return sparse.csr_array(entries)


def _variances_if_average(
    study: Standardisation, gradients: sparse.csr_array, known: Bools, variances: Floats, worth: Floats
) -> list[Floats]:
    """Each variance with the average facility's chances, and the part of it that a few events would give.

    They follow from the facility's rows at risk, as if states were seen, times the factor by which all the
    facilities' own variances exceed that.
    """
    found, seen = study.fitted.fit.statistics, np.zeros((2, len(study.codes)))
    sizes = study.fitted.level_counts[study.intake.facility][study.codes]
    moves = _moves_by_origin(study, sizes)
    for part, block, positions in study.blocks():
        rows = moves[:, np.unique(np.array(part.origins)[part.predictors[:, 0] == block])].sum(axis=1)
        if isinstance(part, Exits):
            # An exit can follow a last row too.
            rows = rows + sizes
        slopes = gradients[np.arange(len(positions)), positions]
        seen += _variances_in_a_block(slopes, found.events[positions] * found.mean_weight, rows, known)
    if_seen = _against_the_average(np.minimum(seen[0], _UNKNOWN**2))
    ratios = (variances / np.maximum(if_seen, _EPSILON))[known]
    inflation = max(1.0, np.minimum(ratios, _MOST_INFLATION * max(1.0, np.median(ratios))).mean())
    # Where every facility's chances are 0 or 1, people still differ at least as much as the facilities do.
    # And where nothing happened anywhere, a few subjects could still have had it happen.
    between = np.var(study.differences(worth)[known])
    spread = np.maximum(between, _ADDED_EVENTS / np.maximum(sizes, 1)) / np.maximum(sizes, 1)
    floors = np.where(known, np.maximum(inflation * seen, spread), np.inf).clip(max=_UNKNOWN**2)
    return [_against_the_average(own) for own in floors]


def _variances_by_profile(study: Standardisation, worth: Floats) -> Floats:
    """With an infinite effect, a difference is no surer than all of the facility's scores together.

    Their profile likelihoods know how little a short or noisy record says about hidden states.
    """
    fitted, chi_squared = study.fitted, np.zeros(len(study.codes))
    is_infinite = np.zeros(len(study.codes), dtype=bool)
    assert fitted.uncertainty is not None
    scores = scores_of(fitted.fit, fitted.uncertainty.covariance, study.intake.facility)
    if scores.pop("overall", None) is None or not all(score.eligible.any() for score in scores.values()):
        return chi_squared
    for title, score in scores.items():
        own = score.factor.positions(study.codes)
        columns = Comparison.of(fitted, title, score, score.unweighted).columns(level=0.95)
        chi_squared += np.nan_to_num(columns["z"][own]) ** 2
        is_infinite |= ~np.isfinite(columns["estimate"][own])
    variances = study.differences(worth) ** 2 / np.maximum(chi_squared, _EPSILON)
    return np.where(is_infinite, np.minimum(variances, _UNKNOWN**2), 0)


def _moves_by_origin(study: Standardisation, sizes: Floats) -> Floats:
    """(facilities, states). A model that does not know them takes its subjects to be followed alike."""
    name, fit, uncertainty = study.intake.facility, study.fitted.fit, study.fitted.uncertainty
    if uncertainty is not None and name in uncertainty.at_risk:
        return np.asarray(
            uncertainty.at_risk[name][fit.spec.transition_terms.factor(name).positions(study.codes)]
        )
    return np.outer(sizes * (fit.statistics.n_rows / fit.statistics.n_subjects - 1), fit.statistics.occupancy)


def _variances_in_a_block(slopes: Floats, events: Floats, rows: Floats, known: Bools) -> Floats:
    """`events` is each facility's information about its effect, from these rows at risk."""
    rows = np.maximum(rows, _EPSILON)
    expected = rows * max(events[known].sum(), _TINY) / rows[known].sum()
    variances = np.average(slopes[known], weights=rows[known]) ** 2 / np.maximum(expected, _TINY)
    return np.array([variances, variances * _ADDED_EVENTS / np.maximum(expected, _ADDED_EVENTS)])


def _against_the_average(variances: Floats) -> Floats:
    """The variances of independent terms, each less the mean of all."""
    n = len(variances)
    return np.asarray(variances * (1 - 2 / n) + variances.sum() / n**2)


def _own_variances(covariance: Covariance, gradients: sparse.csr_array) -> Floats:
    """What each facility's own block adds, apart from all that facilities share."""
    return replace(covariance, factor=covariance.factor[:, :0]).variances(gradients)
