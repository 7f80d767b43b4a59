import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from sklm import facility_scores, rank_facilities, standardized_outcomes
from sklm.exceptions import DataError, IdentificationWarning
from sklm.plots import plot_ellipses, plot_funnel, plot_outcomes, plot_ranking, plot_scores
from sklm.plots.names import short_names
from sklm.plots.verdicts import verdicts
from tests.plots.panels import AWKWARD, frame, made_up_scores, model
from tests.plots.reading import drawn, in_order, note, overlaps, points, row_names, words

PLOTS = [plot_scores, plot_ellipses, plot_ranking, plot_funnel]


@pytest.fixture(scope="module")
def scores():
    return facility_scores(model(), "home")


def test_scores_are_the_table(scores):
    ax = plot_scores(scores)
    assert in_order(points(ax)) == pytest.approx(in_order(scores.table[["improvement", "worsening"]]))
    for text in drawn(ax, "name"):
        assert tuple(text.xy) == tuple(scores.table.loc[text.get_text(), ["improvement", "worsening"]])
    assert sorted(words(ax, "name")) == sorted(scores.table.index)
    (corner,) = (text for text in ax.texts if text.get_text().startswith("4:"))
    assert corner.get_position() == (0.99, 0.01)


def test_ellipses_are_the_joint_regions(scores):
    table = scores.table.assign(correlation=0.6)
    outlines = [
        patch.get_xy()[:-1] for patch in drawn(plot_ellipses(replace(scores, table=table)), "ellipse")
    ]
    assert len(outlines) == len(table)
    for row in table.itertuples():
        centre, errors = [row.improvement, row.worsening], np.array([row.improvement_se, row.worsening_se])
        (outline,) = (own - centre for own in outlines if np.allclose((own.min(0) + own.max(0)) / 2, centre))
        precision = np.linalg.inv(np.outer(errors, errors) * [[1, 0.6], [0.6, 1]])
        assert (outline @ precision * outline).sum(axis=1) == pytest.approx(stats.chi2.ppf(0.95, 2))


def test_ranking_is_the_table(scores):
    ax, ranking = plot_ranking(model(), "home"), scores.ranking
    assert row_names(ax) == list(ranking.index)
    assert ax.yaxis_inverted()
    assert in_order(points(ax), 1)[:, 0] == pytest.approx(ranking["overall"].to_numpy())
    lines = [(a[1], a[0], b[0]) for group in drawn(ax, "intervals") for a, b in group.get_segments()]
    assert in_order(lines)[:, 1:] == pytest.approx(ranking[["overall_low", "overall_high"]].to_numpy())


def test_verdicts_differ_in_shape_as_well_as_colour(scores):
    assert dict(zip(scores.table.index, verdicts(scores), strict=True)) == dict.fromkeys(
        scores.table.index, 0
    ) | {"Good": 1, "Poor": -1}
    assert len({key.get_marker() for key in plot_ranking(scores).get_legend().legend_handles}) == 3


def test_least_worsening_comes_first(scores):
    assert row_names(plot_ranking(scores, score="worsening")) == list(
        scores.table["worsening"].sort_values().index
    )


def test_exit_score():
    found = facility_scores(model(exit_col="left"), "home")
    ax = plot_ranking(found, score=found.exits[0])
    assert row_names(ax)[0] == "Good"
    assert "Clearly higher" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_funnel_is_the_table(scores):
    ax, table = plot_funnel(scores), scores.table
    assert in_order(points(ax)) == pytest.approx(in_order(np.c_[1 / table["overall_se"], table["overall"]]))
    for line, z in zip(drawn(ax, "limit"), [1.96, -1.96, 3.09, -3.09], strict=True):
        assert line.get_xdata() * line.get_ydata() == pytest.approx(z, abs=1e-3)


def test_funnel_of_shrunken_scores_claims_no_control_limits():
    ax = plot_funnel(model(random_effects="home"))
    assert "not control limits" in note(ax)
    assert not any("control" in text.get_text() for text in ax.get_legend().get_texts())


def test_chance_alone_marks_nobody():
    noise = made_up_scores(500, spread=0)
    assert (noise.table["overall_p"] < 0.05).sum() > 10
    assert not verdicts(noise).any()


def test_shrunken_scores_share_one_chance_of_error():
    found = made_up_scores(500, random=True)
    doubt, named = stats.norm.sf(found.table["overall_z"].abs()), verdicts(found) != 0
    assert doubt[named].sum() <= 0.025 < doubt[named].sum() + doubt[~named].min()


def test_a_variance_at_zero_marks_nobody():
    found = made_up_scores(20, random=True)
    found.table["overall_se"] = 1e-8
    assert not verdicts(found).any()


@pytest.mark.parametrize("plot", PLOTS)
def test_infinite_scores_are_bounds_and_unknown_ones_are_counted(plot):
    found = made_up_scores(8)
    for name in ("improvement", "overall"):
        found.table.loc["F0", [name, f"{name}_low", f"{name}_high", f"{name}_se"]] = (
            -np.inf,
            -np.inf,
            -1.25,
            np.nan,
        )
        found.table.loc["F1", [name, f"{name}_low", f"{name}_high", f"{name}_se"]] = (
            np.nan,
            -np.inf,
            np.inf,
            np.nan,
        )
    ax, axis = plot(found), int(plot is plot_funnel)
    assert points(ax, "bound")[:, axis] == [-1.25]
    assert drawn(ax, "arrow")[0].get_position()[axis] < 0
    assert len(points(ax)) == 6
    assert "Not drawn: 1 facility" in note(ax) and "F1" in note(ax)


def test_without_standard_errors():
    with pytest.warns(IdentificationWarning):
        found = facility_scores(model(covariance=None), "home")
    for plot in (plot_ellipses, plot_ranking):
        assert "no standard errors" in note(plot(found))
    with pytest.raises(ValueError, match="needs standard errors"):
        plot_funnel(found)


@pytest.mark.parametrize(
    ("plot", "n"),
    [
        (plot_scores, 30),
        (plot_ranking, 60),
        (plot_ellipses, 200),
        (plot_ranking, 15_000),
        (plot_funnel, 15_000),
    ],
)
def test_crowds_are_all_drawn_and_no_labels_meet(plot, n):
    ax = plot(made_up_scores(n), highlight=["F7"])
    assert len(points(ax)) == n
    assert "F7" in words(ax, "name") + row_names(ax)
    assert not overlaps(ax, drawn(ax, "name"))
    assert not overlaps(ax, ax.get_yticklabels())


@pytest.mark.parametrize("plot", [plot_scores, plot_ranking])
def test_names_are_plain_text(plot):
    ax = plot(made_up_scores(AWKWARD))
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    shown = words(ax, "name") + row_names(ax)
    assert set(AWKWARD[:4]) <= set(shown)
    assert max(map(len, shown)) <= 28


def test_long_names_stay_distinct():
    names = [f"The Royal Residential Home at {place} for the Care of the Elderly" for place in ("Ash", "Elm")]
    first, second = short_names(names)
    assert "Ash" in first and "Elm" in second


def test_outcomes_are_the_table():
    outcomes = standardized_outcomes(model(exit_col="left"), "home", frame(True), n_draws=100)
    outcomes.loc["M1", "better":] = np.nan
    ax = plot_outcomes(outcomes)
    for column in ("better", "same", "worse", "gone"):
        widths = [bar.get_width() for bar in drawn(ax, column)]
        assert widths == pytest.approx(100 * outcomes.loc[row_names(ax), column].to_numpy())
    assert "M1" in note(ax)
    many = outcomes.dropna().sample(200, replace=True, random_state=0)
    assert points(plot_outcomes(many), "worse_or_gone")[:, 0] == pytest.approx(
        np.sort(100 * many["worse_or_gone"])
    )


@pytest.mark.parametrize("plot", PLOTS)
def test_given_axes_are_used(plot, scores):
    ax = Figure().add_subplot()
    assert plot(scores, ax=ax) is ax


def test_mistakes_are_named(scores):
    with pytest.raises(ValueError, match="Did you mean 'overall'"):
        plot_ranking(scores, score="overal")
    with pytest.raises(ValueError, match="Name the facility"):
        plot_ranking(model())
    with pytest.raises(DataError, match="Did you mean 'Good'"):
        plot_scores(scores, highlight="Goood")
    with pytest.raises(TypeError, match="facility_scores"):
        plot_scores(scores.table)
    with pytest.raises(TypeError, match="standardized_outcomes"):
        plot_outcomes(scores.table)


def test_a_ranking_is_drawn_per_100_with_its_own_verdicts():
    ranking = rank_facilities(model(), "home", frame())
    table, ax = ranking.ranking, plot_ranking(ranking)
    assert row_names(ax) == list(table.index)
    assert in_order(points(ax), 1)[:, 0] == pytest.approx(100 * table["difference"].to_numpy())
    assert sorted(len(marks.get_offsets()) for marks in drawn(ax, "points")) == sorted(
        table["verdict"].value_counts()
    )
    expected = np.column_stack([0.01 / table["test_se"], 100 * table["difference"]])
    assert in_order(points(plot_funnel(ranking))) == pytest.approx(in_order(expected))
    with pytest.raises(ValueError, match="only its net outcome"):
        plot_ranking(ranking, score="worsening")
