"""Carrying parameters from one model to another, as starting values."""

from sklm._typing import Floats
from sklm.model.assembly import Model


def transfer(source: Model, params: Floats, target: Model) -> Floats:
    """The nearest valid parameters in `target`: the very same model wherever `target` contains `source`."""
    adopted = target.adopt(source, params)
    if target.spec.monotone and not source.spec.monotone:
        return target.project(adopted, target.default())
    return target.project(adopted, adopted) if target.spec.constraints else adopted
