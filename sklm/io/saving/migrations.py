"""From the JSON of one format version to that of the next."""

from typing import Any

_NEW_IN_2 = {"higher_is_better": False, "time_step": None, "missing_covariates": "error"}


def from_version1(model: Any) -> Any:
    """Version 2 adds how a table is taken: the items' directions, the time step and missing covariates."""
    if "selector" not in model:
        _estimator_from_version1(model["estimator"])
        return model
    _estimator_from_version1(model["selector"]["winner"])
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
