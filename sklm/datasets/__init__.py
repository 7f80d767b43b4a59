"""Panels to try sklm on: simulated nursing homes, and a real clinical trial."""

from sklm.datasets.nursing_homes import make_nursing_homes
from sklm.datasets.pbc import load_pbc

__all__ = ["load_pbc", "make_nursing_homes"]
