"""Coverage of the facility intervals in simulated panels of the paper's size: python -m benchmarks.coverage.

No panel is thrown away. A fixed-effect score is measured against the average of the panel's finite homes,
so the truth is too.
"""

import pandas as pd
from joblib import Parallel, delayed

import sklm
from benchmarks.common import fit_homes, print_table, quietly, true_scores

N_PANELS = 200
SETTINGS = {
    "fixed effects": {},
    "prior_scale=2.5": {"prior_scale": 2.5},
    "random effects": {"random_effects": "home"},
}


def one_panel(seed: int, params: dict[str, object]) -> pd.DataFrame:
    data = sklm.datasets.make_nursing_homes(random_state=seed)
    model = fit_homes(data, **params)
    table = quietly(sklm.facility_scores, model, "home").table
    truth = true_scores(data, table["finite"])
    rank = truth.rank(ascending=False).where(table["rank"].notna())
    return table[["finite"]].assign(
        panel=seed,
        converged=model.converged_,
        covered=truth.between(table["overall_low"], table["overall_high"]),
        rank_covered=rank.between(table["rank_low"].astype(float), table["rank_high"].astype(float)).where(
            rank.notna()
        ),
    )


def main() -> None:
    rows = []
    for name, params in SETTINGS.items():
        found = pd.concat(Parallel(-1)(delayed(one_panel)(seed, params) for seed in range(N_PANELS)))
        finite, infinite, panels = found[found["finite"]], found[~found["finite"]], found.groupby("panel")
        rows.append(
            [
                name,
                f"{panels['converged'].all().sum()} of {N_PANELS}",
                (~panels["finite"].all()).sum(),
                f"{finite['covered'].mean():.1%} of {len(finite):,}",
                f"{infinite['covered'].mean():.1%} of {len(infinite)}" if len(infinite) else "none",
                f"{found['rank_covered'].dropna().mean():.1%}",
            ]
        )
    print_table(
        ["Model", "Converged", "Panels with an infinite effect", "Finite scores", "Other scores", "Ranks"],
        rows,
    )


if __name__ == "__main__":
    main()
