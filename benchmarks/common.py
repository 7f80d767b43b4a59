"""What the benchmarks share: the reference cases, timing, and tables."""

import json
import os
import platform
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

import sklm

NO_DATA = "set SKLM_REFERENCE_DATA to the folder that holds reference.json"
# The paper's final model.
M10: dict[str, Any] = {"initial_covariates": ["age", "home"], "transition_covariates": ["gap", "home"]}


def reference_folder() -> Path | None:
    folder = os.environ.get("SKLM_REFERENCE_DATA")
    return Path(folder) if folder else None


def required_folder() -> Path:
    folder = reference_folder()
    if folder is None:
        raise SystemExit(f"This benchmark needs the reference panels: {NO_DATA}.")
    return folder


@cache
def cases() -> dict[str, Any]:
    return {case["name"]: case for case in json.loads((required_folder() / "reference.json").read_text())}


def case_file(name: str) -> Path:
    return required_folder() / cases()[name]["file"]


@cache
def case_table(name: str) -> pd.DataFrame:
    return pd.read_csv(case_file(name))


def fit_case(name: str, **params: Any) -> sklm.LMEstimator:
    case, frame = cases()[name], case_table(name)
    weights = frame[case["sample_weight"]] if "sample_weight" in case else None
    return quietly(sklm.LMEstimator(**case["params"] | params).fit, frame, sample_weight=weights)


def meets(name: str, log_likelihood: float) -> bool:
    """The larger M1 models have coefficients at infinity, so their maxima are known less exactly."""
    case = cases()[name]
    allowance = 0.5 if name.startswith("umbria-M1-") and case["params"]["n_states"] >= 3 else 0.05
    return bool(log_likelihood >= case["log_likelihood"] - allowance)


def quietly(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*args, **kwargs)


def fit_homes(data: Any, **params: Any) -> sklm.LMEstimator:
    """The paper's final model on simulated homes."""
    model = sklm.M2Estimator(7, **{**M10, "random_state": 0} | params)
    return quietly(model.fit, data.X, data.y, groups=data.groups, time=data.time)


def fit_real_homes(frame: pd.DataFrame, **params: Any) -> sklm.LMEstimator:
    """M2 with seven states and deaths, in years of continuous time, on a table like that of `make_real_homes`."""
    # The release, which imports this module too, has no such name.
    from sklm.datasets.nursing_homes import ITEMS

    settings = {
        "group_col": "patient", "time_col": "day", "item_cols": ITEMS, "exit_col": "died", "random_effects": "home",
        "initial_covariates": ["age", "home"], "transition_covariates": ["age", "home"],
        "clock": sklm.ContinuousTime(365.25, "end_day"), "random_state": 0,
    }  # fmt: skip
    return quietly(sklm.M2Estimator(7, **settings | params).fit, frame)


def true_scores(data: Any, among: Any = slice(None)) -> pd.Series:
    """The simulated overall scores, against the unweighted average of the homes `among`."""
    overall = data.params.home_effects["improve"] - data.params.home_effects["worsen"]
    return overall - overall[among].mean()


def timed(function: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), result


def isolated(*arguments: object, folder: Path | None = None, **environment: str) -> dict[str, Any]:
    """Run a workload, and sample the resident memory of its process and its workers together."""
    command = [sys.executable, "-m", "benchmarks.workloads", *map(str, arguments)]
    # An installed package has its byte code.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    process, peak = psutil.Popen(command, stdout=subprocess.PIPE, cwd=folder, env=environment), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed.")
    return json.loads(process.stdout.readline()) | {"gigabytes": peak / 1e9}


def hardware() -> str:
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            name = line.partition(":")[2].strip()
    return f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, with the columns lined up."""
    cells = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
