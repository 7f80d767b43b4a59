"""Every message is a record of a known kind, and each interface words it in its own terms."""

import ast
import pickle
import re
from pathlib import Path
from string import Formatter

import pytest

import sklm
from sklm.cli.parser import build_parser
from sklm.cli.wording import FlagWording
from sklm.exceptions import DataError
from sklm.messages import Message, Row, catalogue
from tests.panels import estimator, standard

TREES = [ast.parse(path.read_text("utf-8")) for path in Path(sklm.__file__).parent.rglob("*.py")]
NODES = [node for tree in TREES for node in ast.walk(tree)]


def sentences(entry):
    options = ([one] if isinstance(one, str) else one.values() for one in entry.get("remedy", ()))
    return [entry["says"], *(text for option in options for text in option)]


def needed_facts(entry):
    fields = {field for text in sentences(entry) for _, field, _, _ in Formatter().parse(text) if field}
    conditions = {one["when"] for one in entry.get("remedy", ()) if isinstance(one, dict) and "when" in one}
    return conditions | {f.partition("$")[2] if f.startswith("@") else f for f in fields} - {""}


def test_every_record_is_in_the_catalogue_with_its_facts():
    calls = [n for n in NODES if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "Message"]
    calls = [
        call for call in calls if isinstance(call.args[0], ast.Constant) and call.args[0].value != "several"
    ]
    assert len(calls) > 200
    for call in calls:
        entry, given = catalogue.entries()[call.args[0].value], {keyword.arg for keyword in call.keywords}
        assert None in given or needed_facts(entry) <= given, call.args[0].value


def test_every_entry_is_used():
    texts = {node.value for node in NODES if isinstance(node, ast.Constant)}
    assert set(catalogue.entries()) - texts == set()


def test_no_error_about_the_data_is_a_bare_sentence():
    raised = [node.exc for node in NODES if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call)]
    own = [call for call in raised if getattr(call.func, "id", "") in ("DataError", "FitError", "UsageError")]
    assert own
    assert [ast.unparse(c) for c in own if isinstance(c.args[0], ast.Constant | ast.JoinedStr)] == []


def test_the_command_offers_only_flags_that_it_has():
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    for kind, entry in catalogue.entries().items():
        for text in sentences(entry):
            named = re.findall(r"\{@(\w+)", text)
            worded = [FlagWording().setting(sklm.messages.Setting(name)) or "" for name in named]
            assert set(re.findall(r"--[a-z-]+", " ".join([text, *worded]))) <= flags, kind


def test_each_interface_words_the_remedy():
    message = Message("missing_id", id=Message("column", column="id"), row=Row(0), n=1)
    assert "row 0, counting from 0" in message
    assert "data row 1" in FlagWording().say(message)
    message = Message(
        "not_converged", n=9, is_at_limit=True, has_states_to_spare=False, could_take_prior=True
    )
    assert message.endswith("Raise max_iter, raise tol, or set prior_scale=2.5.")
    assert FlagWording().say(message).endswith("Raise --max-iter, or set --prior-scale 2.5.")


def test_an_error_keeps_its_record_through_a_pickle():
    with pytest.raises(DataError) as caught:
        estimator().fit(standard().assign(a=None))
    message = pickle.loads(pickle.dumps(caught.value)).args[0]
    assert (message.kind, message.facts) == ("item_without_answers", {"column": "a"})


def test_all_columns_with_a_fault_are_named_at_once():
    frame = standard()
    with pytest.raises(DataError) as caught:
        estimator().fit(frame.assign(a=frame["t"], d=frame["t"], b=None))
    assert [part.facts["column"] for part in caught.value.args[0].parts] == ["a", "d", "b"]
    assert str(caught.value).count("item_types={'a': 'ordinal', 'd': 'ordinal'}") == 1


@pytest.mark.filterwarnings("error")
def test_a_clean_table_gets_no_warning():
    assert not estimator().fit(standard()).notes_
