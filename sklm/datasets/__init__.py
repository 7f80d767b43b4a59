"""Panels to try sklm on: simulated nursing homes, and a real clinical trial."""

from sklm.datasets.nursing_homes import make_nursing_homes
from sklm.datasets.pbc import load_pbc
from sklm.datasets.real_homes import make_real_homes

__all__ = ["load_pbc", "make_nursing_homes", "make_real_homes"]
