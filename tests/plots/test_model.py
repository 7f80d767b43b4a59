import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest

import sklm
from sklm.exceptions import DataError
from sklm.plots import plot_selection, plot_state_shares, plot_states, plot_subject, plot_transitions
from sklm.plots.canvas import percent
from tests.panels import estimator, standard
from tests.plots.panels import fit, frame, mixed, model, selector
from tests.plots.reading import drawn, in_order, note, overlaps, points, row_names, words


def test_states_are_the_emissions():
    before = matplotlib.rcParams.copy()
    ax = plot_states(model())
    assert words(ax, "cell") == [percent(p) for p in model().emissions_.T.to_numpy().ravel()]
    assert all(matplotlib.rcParams[key] == before[key] for key in before if key != "backend")


@pytest.mark.parametrize("k", [1, 3])
def test_states_of_every_item_type(k):
    fitted = mixed(k)[0]
    ax = plot_states(fitted)
    cells = dict(zip(row_names(ax), np.reshape(words(ax, "cell"), (-1, k)), strict=True))
    assert len(cells) == 1 + 3 + 1 + 1 + 3
    for row, column in (("b = 2", "b[2]"), ("$e_ = <i>", "$e_[<i>]")):
        assert list(cells[row]) == [percent(p) for p in fitted.emissions_[column]]
    for row, column in (("c (mean ± sd)", "c[mean]"), ("d (mean count)", "d")):
        shown = [float(cell.split()[0]) for cell in cells[row]]
        assert shown == pytest.approx(fitted.emissions_[column].to_numpy(), abs=0.5)
    assert not overlaps(ax, drawn(ax, "cell"))


def test_selection_is_the_results():
    ax, results = plot_selection(selector()), selector().results_
    assert in_order(points(ax), 1)[:, 0] == pytest.approx((results["bic"] - selector().best_bic_).to_numpy())
    assert row_names(ax)[:2] == ["1 state", "2 states, M2"]
    with pytest.raises(TypeError, match="BICSelector"):
        plot_selection(model())


def test_transitions_and_exits_are_the_shares():
    fitted = model(exit_col="left")
    ax, chances = plot_transitions(fitted), fitted.transition_shares_.to_numpy()
    for c, d in [(0, 1), (1, 0), (1, 2), (2, 1)]:
        assert words(ax, f"{c}->{d}") == [percent(chances[c, d])]
    assert words(ax, "stay") == [percent(p) for p in np.diag(chances)]
    assert words(ax, "exit") == [percent(p) for p in fitted.exit_shares_.iloc[:, 0]]


def test_masked_moves_are_not_drawn():
    ax = plot_transitions(fit(frame(), transitions=np.triu(np.ones((3, 3), bool))), min_probability=0)
    assert {text.get_gid() for text in ax.texts if "->" in str(text.get_gid())} == {"0->1", "0->2", "1->2"}


def test_a_full_chain_of_ten_stays_legible():
    plain = {"transition_covariates": [], "initial_covariates": [], "covariance": None, "max_iter": 3}
    fitted = fit(frame(), 10, transitions="full", **plain)
    ax = plot_transitions(fitted, min_probability=0)
    assert sum("->" in str(text.get_gid()) for text in ax.texts) == 90
    assert not overlaps(ax, ax.texts)
    assert "72 of the longer moves" in note(plot_transitions(fitted, min_probability=1))


def test_one_state_has_no_moves():
    assert words(plot_transitions(mixed(1)[0]), "stay") == ["100%"]


def test_shares_are_mean_posteriors_of_those_who_remain():
    fitted, data = model(exit_col="left"), frame(True)
    ax, occasion = plot_state_shares(fitted, data), data.groupby("id").cumcount().to_numpy()
    posterior = fitted.predict_proba(data)
    for state in range(3):
        band = drawn(ax, f"state {state}")[0].get_data()
        expected = [100 * posterior[occasion == t, state].mean() for t in range(6)]
        assert band.values - band.baseline == pytest.approx(expected)
    remaining = np.bincount(occasion)
    assert [int(tick.get_text().split()[1]) for tick in ax.get_xticklabels()] == list(remaining)
    assert "after 2" in note(plot_state_shares(fitted, data, min_subjects=remaining[1]))


def test_blank_rows_after_the_last_answer_are_not_counted_as_observed():
    fitted, data = model(), frame()
    is_gone = (data.groupby("id").cumcount() >= 2) & (data["id"] < "PERSON0050")
    blank = data.assign(**{item: data[item].mask(is_gone) for item in fitted.item_cols})
    padded, cut = (plot_state_shares(fitted, table) for table in (blank, data[~is_gone]))
    assert is_gone.any() and str(padded.get_xticklabels()) == str(cut.get_xticklabels())
    assert drawn(padded, "state 0")[0].get_data().values == pytest.approx(
        drawn(cut, "state 0")[0].get_data().values
    )


def test_with_exits_a_blank_row_counts_as_someone_who_stayed():
    fitted, data = model(exit_col="left"), frame(True)
    occasion, leavers = data.groupby("id").cumcount(), data.loc[data["left"].isin(fitted.exit_reasons_), "id"]
    is_blank = (occasion >= 2) & ~data["id"].isin(leavers)
    blank = data.assign(**{item: data[item].mask(is_blank) for item in fitted.item_cols})
    ticks = plot_state_shares(fitted, blank).get_xticklabels()
    assert is_blank.any()
    assert [int(tick.get_text().split()[1]) for tick in ticks] == list(np.bincount(occasion))


def test_subject_is_their_posterior():
    data = frame()
    ax, own = plot_subject(model(), "PERSON0007", data), data["id"] == "PERSON0007"
    assert (
        pytest.approx(model().predict_proba(data)[own]) == np.asarray(drawn(ax, "posterior")[0].get_array()).T
    )
    assert list(ax.lines[0].get_ydata()) == list(model().predict(data, method="viterbi")[own])
    with pytest.raises(DataError, match="no subject 'nobody'"):
        plot_subject(model(), "nobody", data)


def test_importing_needs_no_extra():
    code = "import sys, sklm.plots, sklm.reporting; assert not {'matplotlib', 'jinja2'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_flows_add_up_to_the_states_and_keep_the_expected_moves():
    frame = standard()
    model = estimator(initial_covariates=[], transition_covariates=[]).fit(frame)
    ax = sklm.plots.plot_flows(model, frame, n_occasions=3)
    bars = [
        [bar.get_height() for bar in ax.patches if bar.get_gid() == f"state {state}"] for state in range(2)
    ]
    expected = pd.DataFrame(model.predict_proba(frame)).groupby(frame["t"]).sum().head(3) / 300
    np.testing.assert_allclose(np.transpose(bars), expected)
    assert [own.get_gid() for own in ax.collections] == ["0->0", "0->1", "1->0", "1->1"] * 2
    padded = frame.set_index(["id", "t"]).unstack().stack().reset_index()
    labels = [
        [tick.get_text() for tick in own.get_xticklabels()]
        for own in (ax, sklm.plots.plot_flows(model, padded, n_occasions=3))
    ]
    assert len(padded) > len(frame) and labels[0] == labels[1]
