"""Put the sections together, and write the page."""

import os
import uuid
import warnings
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from sklm._optional import require
from sklm._typing import Table
from sklm._version import __version__
from sklm.exceptions import collect_notes, message_of
from sklm.messages import PYTHON, Message, Wording
from sklm.reporting.background import data_section, effects_section, model_section, states_section
from sklm.reporting.blocks import Bullets, Paragraph, Section
from sklm.reporting.evidence import Evidence, gather
from sklm.reporting.facilities import facilities_section
from sklm.reporting.findings import findings
from sklm.reporting.privacy import PageWording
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
        As for `fit`. With data, the page adds outcomes per 100 subjects, the states over time and a check of fit.
    facility : str, optional
        The column to compare, by default that of `random_effects`. If it gives no scores, the page says why.
    title : str, optional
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
    """
    jinja2 = require("jinja2", "report")
    require("matplotlib", "report")
    data = {"X": X, "y": y, "groups": groups, "time": time, "sample_weight": sample_weight}
    wording = PageWording(wording, winner_of(model))
    reading = [wording.say(note) for note in ([data_notes] if isinstance(data_notes, str) else data_notes)]
    reading += [wording.say(note) for note in winner_of(model).notes_ if note.is_about_table]
    with collect_notes() as noted, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        # The browser draws the figures' text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        evidence = gather(model, data, facility, wording)
        sections = _sections(evidence, reading)
    said = [*evidence.estimator.notes_, *noted, *(message_of(warning.message) for warning in raised)]
    notes = list(dict.fromkeys(wording.say(note) for note in said if not note.is_about_table))
    sections.append(
        Section("warnings", "Warnings", [Bullets(notes) if notes else Paragraph("There were none.")])
    )

    files = resources.files("sklm.reporting")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page: str = environment.from_string(files.joinpath("page.html").read_text("utf-8")).render(
        title=title
        or ("How the facilities compare" if evidence.comparisons else "How subjects fare over time"),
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
    if evidence.comparisons is not None:
        sections.append(Section("facilities", "The facilities", facilities_section(evidence.comparisons)))
    return sections


def _write(page: str, target: Path) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(Message("no_such_folder", folder=str(target.parent)))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(page.encode("utf-8", "replace"))
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
