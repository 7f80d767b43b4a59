"""Random against fixed effects, with 200 simulated homes of 20 to 115 patients: python -m benchmarks.random_effects."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sklm
from benchmarks.common import fit_homes, print_table, quietly, true_scores

N_PANELS, N_HOMES, N_PATIENTS = 20, 200, 13_500


def one_panel(seed: int) -> dict[str, float]:
    data = sklm.datasets.make_nursing_homes(N_PATIENTS, N_HOMES, random_state=seed)
    model = fit_homes(data, random_effects="home")
    shrunken, truth = sklm.facility_scores(model, "home").table, true_scores(data)
    fixed = quietly(sklm.facility_scores, fit_homes(data), "home").table
    with_prior = sklm.facility_scores(fit_homes(data, prior_scale=2.5), "home").table
    finite, rank = fixed["finite"], truth.rank(ascending=False)
    # Fixed effects are compared where they exist, and both against the average of those homes.
    among_finite = true_scores(data, finite)[finite]
    recentred = shrunken["overall"][finite] - shrunken["overall"][finite].mean()
    ratios = np.sqrt(np.diag(model.random_covariance_) / np.diag(data.params.home_covariance))
    return {
        "Converged": model.converged_,
        "Smallest home": shrunken["n_subjects"].min(),
        "Largest home": shrunken["n_subjects"].max(),
        **{
            f"Standard deviation over the true one: {b}": r
            for b, r in zip(model.random_effects_, ratios, strict=True)
        },
        "Mean absolute relative error of the three": np.abs(ratios - 1).mean(),
        "Coverage of 95% score intervals": truth.between(
            shrunken["overall_low"], shrunken["overall_high"]
        ).mean(),
        "Coverage of 95% rank intervals": rank.between(shrunken["rank_low"], shrunken["rank_high"]).mean(),
        "Homes with finite fixed effects": finite.mean(),
        "Squared error on those homes: random": ((recentred - among_finite) ** 2).mean(),
        "Squared error on those homes: fixed": ((fixed["overall"][finite] - among_finite) ** 2).mean(),
        "Squared error on all homes: random": ((shrunken["overall"] - truth) ** 2).mean(),
        "Squared error on all homes: fixed with prior_scale=2.5": (
            (with_prior["overall"] - truth) ** 2
        ).mean(),
    }


def main() -> None:
    found = pd.DataFrame(Parallel(-1)(delayed(one_panel)(seed) for seed in range(N_PANELS))).astype(float)
    rows = [[name, f"{own.mean():.3f}", f"{own.min():.3f} to {own.max():.3f}"] for name, own in found.items()]
    print_table(["Figure", f"Mean of {N_PANELS} panels", "Range"], rows)


if __name__ == "__main__":
    main()
