"""Whether a wider item type would describe an item far better, as the negative binomial does spread-out counts."""

from dataclasses import replace

import numpy as np

from sklm._typing import Floats
from sklm.exceptions import MisfitWarning, warn
from sklm.fitting.fit import Fit
from sklm.fitting.workspace import Workspace
from sklm.messages import Message
from sklm.model.items import FAMILIES, Family

# A difference in BIC that counts as very strong evidence.
_DECISIVE = 10.0
_MOST_STEPS = 30


def flag_narrow_types(workspace: Workspace, fit: Fit) -> None:
    """The states are held as they are, so the gain is a lower bound on that of a refit."""
    wider = {family.relaxes: family for family in FAMILIES.values()}
    narrow = [(i, item) for i, item in enumerate(fit.spec.items) if item.kind in wider]
    if not narrow:
        return
    patterns, k = workspace.patterns(fit.model), fit.spec.n_states
    counts = patterns.shares(fit.model, fit.params) * patterns.weights[:, None]
    answers = patterns.answers
    better = {}
    for column, item in narrow:
        own = FAMILIES[item.kind]([item], k, False)
        rival = wider[item.kind]([replace(item, type=wider[item.kind])], k, False)
        gain = _best_fit(rival, answers[:, [column]], counts) - _best_fit(own, answers[:, [column]], counts)
        if 2 * gain - (rival.n_parameters - own.n_parameters) * np.log(fit.statistics.n_subjects) > _DECISIVE:
            better[item.name] = rival.kind
    if better:
        types = {item.name: item.kind for item in fit.spec.items} | better
        warn(Message("type_too_narrow", columns=list(better), types=types), MisfitWarning)


def _best_fit(family: Family, answers: Floats, counts: Floats) -> float:
    coded, logs = family.code(answers), np.empty(counts.shape)
    family.log_probabilities(family.fit([(coded, counts)], _MOST_STEPS), coded, logs)
    return float(np.vdot(counts, logs + family.constant(answers)[:, None]))
