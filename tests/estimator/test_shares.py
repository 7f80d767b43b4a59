"""The shares who move and leave are of those in each state, whatever the covariates of the others."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sklm
from sklm.plots import plot_transitions


@pytest.fixture(scope="module")
def frame():
    """Those with a high `x` start in state 1, stay there, and are likelier to leave."""
    rng, rows = np.random.default_rng(0), []
    for subject, x in enumerate(rng.normal(size=600)):
        state = int(rng.random() < expit(3 * x))
        for t in range(4):
            leaves = rng.random() < expit(x - 2)
            rows.append((subject, t, x, state, int(leaves)))
            if leaves:
                break
            state = int(rng.random() < expit(2 * x + 2 * state - 1))
    return pd.DataFrame(rows, columns=["id", "t", "x", "state", "left"])


def fitted(frame, **params):
    return sklm.LMEstimator(
        2, transitions="full", state_col="state", group_col="id", time_col="t", initial_covariates=[],
        transition_covariates=["x"], tol=1e-14, **params,
    ).fit(frame)  # fmt: skip


def test_with_known_states_they_are_the_table_of_moves(frame, tmp_path):
    before = frame.groupby("id")["state"].shift()
    seen, model = pd.crosstab(before, frame["state"], normalize="index").to_numpy(), fitted(frame)
    np.testing.assert_allclose(model.transition_shares_, seen, atol=1e-6)
    assert model.average_transition_.loc[1, 1] < seen[1, 1] - 0.1
    sklm.save(model, tmp_path / "model.json")
    pd.testing.assert_frame_equal(
        sklm.load(tmp_path / "model.json").transition_shares_, model.transition_shares_
    )
    stays = [text.get_text() for text in plot_transitions(model).texts if text.get_gid() == "stay"]
    assert stays == [f"{share:.0%}" for share in seen.diagonal()]
    assert f"{seen[1, 1]:.3f}" in str(model.summary())
    change = (frame["state"] - before).dropna()
    assert (
        f"{(change < 0).mean():.0%} have improved and {(change > 0).mean():.0%} have worsened"
        in sklm.report(model, None, frame)
    )


def test_those_who_leave_are_of_those_in_the_state(frame):
    model = fitted(frame, exit_col="left", exit_covariates=["x"])
    seen = frame.groupby("state")["left"].mean()
    np.testing.assert_allclose(model.exit_shares_["exit"], seen, atol=1e-6)
    assert model.average_exit_.loc[1, "exit"] < seen[1] - 0.03


@pytest.mark.parametrize("transitions", ["M2", "full"])
def test_with_hidden_states_each_row_counts_by_its_posterior(frame, transitions):
    rng = np.random.default_rng(1)
    frame = frame.assign(**{item: frame["state"] ^ (rng.random(len(frame)) < 0.15) for item in "abc"})
    model = sklm.LMEstimator(
        2, transitions=transitions, item_cols=list("abc"), group_col="id", time_col="t", n_init=1,
        initial_covariates=["x"], transition_covariates=["x"],
    ).fit(frame)  # fmt: skip
    later = np.flatnonzero(frame["t"] > 0)
    before = np.asarray(model.predict_proba(frame))[later - 1]
    moves = np.einsum("ri,rij->ij", before, model.transition_matrices(frame.iloc[later]))
    np.testing.assert_allclose(model.transition_shares_, moves / moves.sum(axis=1, keepdims=True), atol=1e-9)


def test_the_report_does_not_count_a_blank_row_as_being_seen(frame):
    blank = frame.assign(state=frame["state"].mask((frame["t"] > 0) & (frame["id"] < 200)))
    page, once = sklm.report(fitted(blank), None, blank), (blank.groupby("id")["state"].count() == 1).mean()
    assert f"{once:.0%} were seen only once" in page
    assert f"Nothing was answered on {blank['state'].isna().sum()} occasions" in page
