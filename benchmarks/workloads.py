"""Work that is timed in a process of its own: python -m benchmarks.workloads NAME ARGUMENT...

Each prints one line of JSON.
"""

import json
import statistics
import sys
import time
from typing import Any


def search(repeats: int) -> dict[str, Any]:
    """The paper's whole search, on two cores and on one in turn. The first run also starts the workers."""
    import sklm
    from benchmarks.common import case_table, cases, meets, quietly, timed

    frame, items = case_table("umbria-M10"), cases()["umbria-M10"]["params"]["item_cols"]
    selector = sklm.BICSelector(random_state=0)

    def run(n_jobs: int) -> Any:
        selector.set_params(n_jobs=n_jobs)
        return quietly(
            selector.fit, frame[["female", "age", "gap", "home"]], frame[items], groups=frame["patient"]
        )

    first, *turns = (timed(lambda n=n_jobs: run(n), 1)[0] for n_jobs in [2] + [1, 2] * repeats)
    one, two = statistics.median(turns[::2]), statistics.median(turns[1::2])
    names = ["umbria-k1", *(f"umbria-M1-k{k}" for k in range(2, 9)), *(f"umbria-M{m}" for m in range(2, 11))]
    met = all(map(meets, names, selector.results_["log_likelihood"])) and selector.n_parameters_ == 104
    return {
        "first": first,
        "seconds": two,
        "one_core": one,
        "log_likelihood": selector.log_likelihood_,
        "met": met,
    }


def homes(n_patients: int, n_homes: int, n_jobs: int) -> dict[str, Any]:
    """M2 with 7 states, every covariate, default starts, standard errors and every home's intervals."""
    import sklm
    from benchmarks.common import fit_homes, true_scores

    data = sklm.datasets.make_nursing_homes(n_patients, n_homes, random_state=0)
    settings = {"initial_covariates": None, "transition_covariates": None, "n_jobs": n_jobs}
    began = time.perf_counter()
    model = fit_homes(data, **settings, random_effects="home" if n_homes > 11 else None)
    table = sklm.facility_scores(model, "home").table
    seconds = time.perf_counter() - began
    covered = true_scores(data).between(table["overall_low"], table["overall_high"]).mean()
    # Simulated data have no reference maximum, so the fit must converge to near the true item probabilities.
    met = model.converged_ and (model.emissions_ - data.params.emissions).abs().max(axis=None) < 0.02
    return {
        "seconds": seconds,
        "log_likelihood": model.log_likelihood_,
        "met": bool(met),
        "covered": covered,
        "rows": len(data.y),
    }


def real_homes(n_patients: int = 0, n_homes: int = 0, has_assessors: int = 0) -> dict[str, Any]:
    """A default fit in continuous time and its ranking, on two cores. Without sizes, of the reference panel."""
    import pandas as pd

    import sklm
    from benchmarks.common import fit_real_homes, quietly, required_folder

    if n_patients:
        homes = sklm.datasets.make_real_homes(n_patients, n_homes, habits="plain", random_state=0)
        frame, truth = homes.frame, homes.truth
        del homes
    else:
        frame = pd.read_csv(required_folder() / "homes_mixed.csv")
        truth = pd.read_csv(required_folder() / "homes_mixed_truth.csv", index_col="home")
    began = time.perf_counter()
    model = fit_real_homes(
        frame, n_jobs=2, measurement=sklm.Measurement(assessors="home" if has_assessors else None)
    )
    table = quietly(sklm.rank_facilities, model, "home", frame, horizon=1).table
    return {
        "seconds": time.perf_counter() - began,
        "log_likelihood": model.log_likelihood_,
        "met": bool(model.converged_),
        "spearman": table["net"].corr(truth["net"], method="spearman"),
        "rows": len(frame),
    }


def first_fit() -> dict[str, Any]:
    """Everything from before the import to the end of a default fit of the paper's model."""
    began = time.perf_counter()
    import sklm.datasets
    import sklm.estimator.fixed
    from benchmarks.common import fit_homes

    imported = time.perf_counter()
    model = fit_homes(sklm.datasets.make_nursing_homes(random_state=0))
    return {
        "seconds": time.perf_counter() - began,
        "import": imported - began,
        "log_likelihood": model.log_likelihood_,
    }


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*map(int, sys.argv[2:]))))
