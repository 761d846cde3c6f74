"""Codes and their labels, as Stata and SPSS keep them: 1 may be labelled `male`, or even `0`."""

import re
from collections.abc import Mapping

from hmjax.data.conditions import Name, is_value
from hmjax.data.names import quoted
from hmjax.data.sheet import PLAIN_NUMBER, Cell, text_of
from hmjax.errors import InputError, listing

NO_ANSWER = re.compile(
    r"\b(refus(ed|al)|(do ?n.?t|do(es)? not|not) know|not known|unknown|dk|rf|n\.?i\.?u|n/a|missing"
    r"|no (answer|response|data)|non-?response|inap(plicable)?|iap|(in)?valid skip|skipped|declined"
    r"|not (in universe|applicable|ascertained|asked|answered|stated|reported|available|sure)"
    r"|does not apply|prefer not|can.?t (say|choose)|suppressed)\b",
    re.IGNORECASE,
)


def is_no_answer(label: Cell) -> bool:
    return isinstance(label, str) and NO_ANSWER.search(label) is not None


def label_number(label: Cell) -> float | None:
    """That of `2`, and of the top code `2+`."""
    text = text_of(label).removesuffix("+")
    return float(text) if PLAIN_NUMBER.fullmatch(text) else None


def renumbered(labels: Mapping[Cell, str]) -> dict[Cell, str]:
    """The labels that are numbers, if any of them is not its own code."""
    numbers = {code: label for code, label in labels.items() if label_number(label) is not None}
    plain = {code: label for code, label in numbers.items() if "+" not in label}
    return numbers if any(label_number(label) != code for code, label in plain.items()) else {}


def labelled_as(
    value: Name, labels: Mapping[Cell, str], is_code: bool, place: str, column: str
) -> list[Cell]:
    """The codes that have this label. `is_code` says whether the column holds it as a code too."""
    found = [code for code, label in labels.items() if is_value(label, value)]
    found = found or [c for c, label in renumbered(labels).items() if label_number(label) == value]
    own = [code for code in labels if is_value(code, value)]
    if (others := [code for code in found if code not in own]) and (is_code or own):
        shown = {code: labels[code] for code in (*own, *others)}
        raise code_or_label(f"{place}: {quoted(value)}", column, shown)
    return found


def code_or_label(subject: str, column: str, labels: Mapping[Cell, str]) -> InputError:
    pairs = listing(f"code {text_of(code)} is labelled {quoted(t)}" for code, t in labels.items())
    return InputError(
        f"{subject} could go by the codes of {column!r} or by their labels, and the two differ: "
        f'{pairs}. Add `read_as = {{ "{column}" = "codes" }}`, or the same with "labels".'
    )
