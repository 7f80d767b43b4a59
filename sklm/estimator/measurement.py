"""The choice of what the answers depend on besides the state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from sklm.estimator.options import Options
from sklm.exceptions import DataError, nearest, warn
from sklm.messages import Message, Setting
from sklm.model.items import FAMILIES
from sklm.model.measurement.learning import learn_assessors, learn_grouping
from sklm.model.measurement.settings import Grouping, ItemCovariance, MeasurementSpec
from sklm.panel.formulas import Formula
from sklm.panel.item import Item
from sklm.panel.reading import Reading
from sklm.panel.tables import Frame, as_list

Slopes = Literal["shared", "by_state"]


class Measurement(Options):
    """What the answers depend on, besides the state.

    Parameters
    ----------
    covariates : list, or dict of lists by item, optional
        They shift an item's logit, all its cumulative logits, the log of its mean count, or its mean. `emissions_`
        is then at the mean of each number and the commonest level of each category.
    slopes : {"shared", "by_state"}, default="shared"
        Whether a covariate has one effect on an item, or one in each state.
    by : column, or dict, optional
        Its levels, such as waves or countries, have their own item parameters. `{"wave": ["pain"]}` frees only the
        items listed.
    covariance : {"diag", "tied", "full"}, default="diag"
        Gaussian items are uncorrelated within a state, or have one covariance matrix for all states, or one for each.
    assessors : column, optional
        Its levels, such as facilities or raters, have their own severity, drift, noise and chance of copying.
    random_intercept : bool, default=False
        Each subject has a standard normal number, which shifts each binary, ordinal or Gaussian item by its loading at
        every occasion (RI-LTA). `emissions_` is then for a subject at 0.
    two_step : bool, default=False
        Fit the items without the covariates of the chain and the classes, and hold them while those are added, so
        that covariates cannot redefine the states. The standard errors allow for both steps.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, measurement=sklm.Measurement(covariates={"oedema": ["age"]}), n_init=1).fit(**data)
    >>> model.coef_table().loc["item[oedema]", ["estimate", "std_error"]].round(3)
          estimate  std_error
    term
    age      0.057      0.006
    """

    def __init__(
        self,
        covariates: Any = None,
        slopes: Slopes = "shared",
        by: Any = None,
        covariance: ItemCovariance = "diag",
        assessors: Any = None,
        random_intercept: bool = False,
        two_step: bool = False,
    ) -> None:
        self.covariates = covariates
        self.slopes = slopes
        self.by = by
        self.covariance = covariance
        self.assessors = assessors
        self.random_intercept = random_intercept
        self.two_step = two_step

    @property
    def by_column(self) -> Any:
        return next(iter(self.by), None) if isinstance(self.by, Mapping) else self.by


def learn_measurement(options: Measurement | None, reading: Reading, X: Frame) -> MeasurementSpec | None:
    """None if the answers depend on the state alone."""
    if options is None:
        return None
    panel, items, choices = reading.panel, reading.schema.items, reading.choices
    if options != Measurement() and not items:
        raise DataError(Message("measurement_without_items"))
    takers = []
    if isinstance(options.covariates, Mapping):
        lists = dict(
            zip(
                _items(options.covariates, panel.items, "covariates"),
                options.covariates.values(),
                strict=True,
            )
        )
        for item in panel.items:
            formula = (
                Formula()
                if lists.get(item) is None
                else Formula.parse(X, lists[item], "measurement__covariates")
            )
            marks = [own.name for own in reading.schema.covariates if own.indicates in formula.names]
            takers.append((item, (*sorted(formula.spellings), *marks)))
    by = None
    if choices.by is not None:
        named = options.by[options.by_column] if isinstance(options.by, Mapping) else panel.items
        chosen = _items(as_list(named), panel.items, "by")
        by = (
            learn_grouping(panel, choices.by, [item for item in panel.items if item in chosen])
            if chosen
            else None
        )
    if choices.assessors is not None and choices.assessors in (choices.by, *reading.needs.get("item", ())):
        raise DataError(Message("assessors_confounded", column=choices.assessors))
    assessors = None if choices.assessors is None else learn_assessors(panel, choices.assessors, items)
    if options.covariance != "diag":
        _check_correlated([item.name for item in items if item.answers.is_continuous], by)
    has_slopes = bool(reading.needs.get("item"))
    by_state, has_intercept = has_slopes and options.slopes == "by_state", bool(options.random_intercept)
    if has_intercept:
        _check_loadings(items)
    spec = MeasurementSpec(tuple(takers), by_state, options.covariance, by, assessors, has_intercept)
    return spec if has_slopes or replace(spec, takers=()) != MeasurementSpec() else None


def _check_loadings(items: Sequence[Item]) -> None:
    without = [item.name for item in items if not FAMILIES[item.kind].takes_loadings]
    if len(without) == len(items):
        raise DataError(Message("no_item_takes_loadings"))
    if without:
        warn(Message("items_without_loadings", columns=without))


def _check_correlated(names: list[str], by: Grouping | None) -> None:
    if not names:
        raise DataError(Message("covariance_without_gaussians"))
    if by is not None and 0 < len(set(names) & set(by.items)) < len(names):
        raise DataError(Message("correlated_items_split", columns=names))


def _items(keys: Any, known: tuple[str, ...], field: str) -> list[str]:
    for key in keys:
        if str(key) not in known:
            raise DataError(
                Message(
                    "no_such_item_in",
                    setting=Setting(f"measurement__{field}"),
                    name=key,
                    hint=nearest(key, known),
                )
            )
    return [str(key) for key in keys]
