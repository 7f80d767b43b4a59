"""Standard errors against LMest's and against the bootstrap: python -m benchmarks.agreement."""

import pandas as pd

import sklm
from benchmarks.common import case_file, case_table, fit_case, print_table

CASE, N_REPLICATES = "psid-k2-covariates", 500


def main() -> None:
    model, folder = fit_case(CASE, random_state=0), case_file(CASE).parent
    ours, theirs = (
        model.coef_table(),
        pd.read_csv(folder / "psid_coefficients.csv", index_col=["block", "term"]),
    )
    expected = pd.read_csv(folder / "umbria_like_scores.csv", index_col="home")
    scores = sklm.facility_scores(fit_case("umbria-M10", random_state=0), "home").table
    differences = {
        "PSID estimates against LMest's": ours["estimate"] - theirs["estimate"],
        "PSID standard errors against LMest's, relative": ours["std_error"] / theirs["std_error"] - 1,
        "Facility scores and errors against an independent fit": (
            scores[expected.columns] - expected
        ).unstack(),
    }
    for kind in ("subjects", "parametric"):
        found = sklm.bootstrap(
            model, case_table(CASE), kind=kind, n_replicates=N_REPLICATES, n_jobs=-1, random_state=0
        )
        errors = found.coef_table()["std_error"]
        differences[f"PSID bootstrap ({kind}) against observed errors, relative"] = (
            errors / ours["std_error"] - 1
        )
    rows = [
        [name, f"{own.abs().median():.2g}", f"{own.abs().max(skipna=False):.2g}"]
        for name, own in differences.items()
    ]
    print_table(["Absolute difference", "Median", "Largest"], rows)


if __name__ == "__main__":
    main()
