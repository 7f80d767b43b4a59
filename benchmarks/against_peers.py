"""Rows of the speed table that set sklm against another package, on one thread."""

import os
import shutil
import statistics
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sklm
from benchmarks import peer_cases
from benchmarks.common import case_file, case_table, cases, fit_case, meets, quietly, required_folder, timed
from benchmarks.rows import Row, seconds_text
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.fitting.em import run_briefly
from sklm.fitting.workers import Workers
from sklm.panel.inputs import Inputs

R_CASES = {
    "psid-k2-covariates": "LMest",
    "full-psid-k3-covariates": "LMest",
    "full-srhs-k3-covariates": "LMest",
    "full-umbria-k3": "depmixS4",
}
MSM_TARGETS = {"cav-death": 20, "pbc-ct": 100, "pbc-ct-death": 100, "pbc-ct-death-age": 100}
_ITERATIONS = 20
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def _has_r(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True, check=False).returncode
    )


def _run_r(script: str, *arguments: object) -> tuple[float, float, str]:
    """The seconds, the log-likelihood and the package's version."""
    command = ["Rscript", Path(__file__).parent / "peers" / script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | _ONE_THREAD)
    seconds, value, version = done.stdout.split()[-3:]
    return float(seconds), float(value), version


def _in_turns(
    fits: dict[str, tuple[Callable[[], sklm.LMEstimator], int]],
    is_met_by: Callable[[sklm.LMEstimator], bool],
    package: str,
    r_call: list[object],
    repeats: int,
) -> Iterator[Row]:
    """A row for each of the `fits`, with its target. They and the peer take turns, so that all meet the same noise."""
    ours, theirs = {work: [] for work in fits}, []
    for _ in range(repeats):
        for work, (fit, _) in fits.items():
            ours[work].append(timed(fit, 5))
        theirs += [_run_r(*r_call)] if _has_r(package) else []
    for work, (_, target) in fits.items():
        seconds, model = statistics.median(run[0] for run in ours[work]), ours[work][0][1]
        met = is_met_by(model)
        reached = f"{model.log_likelihood_:,.3f}{'' if met else ' (BELOW the reference)'}"
        if not theirs:
            yield Row(work, seconds, f"skipped: R has no {package}", f"≥ {target} ×", None, reached)
            continue
        peer, (_, value, version) = statistics.median(run[0] for run in theirs), theirs[0]
        result = f"{peer / seconds:.0f} × {package} {version} ({seconds_text(peer)})"
        met = met and peer / seconds >= target
        yield Row(work, seconds, result, f"≥ {target} ×", met, f"{reached} (peer {value:,.3f})")


def whole_fits(repeats: int) -> Iterator[Row]:
    """One start and no standard errors; and against LMest's one start, the default job too."""
    for name, package in R_CASES.items():
        params = cases()[name]["params"]
        lists = [
            "+".join(params[key]) for key in ("item_cols", "initial_covariates", "transition_covariates")
        ]
        roles = [params[key] for key in ("n_states", "group_col", "time_col")]
        fits = {
            f"`{name}`": (
                partial(fit_case, name, n_init=1, covariance=None),
                150 if package == "LMest" else 50,
            )
        }
        if package == "LMest":
            fits["The same with default starts and errors"] = partial(fit_case, name, random_state=0), 40
        yield from _in_turns(
            fits,
            lambda model, name=name: meets(name, model.log_likelihood_),
            package,
            ["fit.R", package, case_file(name), *roles, *lists],
            repeats,
        )


def msm_fits(repeats: int) -> Iterator[Row]:
    """One start, with standard errors."""
    for name, target in MSM_TARGETS.items():
        case = peer_cases.case(required_folder(), name)
        fit = partial(quietly, case.estimator(n_init=1).fit, case.frame)
        yield from _in_turns(
            {f"`{name}`": (fit, target)}, case.is_met_by, "msm", ["msm.R", name, case.file], repeats
        )


def class_fits(repeats: int) -> Iterator[Row]:
    """One start and no standard errors."""
    case = peer_cases.case(required_folder(), "criminal-mixed")
    fit = partial(quietly, case.estimator(n_init=1, covariance=None).fit, case.frame)
    yield from _in_turns(
        {"`criminal-mixed`": (fit, 50)}, case.is_met_by, "LMest", ["mixed.R", case.file], repeats
    )


def iterations() -> Iterator[Row]:
    rlms = case_table("full-rlms-k3").sort_values(["id", "time"])
    rng = np.random.default_rng(0)
    states = np.cumsum(rng.integers(1, 5, 120_000) * (rng.random(120_000) < 0.2)) % 5
    series = pd.DataFrame(
        {"id": 0, "value": np.where(rng.random(120_000) < 0.6, states, rng.integers(5, size=120_000))}
    )
    for work, frame, k, target in (
        ("`rlms.csv`, k = 3", rlms, 3, 50),
        ("one series of 120,000 rows, k = 5", series, 5, 3),
    ):
        yield _iteration_row(f"One EM iteration: {work}", frame, k, target)


def _iteration_row(work: str, frame: pd.DataFrame, k: int, target: int) -> Row:
    """The mean over a short run on prepared data. For sklm it includes the acceleration and any rejected step."""
    answers = (frame["value"] - frame["value"].min()).to_numpy()[:, None]
    lengths = frame.groupby("id").size().to_numpy()
    settings = {"transitions": "full", "initial": "multinomial", "item_types": "nominal", "monotone": False}

    model = sklm.LMEstimator(k, **settings, n_init=1, max_iter=1, covariance=None)
    fit = fitted_of(quietly(model.fit, None, answers, groups=frame["id"])).fit
    with Workers(panel_of(model, Inputs.gather(None, answers, frame["id"], None)), 1) as workers:
        likelihood = workers.likelihood(fit.model)

        def ours() -> float:
            seconds, run = timed(lambda: run_briefly(likelihood, fit.params, _ITERATIONS), 3)
            return seconds / len(run.history)

        try:
            import hmmlearn.hmm
        except ImportError:
            return Row(work, ours(), "skipped: hmmlearn is not installed", f"≥ {target} ×", None)
        options = {"n_iter": _ITERATIONS, "tol": -np.inf, "random_state": 0, "implementation": "scaling"}

        def theirs() -> float:
            return (
                timed(lambda: hmmlearn.hmm.CategoricalHMM(k, **options).fit(answers, lengths), 1)[0]
                / _ITERATIONS
            )

        seconds, peer = np.median([(ours(), theirs()) for _ in range(7)], axis=0)
    result = f"{peer / seconds:.1f} × hmmlearn {hmmlearn.__version__} ({seconds_text(peer)})"
    return Row(work, seconds, result, f"≥ {target} ×", peer / seconds >= target)
