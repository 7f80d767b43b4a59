"""The words for yes, for no, and for no answer, in files and in tables alike."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from sklm._typing import Label
from sklm.panel.labels import answer_key

Vocabulary = Mapping[str, int]


def _vocabulary(no: str, yes: str) -> Vocabulary:
    return dict.fromkeys(no.split(), 0) | dict.fromkeys(yes.split(), 1)


# With the words that spreadsheets write in German, French, Italian and Spanish.
YES_NO = (
    _vocabulary("no n", "yes y"),
    _vocabulary("false f", "true t"),
    _vocabulary("nein", "ja"),
    _vocabulary("falsch", "wahr"),
    _vocabulary("non", "oui"),
    _vocabulary("faux", "vrai"),
    _vocabulary("no", "sì sí si"),
    _vocabulary("falso", "vero verdadero"),
)
_FINDINGS = (
    _vocabulary("absent", "present"),
    _vocabulary("negative", "positive"),
    _vocabulary("incorrect", "correct"),
)
_DIGITS = _vocabulary("0", "1")
WORDS = {word: meaning for vocabulary in (*YES_NO, *_FINDINGS) for word, meaning in vocabulary.items()}

_PHRASES = (
    r"refus(?:ed|al)?|missing|unknown|inapplicable|dk|n/?a|iap|skipped|declined to (?:answer|say|respond)"
    r"|(?:don.?t|do not|does not|doesn.?t) know|can(?:.?t|not) (?:say|choose|remember)|no (?:answer|response|reply)"
    r"|not (?:applicable|answered|asked|ascertained|available|known|recorded|stated)|prefer not to (?:say|answer)"
    r"|keine angabe|weiss nicht|verweigert|ne sait pas|non (?:so|sa|risponde)|no (?:sabe|contesta)"
)
# The phrase alone, perhaps after its code and before an aside: "9. Refused (proxy)", but not "Missing teeth".
_NO_ANSWER = re.compile(
    rf"(?:-?\d+\W+)?\W*(?:{_PHRASES})(?: to (?:answer|say|respond)| answer| data| value)?(?: ?[-–:/(,;].*| or .*)?\W*"
)
_HINT = re.compile(rf"\b(?:{_PHRASES})\b|^declined$")


def meanings(
    answers: Iterable[Label], vocabularies: Sequence[Vocabulary] = (*YES_NO, *_FINDINGS)
) -> dict[Label, int] | None:
    """1 or 0 for each answer, if they keep to one vocabulary.

    A letter may be anyone's code, as F is for female or for a free lunch. So it counts only beside another
    word of its vocabulary, and never beside digits.
    """
    # 01 is a code of its own, not a spelling of 1.
    keys = {
        answer: str(answer) if re.match(r"0\d", str(answer)) else answer_key(answer) for answer in answers
    }
    found = set(keys.values())
    words = found - _DIGITS.keys()
    has_letter = any(len(word) == 1 for word in words)
    if not words or (has_letter and (len(words) == 1 or words != found)):
        return None
    vocabulary = next((one for one in vocabularies if words <= one.keys()), None)
    if vocabulary is None:
        return None
    return {answer: {**vocabulary, **_DIGITS}[key] for answer, key in keys.items()}


def as_binary(answers: Collection[Label]) -> dict[Label, int] | None:
    """`meanings` for answers that are known to be yes or no. They may be digits, or mix whole words."""
    known = {**WORDS, **_DIGITS}
    keys = {answer: answer_key(answer) for answer in answers}
    found = set(keys.values())
    if not found <= known.keys():
        return None
    is_whole = all(len(word) > 1 for word in found - _DIGITS.keys())
    if len(found) <= 1 or (is_whole and len({known[key] for key in found}) == 2):
        return {answer: known[key] for answer, key in keys.items()}
    return meanings(answers)


def by_meaning(answers: Collection[Label], levels: Sequence[Label]) -> dict[Label, int]:
    """The position in `levels` of each answer, if both say yes and no, in whatever words. Otherwise none."""
    said, known = as_binary(answers), as_binary(levels)
    if said is None or known is None or len(set(known.values())) < len(levels):
        return {}
    position = {known[level]: i for i, level in enumerate(levels)}
    return {answer: position[meaning] for answer, meaning in said.items() if meaning in position}


def is_no_answer(label: Label) -> bool:
    """Whether a label such as 'Refused' or "Don't know" says that no answer was given."""
    return isinstance(label, str) and bool(_NO_ANSWER.fullmatch(answer_key(label)))


def hints_at_no_answer(label: Label) -> bool:
    """Whether a label may say so, which is enough to ask the user."""
    return isinstance(label, str) and bool(_HINT.search(answer_key(label)))
