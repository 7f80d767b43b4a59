"""`sklm fit`."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from sklm._optional import require
from sklm.cli import comparing, results, staging
from sklm.cli.console import Console
from sklm.cli.figures import FIGURES
from sklm.cli.parser import layout_of
from sklm.cli.plan import Plan
from sklm.cli.search import Search, fit_selector
from sklm.cli.study import Study, read_study
from sklm.cli.table import has_column
from sklm.estimator.directions import item_directions
from sklm.estimator.fitted import fitted_of
from sklm.io.saving import save
from sklm.io.tables import write_csv
from sklm.messages import Message
from sklm.selection.selector import BICSelector

OUTPUTS = ("report.html", "states.csv", *comparing.TABLES, "selection.csv", "model.json")


def run(options: Namespace, console: Console) -> None:
    plan = Plan.of(options, partial(has_column, options.file, layout_of(options)))
    search, out = Search.of(options, plan), Path(options.out).expanduser()
    check_ready(out, (*OUTPUTS, *map(staging.previous, comparing.TABLES)), [options.file])
    study = read_study(options.file, plan, layout_of(options), console)
    comparing.check_options(study, options)
    if console.shows_progress:
        # Someone who is watching can stop a long fit that began from a wrong assumption.
        for note in study.notes:
            console.note(note)
    selector = fit_selector(study, search, options, console)
    for message in selector.notes_:
        # In Python, dropping covariates is asked for. Here it is the default, and the user has named each one.
        if message.kind in ("search_dropped", "one_state_has_no_covariates"):
            console.warn(message)
    compared = comparing.compare(selector, study, options, console)
    stale = [name for name in comparing.TABLES if name not in compared.tables and (out / name).exists()]
    with staging.staged(out, stale) as folder:
        write_outputs(folder, selector, study, compared, console)
    for name in stale:
        console.warn(Message("earlier_output", name=name, now=staging.previous(name)))
    if figures := [name for name in FIGURES if (out / name).exists()]:
        console.warn(Message("earlier_figures", folder=str(out), names=figures))
    console.show(results.overview(selector))
    for outcome in compared.outcomes:
        console.show(f"\n{outcome.summary()}")
    if compared.habits is not None:
        console.show(f"\n{compared.habits.summary()}")
    if compared.ranking is not None:
        console.show(f"\n{compared.ranking.summary()}")
    console.show(f"\nOpen {out / 'report.html'}. The tables and the model are beside it.")


def check_ready(out: Path, names: tuple[str, ...], inputs: list[str]) -> None:
    """Fail before the fit for whatever would keep its results from being written."""
    staging.check_folder(out)
    staging.check_targets(out, names, inputs)
    for module in ("jinja2", "matplotlib"):
        require(module, "report")


def write_outputs(
    folder: Path,
    selector: BICSelector,
    study: Study,
    compared: comparing.Compared,
    console: Console,
    simulated: bool = False,
) -> None:
    from sklm.reporting import report

    plan, frame = study.plan, study.frame
    for name, table in compared.tables.items():
        write_csv(table, folder / name)
    keys = frame[[*plan.keys, *([plan.time] if plan.time else [])]]
    write_csv(results.states_table(keys, selector.best_estimator_, {"X": frame}), folder / "states.csv")
    write_csv(results.selection_table(selector), folder / "selection.csv")
    save(selector, folder / "model.json")
    report(
        selector,
        folder / "report.html",
        frame,
        sample_weight=study.weights,
        facility=plan.facility,
        **compared.options,
        data_notes=study.notes,
        wording=console.wording,
        simulated=simulated,
    )
    for note in (*study.notes, *item_directions(fitted_of(selector)), *selector.notes_):
        console.note(note)
