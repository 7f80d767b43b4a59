"""How often default settings reach the best known maximum: python -m benchmarks.seeds [CASE ...]."""

import sys

from joblib import Parallel, delayed

from benchmarks.common import cases, fit_case, meets, print_table

SEEDS = range(20)


def reached(name: str, seed: int) -> float:
    return fit_case(name, random_state=seed, covariance=None).log_likelihood_


def main(names: list[str]) -> None:
    rows = []
    for name in names or cases():
        values = Parallel(-1)(delayed(reached)(name, seed) for seed in SEEDS)
        met, known = sum(meets(name, value) for value in values), cases()[name]["log_likelihood"]
        rows.append(
            [name, f"{met} of {len(SEEDS)}", f"{min(values) - known:+.3f}", f"{max(values) - known:+.3f}"]
        )
    print_table(["Case", "Seeds that meet it", "Worst, against the reference", "Best"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
