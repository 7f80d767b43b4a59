"""Panels to try sklm on: a real clinical trial, real schools, a real survey, and simulated nursing homes."""

from sklm.datasets.help_study import load_help
from sklm.datasets.nursing_homes import make_nursing_homes
from sklm.datasets.pbc import load_pbc
from sklm.datasets.real_homes import make_real_homes
from sklm.datasets.schools import load_egsingle

__all__ = ["load_egsingle", "load_help", "load_pbc", "make_nursing_homes", "make_real_homes"]
