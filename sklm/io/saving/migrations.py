"""From the JSON of one format version to that of the next."""

from contextlib import suppress
from itertools import islice
from typing import Any

from sklm.io.saving.version2 import parameter_names
from sklm.limits import MAX_STATES

_NEW_IN_2 = {"higher_is_better": False, "time_step": None, "missing_covariates": "error"}


def _estimator_of(model: Any) -> Any:
    return model["selector"]["winner"] if "selector" in model else model["estimator"]


def from_version1(model: Any) -> Any:
    """Version 2 adds how a table is taken: the items' directions, the time step and missing covariates."""
    _estimator_from_version1(_estimator_of(model))
    if "selector" in model:
        for parameters in (model["selector"]["parameters"]["BICSelector"]["estimator"] or {}).values():
            parameters |= _NEW_IN_2
    return model


def _estimator_from_version1(estimator: Any) -> None:
    for parameters in estimator["parameters"].values():
        parameters |= _NEW_IN_2
    fitted = estimator["fitted"]
    fitted["roles"]["time_step"] = None
    fitted["schema"] |= {
        "complete": [],
        "scales_weights": False,
        "time_scale": None,
        "traits": [],
        "from_version1": True,
    }
    for item in (*fitted["schema"]["items"], *fitted["fit"]["spec"]["items"]):
        item["higher_is_better"] = False
    for covariate in fitted["schema"]["covariates"]:
        covariate |= {"span": None, "fill": None, "indicates": None}
    fitted["fit"]["description"]["at_risk"] = None
    if fitted["uncertainty"] is not None:
        fitted["uncertainty"]["at_risk"] = []
    for part in ("initial", "transition", "exit"):
        for variable in (fitted["fit"]["spec"][f"{part}_terms"] or {"variables": []})["variables"]:
            if "numeric" in variable:
                variable["numeric"]["pair"] = None
    fitted["notes"] = [
        {"kind": "saved_text", "facts": [["text", {"value": text}]], "text": text} for text in fitted["notes"]
    ]
    if estimator["recipe"] is not None:
        estimator["recipe"]["wide"] = None


def from_version2(model: Any) -> Any:
    """Version 3 names the parameters, and keeps each component's averages under its name."""
    fitted = _estimator_of(model)["fitted"]
    fit, fitted["names"] = fitted["fit"], []
    statistics = fit["statistics"] = fit.pop("description")
    del statistics["item_statistics"]
    averages = {"initial": "initial", "transition": "transition", "exits": "exit"}
    statistics["averages"] = [[name, own] for key, name in averages.items() if (own := statistics.pop(key))]
    # A damaged specification gets no names here, and is refused with its cause when it is read.
    with suppress(LookupError, TypeError, ValueError, AttributeError):
        if fit["spec"]["n_states"] <= MAX_STATES:
            fitted["names"] = list(islice(parameter_names(fit["spec"]), len(fit["run"]["params"]["data"])))
    return model
