"""`sklm demo`: the paper's analysis, on homes simulated from its estimates."""

import shlex
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from sklm.cli import comparing, fit, results, staging
from sklm.cli.console import Console
from sklm.cli.figures import FIGURES, write_figures
from sklm.cli.parser import build_parser
from sklm.cli.plan import Plan
from sklm.cli.search import SCORING, Search, fit_selector
from sklm.cli.study import Study, read_study
from sklm.datasets import make_nursing_homes
from sklm.estimator.fitted import fitted_of
from sklm.io.tables import write_csv
from sklm.messages import Message
from sklm.selection.selector import BICSelector

TABLE = "nursing_homes.csv"
SEED = 0
N_PATIENTS = 1093
PAPER_SEARCH = Search(range(1, 11), ("M1", "M2"), drops_covariates=True)
_SIMULATED = "The data are simulated: no row is a real patient, and no home is a real home."


def run(options: Namespace, console: Console) -> None:
    out = Path(options.out).expanduser()
    fit.check_ready(out, (*fit.OUTPUTS, *FIGURES, TABLE), [])
    homes = make_nursing_homes(N_PATIENTS, random_state=SEED)
    flags = ["--id", "patient", "--time", "date", "--items", *homes.item_cols]
    flags += ["--covariates", "female", "age", "--gap", "--facility", "home"]
    settings = build_parser().parse_args(["fit", TABLE, *flags, f"--jobs={options.jobs}", "--out", "."])
    # Going through the file makes this the very job that a user can repeat.
    with tempfile.TemporaryDirectory() as scratch:
        write_csv(homes.frame, Path(scratch, TABLE))
        study = read_study(str(Path(scratch, TABLE)), Plan.of(settings, lambda name: True), {}, console)
    console.show(
        f"{_SIMULATED}\nSearching for a model of {N_PATIENTS:,} patients and {len(homes.frame):,} visits in "
        f"{homes.frame['home'].nunique()} nursing homes.\n"
    )
    selector = _search(study, settings, console)
    compared = comparing.compare(selector, study, settings, console)
    assert compared.ranking is not None and compared.scores is not None
    with staging.staged(out) as folder:
        write_csv(homes.frame, folder / TABLE)
        fit.write_outputs(folder, selector, study, compared, console, simulated=True)
        write_figures(folder, selector, study.frame, compared.scores, compared.ranking)
    console.show(results.overview(selector))
    console.show(f"\nOpen {out / 'report.html'}. The tables, the figures and the model are beside it.")
    console.show(
        f"To try the command:\n  {shlex.join(['sklm', 'fit', str(out / TABLE), *flags, '--out', 'results'])}"
    )
    console.show(f"\n{_SIMULATED}\n\n{compared.ranking.summary()}")


def _search(study: Study, settings: Namespace, console: Console) -> BICSelector:
    selector = fit_selector(study, PAPER_SEARCH, settings, console)
    if fitted_of(selector).fit.model.transitions.direction_blocks() is not None:
        return selector
    study.notes.append(Message("search_went_on", bic=selector.bic_))
    scoring = replace(PAPER_SEARCH, states=range(2, PAPER_SEARCH.states.stop), transitions=SCORING)
    return fit_selector(study, scoring, settings, console)
