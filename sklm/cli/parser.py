"""The flags and their help."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn, get_args

from sklm._version import __version__
from sklm.limits import MAX_CLASSES, MAX_STATES, MIN_CELL
from sklm.messages import Message
from sklm.model.transitions import TransitionKind

LAYOUT = ("sheet", "encoding", "delimiter", "decimal", "date_order", "header_row", "names")
_MANY: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
_FILE = "a text, Excel, ods, Parquet, SPSS, Stata, SAS or R file, with one row per subject and occasion unless --wide"
_FIT = """\
Fit a latent Markov model to a table, and write to DIR:

  report.html     the findings, for a browser or a printer
  states.csv      each row's state, from 0, the best, and its probabilities
  ranking.csv     the facilities, by what becomes of their subjects (with --facility)
  facilities.csv  the paper's scores and standardised outcomes (with --facility)
  outcomes.csv    other variables in each state and class (with --outcomes)
  selection.csv   the models that were compared
  model.json      the model, for sklm predict and sklm.load"""
_EXAMPLE = """\
example, on the table that sklm demo writes:
  sklm fit demo-output/nursing_homes.csv --id patient --time date \\
      --items CC1 CC2 ADL1 ADL2 SC1 --covariates age --gap --facility home \\
      --states 2-5 --out results"""


class UsageError(ValueError):
    """The flags are wrong, whatever the data hold."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)
        # Otherwise the codes -9,-8 would be taken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise UsageError(Message("bad_flags", cause=f"{message[0].upper()}{message[1:]}", program=self.prog))


def _within(kind: Callable[[str], Any], least: float, most: float, wanted: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise argparse.ArgumentTypeError(Message("flag_value", wanted=wanted, given=text))
        return value

    return parse


def _number_or_range(most: int) -> Callable[[str], int | range]:
    def parse(text: str) -> int | range:
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–]\s*(\d{1,9})\s*)?", text)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= most:
            raise argparse.ArgumentTypeError(Message("number_or_range", limit=most, given=text))
        return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])

    return parse


def _transitions(text: str) -> str:
    return next((kind for kind in get_args(TransitionKind) if kind.lower() == text.lower()), text)


def _jobs(text: str) -> int:
    return int(text) or -2


_COUNT = _within(int, 1, 10**6, "a whole number from 1 to 1,000,000")
_POSITIVE = _within(float, 1e-300, 1e300, "a positive number")


def _add_columns(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group(
        "columns", "Names match in any letter case. Other columns are ignored."
    ).add_argument
    add("--id", metavar="COL", help="the subject; a wide table needs none")
    add("--id-within", metavar="COL", help="the facility or centre, if each numbers its own subjects")
    add("--time", metavar="COL", help="a date or a number (default: a subject's rows are in order)")
    add(
        "--items",
        metavar="COL",
        help="the answers; by default higher, or yes, means worse",
        **_MANY,
    )
    add(
        "--state",
        metavar="COL",
        help="the state where it is known, from 0 or as --order lists it; needs no items",
    )
    add("--higher-is-better", nargs="*", action="extend", metavar="ITEM", help="in these items, or in all")
    add(
        "--covariates",
        metavar="COL",
        help="what may affect the first state and the moves; a:b adds a, b and their interaction (default: none)",
        **_MANY,
    )
    add(
        "--categorical",
        metavar="COL",
        help="covariates or outcomes whose numbers are codes for categories",
        **_MANY,
    )
    add(
        "--gap",
        action="store_true",
        help="add the time since the previous occasion as a covariate of the moves",
    )
    add(
        "--time-step",
        type=_POSITIVE,
        metavar="STEP",
        help="move once per this much time (days, for dates), so that skipped waves count",
    )
    add(
        "--continuous",
        nargs="?",
        const=1.0,
        type=_POSITIVE,
        metavar="UNIT",
        help="move at any moment, with exits at their exact time; rates and --horizon are per UNIT of the time, "
        "such as 365.25 days (default: 1)",
    )
    add(
        "--end",
        metavar="COL",
        help="with --continuous: the time of the exit, or of the last news of one who stayed",
    )
    add("--facility", metavar="COL", help="the home, hospital or school to score and rank")
    add("--exit", metavar="COL", help="the reason for leaving on a subject's last row; 0 or empty elsewhere")
    add("--weights", metavar="COL", help="how many subjects each one stands for")


def _add_shape(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "wide tables", "Name a variable without its wave, or list its columns: --items mood=q12,q47."
    ).add_argument
    add("--wide", action="store_true", help="the file has a column for each wave, as falls_1 or w1_falls")
    add(
        "--waves",
        metavar="LABEL",
        help="the waves from first to last, if their labels do not show it",
        **_MANY,
    )


def _add_values(parser: argparse.ArgumentParser, typed: bool) -> None:
    add = parser.add_argument_group("values").add_argument
    if typed:
        add(
            "--item-types",
            metavar="[COL=]TYPE",
            help="binary (default), ordinal, nominal, gaussian, poisson or negative_binomial, for all items or one",
            **_MANY,
        )
    add(
        "--order",
        metavar="[COL=]A,B",
        help="answers from best to worst, for all items (never,sometimes,often) or for one (walks=yes,no)",
        **_MANY,
    )
    add(
        "--missing",
        metavar="[COL=]CODE",
        help="codes for a missing value, in all columns but the id and the facility (-9) or in one (age=99,999)",
        **_MANY,
    )
    add(
        "--missing-covariates",
        choices=("error", "drop", "fill"),
        help="stop (default), leave those subjects out, or take each subject's own nearest value",
    )


def _add_measurement(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("what the answers depend on, besides the state").add_argument
    add(
        "--assessors",
        nargs="?",
        const="",
        metavar="COL",
        help="give each facility, or each rater in COL, its own severity, drift, noise and copying",
    )
    add(
        "--item-covariates",
        metavar="[ITEM=]COL",
        help="covariates of all items, or of one (rt=age,sex)",
        **_MANY,
    )
    add(
        "--item-slopes",
        choices=("shared", "by_state"),
        default="shared",
        help="their effects (default: shared)",
    )
    add(
        "--items-by", metavar="COL", help="the wave or group, if each has its own item parameters; tests that"
    )
    add(
        "--item-covariance",
        choices=("diag", "tied", "full"),
        default="diag",
        help="gaussian items are uncorrelated in a state (default), or have one covariance matrix, or one for each",
    )


def _add_subjects(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("how subjects differ, and their outcomes").add_argument
    add(
        "--classes",
        type=_number_or_range(MAX_CLASSES),
        metavar="N|A-B",
        help="classes of subjects with their own first states and moves; a range is compared by BIC",
    )
    add(
        "--stayers",
        action="store_true",
        help="the last class never moves; alone, it gives movers and stayers",
    )
    add(
        "--class-covariates",
        metavar="COL",
        help="what may affect the class, from a subject's first row",
        **_MANY,
    )
    add(
        "--random-intercept",
        action="store_true",
        help="give each subject a lasting level, which shifts every answer",
    )
    add(
        "--two-step", action="store_true", help="define the states without the covariates, and then add those"
    )
    add("--outcomes", metavar="COL", help="give their means or shares in each state and class", **_MANY)
    add(
        "--outcome-occasion",
        type=_within(int, -(10**6), 10**6, "a whole number"),
        metavar="N",
        help="whose state: 1 for a subject's first (default: -1, the last)",
    )


def _add_model(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("model").add_argument
    add(
        "--states",
        type=_number_or_range(MAX_STATES),
        metavar="N|A-B",
        help="a number fits that model; a range searches states, transitions and covariates by BIC (default: 1-10, "
        "or those in --state)",
    )
    add(
        "--transitions",
        type=_transitions,
        choices=get_args(TransitionKind),
        metavar="KIND",
        help="M1, M2, parallel or full; several are compared (default: M1, or M2 with --facility; a search "
        "also tries M2, or parallel)",
        **_MANY,
    )
    add("--keep", metavar="COL", help="covariates that the search may not drop", **_MANY)
    add("--keep-covariates", action="store_true", help="do not let the search drop any covariate")
    add(
        "--random-effects",
        action="store_true",
        help="shrink facilities' effects; best for many or small ones",
    )
    add(
        "--prior-scale",
        type=_within(float, 1e-4, 1e4, "a positive number such as 2.5"),
        metavar="SD",
        help="keep every effect finite with a normal prior, such as 2.5",
    )
    add(
        "--no-monotone",
        action="store_true",
        help="items need not worsen with the state, and given states are kinds",
    )
    add("--sandwich", action="store_true", help="robust standard errors, which sampling weights need")
    add("--starts", type=_COUNT, metavar="N", help="starting points for each model (default: 24 to 60)")
    add("--init", metavar="MODEL", help="also start from this model.json")
    add("--max-iter", type=_COUNT, metavar="N", help="iterations for each start (default: 2000)")
    add(
        "--seed",
        type=_within(int, 0, 2**32 - 1, "a whole number from 0 to 4294967295"),
        default=0,
        metavar="N",
        help="for the random starts (default: 0, so that reruns agree)",
    )
    _add_jobs(add, 1)


def _add_constraints(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group(
        "constraints",
        "They need --states N. A block is initial, a move such as 0-1, improve, worsen or exit.\n"
        "A term is intercept, a covariate, or one level such as sex[m]. Repeat a flag for more.",
    ).add_argument
    add(
        "--fix",
        nargs=3,
        action="append",
        default=[],
        metavar=("BLOCK", "TERM", "VALUE"),
        help="hold a coefficient (0-1 age 0), or an item in a state (falls 0 0.05), at a value",
    )
    add(
        "--tie",
        nargs="+",
        action="append",
        default=[],
        metavar=("TERM", "BLOCK"),
        help="give a term one effect in these blocks (age 0-1 1-2)",
    )


def _add_jobs(add: Callable[..., Any], default: int) -> None:
    add(
        "--jobs",
        type=_within(_jobs, -1, 1024, "a number of cores up to 1024, or -1 for all"),
        default=default,
        metavar="N",
        help="cores to use, or -1 for all; the result is the same (default: %(default)s)",
    )


def _add_ranking(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group(
        "ranking", "By the share better, less the share worse or gone for a bad reason."
    ).add_argument
    add(
        "--horizon",
        type=_POSITIVE,
        metavar="N",
        help="occasions to look ahead, or with --continuous units of time (default: the median follow-up)",
    )
    add(
        "--bad-exits",
        nargs="*",
        action="extend",
        metavar="REASON",
        help="the reasons for leaving that count as worse (default: a lone reason does)",
    )
    add(
        "--standardize",
        choices=("direct", "indirect"),
        help="one common intake (default), or each facility's own subjects",
    )
    add(
        "--min-cell",
        type=_within(int, 0, 10**9, "a whole number from 0"),
        default=MIN_CELL,
        metavar="N",
        help=f"hold back facilities and levels with fewer subjects (default: {MIN_CELL})",
    )


def _add_layout(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "file", "These are detected. A message says when one is needed."
    ).add_argument
    add(
        "--sheet",
        metavar="NAME|N",
        help="a workbook's sheet, by name or by number from 1, or a file in an archive",
    )
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--delimiter", metavar="CHAR", help="a character, or comma, semicolon, tab, pipe or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", type=str.lower, choices=("dmy", "mdy", "ymd"), help="for dates such as 03/04/2005")
    add("--header-row", type=_COUNT, metavar="N", help="the row of the column names, from 1")
    add("--names", nargs="+", metavar="COL", help="a name for every column of a file without a header")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sklm",
        description="Latent Markov models for panel data: find the states behind repeated answers,\n"
        "and compare facilities by how their subjects improve and worsen.",
        epilog="Start with sklm demo. For a command's flags, run sklm COMMAND --help.",
    )
    parser.add_argument("--version", action="version", version=f"sklm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{fit,predict,demo}")

    fit = commands.add_parser(
        "fit",
        help="fit a model to a table and write a report",
        usage="sklm fit FILE --id COL [--time COL] --items COL... [flags] --out DIR",
        description=_FIT,
        epilog=_EXAMPLE,
    )
    fit.add_argument("file", metavar="FILE", help=_FILE)
    fit.add_argument("--out", required=True, metavar="DIR", help="the folder for the outputs, made if absent")
    _add_columns(fit)
    _add_values(fit, typed=True)
    _add_shape(fit)
    _add_model(fit)
    _add_measurement(fit)
    _add_subjects(fit)
    _add_constraints(fit)
    _add_ranking(fit)
    _add_layout(fit)

    predict = commands.add_parser(
        "predict",
        help="give the states of new data under a saved model",
        usage="sklm predict MODEL FILE [--out CSV] [flags]",
        description="Give each row's state and its probabilities, as in states.csv.\n"
        "The flags given to sklm fit are in the model, and need no repeating.",
    )
    predict.add_argument("model", metavar="MODEL", help="a model.json from sklm fit or sklm.save")
    predict.add_argument("file", metavar="FILE", help=_FILE)
    predict.add_argument("--out", metavar="CSV", help="the file to write (default: standard output)")
    add = predict.add_argument_group(
        "columns", "For a model from Python that does not name them."
    ).add_argument
    add("--id", metavar="COL", help="the subject")
    add("--time", metavar="COL", help="a date or a number")
    add(
        "--gap", action="store_true", help="compute the covariate 'gap', the time since the previous occasion"
    )
    _add_values(predict, typed=False)
    _add_shape(predict)
    _add_layout(predict)

    demo = commands.add_parser(
        "demo",
        help="run the whole job on simulated nursing homes",
        description="Simulate 11 nursing homes, search for a model, and rank the homes.\n"
        "Write the table, the outputs of sklm fit, and the figures.",
    )
    demo.add_argument("--out", default="demo-output", metavar="DIR", help="the folder (default: %(default)s)")
    _add_jobs(demo.add_argument, -1)
    return parser


def layout_of(options: argparse.Namespace) -> dict[str, Any]:
    """The flags about the file that were given, as arguments of `read_table`."""
    given = {name: getattr(options, name) for name in LAYOUT if getattr(options, name) is not None}
    return given | ({"names": tuple(options.names)} if options.names else {})
