"""The errors that users are meant to see. Each message names a cause and a remedy."""

import difflib
import os
import re
from collections.abc import Iterable

NAMES_LISTED = 30


class HmjaxError(Exception):
    """Base of the errors that the command line shows without a traceback."""

    exit_status = 1


class InputError(HmjaxError, ValueError):
    """A job, file, flag or value that cannot be used."""

    exit_status = 2


class SolveError(HmjaxError):
    """No equilibrium, or no convergence."""

    exit_status = 3


def listing(items: Iterable[object], most: int = 8, separator: str = ", ") -> str:
    """The first items, and how many more there are, as in `a, b and c`."""
    texts = [str(each) for each in items]
    if len(texts) > most + 1:
        texts[most:] = [f"{len(texts) - most:,} more"]
    return " and ".join(filter(None, [separator.join(texts[:-1]), *texts[-1:]]))


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = {str(each).casefold(): str(each) for each in known}
    nearest = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        remedy = f"Did you mean {names[nearest[0]]!r}?"
    elif names:
        listed = list(names.values())
        more = ", ..." if len(listed) > NAMES_LISTED else "."
        remedy = f"Choose from: {', '.join(listed[:NAMES_LISTED])}{more}"
    else:
        remedy = "There are none."
    return InputError(f"Unknown {kind} {str(name)!r}{f' in {where}' if where else ''}. {remedy}")


def number_setting(variable: str, default: float) -> float:
    given = os.environ.get(variable, str(default))
    if not re.fullmatch(r"\d+(\.\d+)?", given):
        raise InputError(f"{variable} is {given!r}. Give a number, such as {default:g}.")
    return float(given)
