"""Put the sections together, and write the page."""

import os
import uuid
import warnings
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from sklm._optional import require
from sklm._typing import Table
from sklm._version import __version__
from sklm.distal.several import all_outcomes
from sklm.estimator.settings import check_count
from sklm.exceptions import collect_notes, message_of
from sklm.limits import MIN_CELL
from sklm.messages import PYTHON, Message, Wording
from sklm.ranking.ranking import Standardize
from sklm.reporting.assessments import assessors_section
from sklm.reporting.background import data_section, model_section, states_section
from sklm.reporting.blocks import Block, Bullets, Paragraph, Section
from sklm.reporting.effects import effects_section
from sklm.reporting.evidence import Evidence, gather
from sklm.reporting.facilities import facilities_section
from sklm.reporting.findings import findings
from sklm.reporting.privacy import Redaction, small_cells
from sklm.reporting.subjects import outcomes_section, subjects_section
from sklm.reporting.wording import count
from sklm.selection.selector import winner_of


def report(
    model: Any,
    path: str | os.PathLike[str] | None = None,
    X: Table = None,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    facility: str | int | None = None,
    horizon: float | None = None,
    bad_exits: Any = None,
    standardize: Standardize = "direct",
    at: Mapping[str, Any] | None = None,
    outcomes: Any = (),
    outcome_occasion: int | None = None,
    min_cell: int = MIN_CELL,
    title: str | None = None,
    data_notes: Iterable[str] = (),
    simulated: bool = False,
    wording: Wording = PYTHON,
) -> str:
    """One self-contained HTML page that opens with the findings in plain words. It lists no subject.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    path : str or path-like, optional
        Where to write the page. An existing file is replaced only once the new one is complete.
    X, y, groups, time, sample_weight : optional
        As for `LMEstimator.fit`. With data, the ranking is for their subjects and not for a typical one, and
        the page adds the states over time, a check of fit, and a screen for facilities that assess differently.
    facility : str, optional
        The column to compare, by default that of `random_effects`. If it gives no ranking, the page says why.
    horizon, bad_exits, standardize, at
        As for `rank_facilities`.
    outcomes : list of columns of X, or DataFrame with the same rows, optional
        Other variables, to give in each state and class.
    outcome_occasion : int, optional
        As `occasion` for `distal_outcomes`.
    min_cell : int, default=11
        The page gives no figure or warning about a facility or level with fewer subjects, and says how many it
        held back. Such a facility is in neither the average nor the ranks.
    title : str, optional
        The page's heading.
    data_notes : list of str
        Sentences about how the data were read.
    simulated : bool, default=False
        Say at the top that the data are simulated.
    wording : optional
        How remedies are put. The default names Python's parameters; the command passes its own, with flags.

    Returns
    -------
    str
        The HTML. Warnings raised while it is built are listed in it, after the model's `notes_`.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> page = sklm.report(model, "report.html", **data, title="Cirrhosis")
    >>> "Findings" in page
    True
    """
    jinja2 = require("jinja2", "report")
    require("matplotlib", "report")
    data = {"X": X, "y": y, "groups": groups, "time": time, "sample_weight": sample_weight}
    check_count("min_cell", min_cell, 0)
    options = {"horizon": horizon, "bad_exits": bad_exits, "standardize": standardize, "at": at}
    estimator = winner_of(model)
    redact = Redaction(small_cells(estimator, min_cell))
    reading = [data_notes] if isinstance(data_notes, str) else list(data_notes)
    reading += [note for note in estimator.notes_ if note.is_about_table]
    with collect_notes() as noted, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        # The browser draws the figures' text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        distal = all_outcomes(estimator, outcomes, data, outcome_occasion)
        evidence = gather(model, data, facility, options, distal, min_cell, wording)
        sections = _sections(evidence, [wording.say(note) for note in map(redact, reading) if note])
    said = [*estimator.notes_, *noted, *(message_of(warning.message) for warning in raised)]
    kept = [redact(note) for note in dict.fromkeys(said) if not note.is_about_table]
    notes = [wording.say(note) for note in kept if note]
    sections.append(Section("warnings", "Warnings", _warnings(notes, len(kept) - len(notes), min_cell)))

    files = resources.files("sklm.reporting")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page: str = environment.from_string(files.joinpath("page.html").read_text("utf-8")).render(
        title=title or ("How the facilities compare" if evidence.standing else "How subjects fare over time"),
        style=files.joinpath("page.css").read_text("utf-8"),
        sections=sections,
        n_warnings=len(notes),
        simulated=simulated,
        version=__version__,
    )
    if path is not None:
        _write(page, Path(path))
    return page


def _sections(evidence: Evidence, reading: Sequence[str]) -> list[Section]:
    sections = [
        Section("findings", "Findings", findings(evidence)),
        Section("data", "The data", data_section(evidence, reading)),
        Section("model", "The model", model_section(evidence)),
        Section("states", "The states", states_section(evidence)),
        Section("effects", "The effects", effects_section(evidence)),
    ]
    if evidence.spec.is_mixed:
        sections.insert(-1, Section("subjects", "How subjects differ", subjects_section(evidence)))
    if evidence.outcomes:
        sections.append(Section("outcomes", "The outcomes", outcomes_section(evidence)))
    if evidence.standing is not None:
        sections.append(Section("facilities", "The facilities", facilities_section(evidence.standing)))
    if evidence.assessments is not None and evidence.assessments.scores is not None:
        sections.append(Section("assessors", "The assessors", assessors_section(evidence.assessments)))
    return sections


def _warnings(notes: list[str], n_held_back: int, min_cell: int) -> list[Block]:
    if not n_held_back:
        return [Bullets(notes) if notes else Paragraph("There were none.")]
    words = f"Held back: {count(n_held_back, 'warning')} about groups of fewer than {min_cell} subjects."
    return [Bullets(notes), Paragraph(words, "aside")]


def _write(page: str, target: Path) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(Message("no_such_folder", folder=str(target.parent)))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(page.encode("utf-8", "replace"))
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
