"""The same person's row in the next wave of a panel."""

import numpy as np

from hmjax.data.micro.column import Column, combined
from hmjax.data.micro.survey import Survey
from hmjax.data.periods import parse_stamp
from hmjax.data.source import Statistic, listed
from hmjax.errors import InputError, listing

NO_ROW = -1


def next_rows(
    survey: Survey, source: Statistic, copies: np.ndarray, notices: list[str]
) -> np.ndarray:
    """For each row, or NO_ROW. Waves follow each other as they do in the whole file."""
    assert source.panel is not None
    wave = survey.columns[source.panel.wave]
    people = combined([survey.columns[name].identifiers() for name in listed(source.panel.person)])
    people, times = combined([people, copies]), _times(wave, source, notices)
    known = np.flatnonzero((people >= 0) & ~np.isnan(times))
    waves, turns = np.unique(times[known], return_inverse=True)
    if len(waves) > 2 and not np.allclose(np.diff(waves), waves[1] - waves[0]):
        notices.append(
            f"{survey.name}: the waves {listing(f'{each:g}' for each in waves)} are unevenly "
            "spaced, and each is paired with the next. Choose starting waves with `where`."
        )
    visits = people[known] * (len(waves) + 1) + turns
    distinct, first, places = np.unique(visits, return_index=True, return_inverse=True)
    _refuse_differing(survey, wave, known, known[first[places]])
    rows, following = known[first], np.full(survey.size, NO_ROW)
    has_next = np.flatnonzero(np.diff(distinct) == 1)
    following[rows[has_next]] = rows[has_next + 1]
    return following


def _times(wave: Column, source: Statistic, notices: list[str]) -> np.ndarray:
    """Dates count in years."""
    stamps = [parse_stamp(cell) if isinstance(cell, str) else None for cell, _ in wave.spellings]
    if not any(each and len(each.months) == 1 for each in stamps):
        unmarked = source.model_copy(update={"missing": None})
        return wave.read_as("codes").numbers(np.arange(len(wave.lines)), unmarked, notices)
    years = [
        each.year + (each.months or [1])[0] / 12 - 1 / 12 if each else np.nan for each in stamps
    ]
    return np.array(years)[wave.codes]


def _refuse_differing(survey: Survey, wave: Column, rows: np.ndarray, firsts: np.ndarray) -> None:
    """A row that repeats another of its person and wave counts once, if they agree."""
    rows, firsts = rows[rows != firsts], firsts[rows != firsts]
    for column in survey.columns.values() if rows.size else ():
        for place in np.flatnonzero(column.codes[rows] != column.codes[firsts])[:1]:
            raise InputError(
                f"{wave.place(rows[place])} has the person and the wave of "
                f"{wave.table.sheet.line_word} {wave.lines[firsts[place]]}, but another "
                f"{column.name!r}. List all the columns that tell people apart in `panel.person`."
            )
