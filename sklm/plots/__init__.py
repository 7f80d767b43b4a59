"""Figures of a fitted model. Each function takes `ax=` and returns the Axes. They need the extra `plot`."""

from sklm.plots.assessors import plot_assessors
from sklm.plots.flows import plot_flows
from sklm.plots.funnel import plot_funnel
from sklm.plots.outcomes import plot_outcomes
from sklm.plots.paths import plot_state_shares, plot_subject
from sklm.plots.plane import plot_ellipses, plot_scores
from sklm.plots.prevalence import plot_prevalence
from sklm.plots.ranking import plot_ranking
from sklm.plots.search import plot_selection
from sklm.plots.states import plot_states
from sklm.plots.transitions import plot_transitions

__all__ = [
    "plot_assessors",
    "plot_ellipses",
    "plot_flows",
    "plot_funnel",
    "plot_outcomes",
    "plot_prevalence",
    "plot_ranking",
    "plot_scores",
    "plot_selection",
    "plot_state_shares",
    "plot_states",
    "plot_subject",
    "plot_transitions",
]
