"""The library's messages in the command's terms: flags for arguments, and rows counted from 1."""

import re

# Whole remedies first, then single arguments.
_PHRASES = {
    r"\b[a-z_]+=(?:'[^']*'|\S*) \((--[^)]*)\)": r"\1",
    r", or name the column in text_columns=": ", or name the column in --categorical if it is a covariate",
    r"Set codes that mean 'no answer' to NaN \(the command's --missing\)": (
        "List codes that mean 'no answer' in --missing"
    ),
    r"Make it an ordered Categorical from best to worst \(the command's --order\)": (
        "List its answers from best to worst in --order"
    ),
    r"item_types \(--item-types\)": "--item-types",
    r"(give it the type '\w+'(?: or '\w+')?+|change its type)(?! in --)": r"\1 in --item-types",
    r"Use numbers, dates \(pandas.*?Categorical": "Use numbers or dates, or list the times with --order COL=A,B",
    r"Drop it from X, or list the covariates in \w+ and \w+": (
        "Leave it out of --covariates, or name it in --categorical if it is a category"
    ),
    r"turn it into a number \(sklm\.TimeGap gives the days between visits\), list it in categorical": (
        "use --gap for the days between visits, list it in --categorical"
    ),
    r"Reverse its coding so": "Reverse its coding with --order, so",
    r"means 'no answer', recode it": "means 'no answer', use --order or --missing",
    r"Hold it at one value with at=\{.*\}\.": "Fill it in, or leave it out of --covariates.",
    r"with 0 or nothing elsewhere; give": "with 0, nothing or a word in --missing elsewhere; give",
    r"List it among the covariates instead": "Leave out --random-effects",
    r"random_effects='[^']*'": "--random-effects",
    r"monotone=True": "the order constraint",
    r"monotone=False": "--no-monotone",
    r"covariance='sandwich'": "--sandwich",
    r"max_iter or tol": "--max-iter",
    r"\b(transitions|prior_scale)='?([\w.]*\w)'?": lambda m: f"--{m[1].replace('_', '-')} {m[2]}",
    r"\brows (\d+) and (\d+), counting from 0": lambda m: f"data rows {int(m[1]) + 1} and {int(m[2]) + 1}",
    r"\brow (\d+)(?:, counting from 0| \(counting from 0\))": lambda m: f"data row {int(m[1]) + 1}",
    r"\brow (\d+) \(counting from 0; ": lambda m: f"data row {int(m[1]) + 1} (",
}
_ARGUMENTS = {
    "group_col": "--id",
    "time_col": "--time",
    "item_cols": "--items",
    "exit_col": "--exit",
    "initial_covariates": "--covariates",
    "transition_covariates": "--covariates",
    "exit_covariates": "--covariates",
    "item_types": "--item-types",
    "random_effects": "--random-effects",
    "prior_scale": "--prior-scale",
    "sample_weight": "--weights",
    "n_states": "--states",
}
# A quoted word is the user's own column, whatever it is called.
_ARGUMENT = re.compile(rf"(?<![\w'-])({'|'.join(_ARGUMENTS)})(?![\w'])")


def in_flags(message: str) -> str:
    """The message for someone who runs the command. Applying it twice changes nothing more."""
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    return _ARGUMENT.sub(lambda match: _ARGUMENTS[match[1]], message)
