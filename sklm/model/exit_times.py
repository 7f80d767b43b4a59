"""Drawing the time and the reason of an exit that is known to fall within an interval."""

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.items.nominal import draw
from sklm.model.passage import Passage

_BISECTIONS = 44


def draw_exits(
    passage: Passage, matrices: Ints, states: Ints, spans: Floats, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """For people who begin these spans in these states: how long after each leaves, and the reason's position."""
    k, people = passage.n_states, np.arange(len(spans))

    def chances(times: Floats) -> Floats:
        return np.asarray(passage.chances(times, matrices)[people, states])

    wanted = rng.random(len(spans)) * chances(spans)[:, k:].sum(axis=1)
    low, high = np.zeros(len(spans)), spans
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_before = chances(middle)[:, k:].sum(axis=1) < wanted
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    densities = np.einsum("ns,nsr->nr", chances(high)[:, :k], passage.hazards[matrices])
    return high, draw(densities / densities.sum(axis=1, keepdims=True), rng)
