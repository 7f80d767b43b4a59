"""How often default settings reach the best known maximum: python -m benchmarks.seeds [CASE ...]."""

import sys

from joblib import Parallel, delayed

from benchmarks import peer_cases
from benchmarks.common import cases, fit_case, meets, print_table, quietly, required_folder

SEEDS = range(20)


def reached(name: str, seed: int) -> tuple[bool, float]:
    """Whether a fit meets the reference, and how far above it it ends."""
    if name in cases():
        value = fit_case(name, random_state=seed, covariance=None).log_likelihood_
        return meets(name, value), value - cases()[name]["log_likelihood"]
    case = peer_cases.case(required_folder(), name)
    model = quietly(case.estimator(random_state=seed, covariance=None).fit, case.frame)
    return case.is_met_by(model), model.log_likelihood_ - case.reference["log_likelihood"]


def main(names: list[str]) -> None:
    rows = []
    for name in names or [*cases(), *peer_cases.NAMES]:
        met, gains = zip(*Parallel(-1)(delayed(reached)(name, seed) for seed in SEEDS), strict=True)
        rows.append([name, f"{sum(met)} of {len(SEEDS)}", f"{min(gains):+.3f}", f"{max(gains):+.3f}"])
    print_table(["Case", "Seeds that meet it", "Worst, against the reference", "Best"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
