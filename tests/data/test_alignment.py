"""Alignment to model periods. With x equal to the year, each rule has a closed form."""

import numpy as np
import pytest

from hmjax.data import read, read_years
from hmjax.errors import InputError
from hmjax.model import Axis, Domain

FIVE = (Axis("year", [1960, 1965, 1970]),)


def annual(years):
    return "year,x\n" + "".join(f"{year},{year}\n" for year in years)


@pytest.mark.parametrize(
    ("length", "rule", "shift"),
    [
        (5, None, 0),
        (5, "mean", 2),
        (5, "mean-ending", -2),
        (5, "mean-centered", 0),
        (40, "mean", 19.5),
        (40, "mean-centered", 0),
        (1, "mean-ending", 0),
    ],
)
def test_rules(saved, length, rule, shift):
    years = 1900 + length * np.arange(3)
    reading = read(saved(annual(range(1850, 2030)), align=rule), (Axis("year", years),))
    np.testing.assert_allclose(reading.values, years + shift, rtol=1e-14)
    assert reading.notices == ()


def test_an_incomplete_period_is_left_out(saved):
    reading = read(saved(annual(range(1960, 1973)), align="mean"), FIVE)
    np.testing.assert_allclose(reading.values, [1962, 1967, np.nan])
    assert "incomplete: 1970" in reading.notices[0]


@pytest.mark.parametrize(
    ("rule", "expected", "notice"),
    [
        (None, [1960, np.nan, np.nan], "1964 and 1969, which the model's periods skip"),
        ("nearest", [1960, 1964, 1969], "1965 from 1964 and 1970 from 1969"),
        ("interpolate", [1960, 1965, np.nan], "1965 from 1964 and 1969"),
    ],
)
def test_years_between_periods(saved, rule, expected, notice):
    reading = read(saved(annual([1960, 1964, 1969]), align=rule), FIVE)
    np.testing.assert_allclose(reading.values, expected)
    assert any(notice in each for each in reading.notices)


def test_gaps_are_noticed_but_a_shorter_series_is_not(saved):
    assert read(saved(annual([1960, 1970])), FIVE).notices == (
        "data.csv, column 'x' is missing year 1965.",
    )
    late = "year,x\n1960,\n1961,\n1962,\n1965,1\n1970,2\n"
    assert read(saved(late), FIVE).notices == ()
    limited = read(saved(annual([1960, 1965, 1970]), years=[1961, 1965]), FIVE)
    np.testing.assert_array_equal(limited.values, [np.nan, 1965, np.nan])
    assert limited.notices == ()


def quarterly(spelling, header="date"):
    rows = [
        f"{spelling.format(y=year, q=quarter, m=3 * quarter - 2)},{4 * (year - 1960) + quarter}"
        for year in (1960, 1961, 1962)
        for quarter in (1, 2, 3, 4)
    ]
    return "\n".join([f"{header},x", *rows[:-1]])


@pytest.mark.parametrize(
    "content",
    [
        *map(
            quarterly,
            ("{y}Q{q}", "{y}:Q{q}", "Q{q} {y}", "{y}-{m:02}-01", "{m}/1/{y}", "1/{m}/{y}"),
        ),
        quarterly("{y},{q}", "year,quarter"),
        quarterly("{y},Q0{q}", "Year,Period"),
        "Line,,1960,,,,1961,1961,1961,1961,1962\n,,Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4,Q1\n1,x,1,2,3,4,5,6,7,8,9",
    ],
)
def test_quarters(saved, content):
    axis, reading = read_years(saved(content, column="x"))
    assert (axis.labels, reading.values.tolist()) == ((1960, 1961), [2.5, 6.5])
    assert "mean of its quarters" in reading.notices[0]
    assert "incomplete: 1962" in reading.notices[1]


@pytest.mark.parametrize(
    ("rule", "expected"), [("mean", 6.5), ("sum", 78), ("first", 1), ("last", 12)]
)
@pytest.mark.parametrize("spelling", ["1960M{:02}", "1960-{:02}", "15.{}.1960"])
def test_months(saved, spelling, rule, expected):
    table = "date,x\n" + "".join(f"{spelling.format(month)},{month}\n" for month in range(1, 13))
    _, reading = read_years(saved(table, within_year=rule))
    assert (reading.values.tolist(), reading.notices) == (pytest.approx([expected]), ())


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["1960", "1960Q1"], "mix years, quarters and months"),
        (["01/02/1960", "02/03/1960"], "day or the month"),
        (["1960-01-01", "1960-01-02"], "is repeated"),
        (["1960Q1", "1960Q2"], "incomplete: 1960"),
        (["1960-01-01", "1960-02-01", "1960-03-01", "1960-04-01"], "incomplete: 1960"),
    ],
)
def test_dates_that_make_no_year(saved, dates, message):
    with pytest.raises(InputError, match=message):
        read(saved("date,x\n" + "".join(f"{date},1\n" for date in dates)), FIVE)


def test_a_mean_does_not_hide_a_value_outside_the_domain(saved):
    table = "year,x\n1960,0.1\n1961,0.1\n1962,2\n1963,0.1\n1964,0.1\n"
    with pytest.raises(InputError, match="line 4"):
        read(saved(table, align="mean"), FIVE, Domain(at_most=1))


def test_alignment_needs_years_of_even_periods(saved):
    with pytest.raises(InputError, match="periods of one length"):
        read(saved(annual([1960]), align="mean"), (Axis("year", [1960, 1961, 1970]),))
    with pytest.raises(InputError, match="Remove `align`"):
        read(saved("age,x\n20,1\n", align="mean"), (Axis("age", [20]),))
