"""The speed table: make bench, or python -m benchmarks.speed [PART ...]."""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

import sklm
from benchmarks import against_peers, against_release, reading
from benchmarks.common import (
    NO_DATA,
    fit_homes,
    hardware,
    isolated,
    print_table,
    quietly,
    reference_folder,
    timed,
)
from benchmarks.rows import HEADER, Row, seconds_text
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.fitting.workers import Workers
from sklm.model.estep import Tables
from sklm.model.recursions import forward_backward, unrolling
from sklm.panel.inputs import Inputs


def _row(work: str, run: dict[str, Any], result: str, target: str, met: bool) -> Row:
    reached = f"{run['log_likelihood']:,.3f}"
    return Row(work, run["seconds"], result, target, met and run.get("met", True), reached, run["gigabytes"])


def large(repeats: int) -> Iterator[Row]:
    two, one, tenth = (
        isolated("homes", *sizes) for sizes in ((1_000_000, 11, 2), (1_000_000, 11, 1), (100_000, 11, 2))
    )
    met = two["seconds"] <= 120 and two["gigabytes"] <= 3
    yield _row("1,000,000 patients, 11 homes, two cores", two, f"{two['rows']:,} rows", "≤ 120 s, 3 GB", met)
    ratio = one["seconds"] / two["seconds"]
    yield _row("The same on one core", one, f"two cores are {ratio:.2f} × faster", "≥ 1.7 ×", ratio >= 1.7)
    longer, larger = two["seconds"] / tenth["seconds"], two["gigabytes"] / tenth["gigabytes"]
    result = f"ten times the rows: {longer:.1f} × the time, {larger:.1f} × the memory"
    yield _row("100,000 patients, two cores", tenth, result, "≤ 11 ×", max(longer, larger) <= 11)


def fixed_homes(repeats: int) -> Iterator[Row]:
    run = isolated("homes", 1_000_000, 15_000, 2, 1)
    work, result = (
        "1,000,000 patients, 15,000 homes, fixed effects with a prior",
        f"intervals cover {run['covered']:.1%}",
    )
    yield _row(work, run, result, "≤ 4 GB", run["gigabytes"] <= 4)


def mixed_homes(repeats: int) -> Iterator[Row]:
    for has_assessors, work, seconds, spearman in (
        (0, "`homes_mixed.csv` in continuous time", 60, 0.77),
        (1, "The same with assessors", 180, 0.83),
    ):
        run = isolated("real_homes", 0, 0, has_assessors)
        met = run["seconds"] <= seconds and run["spearman"] >= spearman
        yield _row(work, run, f"Spearman {run['spearman']:.3f}", f"≤ {seconds} s, ≥ {spearman}", met)


def continuous_country(repeats: int) -> Iterator[Row]:
    whole, tenth = isolated("real_homes", 1_000_000, 15_000), isolated("real_homes", 100_000, 1_500)
    work, result = "1,000,000 patients, 15,000 homes, continuous time", f"{whole['rows']:,} rows"
    yield _row(work, whole, result, "≤ 600 s, 4 GB", whole["seconds"] <= 600 and whole["gigabytes"] <= 4)
    longer = whole["seconds"] / tenth["seconds"]
    yield _row(
        "A tenth of both", tenth, f"ten times the rows: {longer:.1f} × the time", "≤ 11 ×", longer <= 11
    )


def first(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (isolated("first_fit", NUMBA_CACHE_DIR=cache) for _ in range(1 + repeats))
    later = sorted(warm, key=lambda run: run["seconds"])[len(warm) // 2]
    for work, run, limit in (
        ("First fit after installing", cold, 20),
        ("First fit in a later process", later, 3),
    ):
        yield _row(
            work,
            run,
            f"{seconds_text(run['import'])} of it is imports",
            f"≤ {limit} s",
            run["seconds"] <= limit,
        )


def floor(repeats: int) -> Iterator[Row]:
    """An EM iteration beside the recursions alone, on the same chunks."""
    data = sklm.datasets.make_nursing_homes(20_000, random_state=0)
    model = fit_homes(data, initial_covariates=None, transition_covariates=None, n_init=4, covariance=None)
    fit, bare = fitted_of(model).fit, []
    with Workers(panel_of(model, Inputs.gather(data.X, data.y, data.groups, data.time)), 1) as workers:
        likelihood = workers.likelihood(fit.model)
        whole = timed(lambda: likelihood.evaluate(fit.params).step, 10 * repeats)[0] / len(data.y)
        for chunk in likelihood.chunks:
            tables = Tables.compute(fit.model, fit.params, chunk)
            evidence = tables.evidence.product()
            outputs = np.empty(len(chunk.weights)), np.empty((chunk.n_rows, 7))
            counts = map(np.zeros_like, (tables.initial.values, tables.transition.values, evidence.values))
            arguments = (
                unrolling(7, chunk.n_panel_rows),
                chunk.offsets,
                chunk.weights,
                *tables.chain(),
                evidence.values,
                evidence.index,
                *outputs,
                *counts,
                np.empty(chunk.n_rows),
            )
            bare.append(timed(lambda a=arguments: forward_backward(*a), 10 * repeats)[0] / chunk.n_rows)
    result = f"{whole * 1e9:.0f} ns, of which the recursions alone take {statistics.mean(bare) * 1e9:.0f} ns"
    yield Row("One row of an EM iteration, M2, k = 7", None, result)


PARTS = {
    "peers": against_peers.whole_fits,
    "msm": against_peers.msm_fits,
    "classes": against_peers.class_fits,
    "iterations": lambda repeats: against_peers.iterations(),
    "floor": floor,
    "search": against_release.search,
    "readme": against_release.readme,
    "schools": against_release.schools,
    "large": large,
    "country": against_release.country,
    "report": against_release.report,
    "fixed": fixed_homes,
    "mixed": mixed_homes,
    "continuous": continuous_country,
    "first": first,
    "reading": reading.csv_files,
}
NEED_DATA = ("peers", "msm", "classes", "iterations", "search", "mixed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median (default 3)")
    options, rows = parser.parse_args(), []
    if set(options.parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    # Compile first, so that no other row pays for it.
    data = sklm.datasets.make_nursing_homes(random_state=0)
    for k in (2, 3, 7):
        quietly(sklm.M2Estimator(k, n_init=1).fit, data.X, data.y, groups=data.groups)
    before = psutil.cpu_times()
    for name in options.parts or PARTS:
        print(f"Running {name} ...", file=sys.stderr)
        if name in NEED_DATA and reference_folder() is None:
            rows.append(Row(name, None, f"skipped: {NO_DATA}"))
        else:
            rows += PARTS[name](options.repeats)
    print_table(HEADER, [row.cells() for row in rows])
    print(f"\n{hardware()}, {psutil.virtual_memory().total / 2**30:.0f} GiB of memory.")
    used, stolen = (
        getattr(psutil.cpu_times(), key, 0) - getattr(before, key, 0) for key in ("user", "steal")
    )
    print(f"Other guests of this machine's host took {stolen / (used + stolen):.0%} of the processor time.")


if __name__ == "__main__":
    main()
