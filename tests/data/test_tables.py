"""Finding a series or table on a sheet, and matching its labels."""

import datetime
import hashlib

import numpy as np
import pytest

from hmjax.data import read
from hmjax.errors import InputError
from hmjax.model import Axis
from tests.data.saving import as_workbook

YEAR, AGE = Axis("year", [1960, 1965]), Axis("age", [20, 25, 30])


def test_what_was_read_is_shown(saved):
    table = "Year,Sex,Share\n1960,f,6\n1965,f,7\n1960,m,1\n"
    reading = read(saved(table, column="share", where={"sex": "F"}, factor=0.01), (YEAR,))
    assert reading.description == (
        "data.csv, column 'Share', sex = F, times 0.01: 2 values between 0.06 and 0.07, "
        "year 1960 to 1965; each period takes the value of its own year"
    )
    assert reading.sha256 == hashlib.sha256(table.encode()).hexdigest()


@pytest.mark.parametrize("by", ["column", "row"])
@pytest.mark.parametrize(
    "content",
    [
        "YEAR , Life Expectancy* \n1965,2\n1960,1\n",
        "year,1965,1960\nother,1270,1320\nlife-expectancy,2,1\n",
        "Last year,2020\nLine,,1960,1965,Notes\n1,Life expectancy2,1,2,x\n2. At birth.\n",
        "year,country,variable,value\n1960,US,life_expectancy,1\n1960,US,x,9\n1965,US,life_expectancy,2",
    ],
)
def test_a_series_is_found_in_any_layout(saved, content, by):
    reading = read(saved(content, **{by: "life_expectancy"}), (YEAR,))
    assert (reading.values.tolist(), reading.notices) == ([1, 2], ())


@pytest.mark.parametrize(
    ("content", "fields"),
    [
        ("year,30,20,25,35\n1965,6,4,5,9\n1960,3,1,2,9\n", {}),
        ("age,1960,1965\n20,1,4\n25,2,5\n30,3,6\n", {}),
        (",20-24,25 to 29,30+\n1960,1,2,3\n1965,4,5,6\n", {}),
        ("year\\age,1960,1965\n20.0,1,4\n25 years,2,5\n30,3,6\n", {}),
        ("sex,year,20,25,30\nf,1960,1,2,3\nm,1960,9,9,9\nf,1965,4,5,6\n", {"where": {"sex": "f"}}),
        (
            "a,t,v\n20,1960,1\n25,1960,2\n30,1960,3\n20,1965,4\n25,1965,5\n30,1965,6\n",
            {"index": ["t", "a"], "column": "v"},
        ),
    ],
)
def test_two_axes(saved, content, fields):
    reading = read(saved(content, **fields), (YEAR, AGE))
    assert (reading.values.tolist(), reading.notices) == ([[1, 2, 3], [4, 5, 6]], ())


def test_values_that_look_like_labels_are_not_a_header(saved):
    reading = read(saved("year,age,v\n1960,20,25\n1965,25,30\n"), (YEAR, AGE))
    np.testing.assert_array_equal(reading.values, [[25, np.nan, np.nan], [np.nan, 30, np.nan]])
    assert read(saved("DATE,v\n1960,1270\n1965,1320\n"), (YEAR,)).values.tolist() == [1270, 1320]


def test_a_matrix_is_matched_by_label(saved):
    moments = Axis("moment", ["h[1990, 65]", "c", "C"])
    table = ',C,"h[1990,65]",c,spare\nc,6,4,5,0\nC,9,7,8,0\n"H[1990, 65]",3,1,2,0\n'
    assert read(saved(table), (moments, moments)).values.tolist() == [
        [1, 2, 3],
        [4, 5, 6],
        [7, 8, 9],
    ]


def test_three_axes_and_none(saved):
    table = "sex,age,year,v\nf,25,1965,1\nm,20,1960,2\n"
    values = read(saved(table, column="v"), (YEAR, Axis("sex", "mf"), AGE)).values
    assert (values[1, 1, 1], values[0, 0, 0], np.isfinite(values).sum()) == (1, 2, 2)
    assert read(saved(table, column="v", where={"sex": "m"}), ()).values == 2


@pytest.mark.parametrize(
    ("content", "fields", "notice"),
    [
        ("age,x\n20,1\n30,3\n", {}, "missing age 25"),
        ("age,x\n20,1\n25,2\nTotal,3\n", {}, "'Total' is not on the model's age axis"),
        ("age,x\n20,1\n25-34,2\n", {}, "'25-34' is not on the model's age axis"),
        ("item,about 20,25,30\nx,1,2,3\n", {"row": "x"}, "'about 20' is not on"),
        ("age,x,y\n20,1,1\n25,2\n", {"column": "x"}, "line 3 has fewer cells"),
        ("sex,age,x\nf,20,1\n,25,2\n", {"where": {"sex": "f"}}, "merged cell"),
    ],
)
def test_what_is_left_out_is_noticed(saved, content, fields, notice):
    (found,) = read(saved(content, **fields), (AGE,)).notices
    assert notice in found


@pytest.mark.parametrize(
    ("content", "fields", "message", "remedy", "expected"),
    [
        ("year,gdp,GDP\n1960,1,2\n", {"column": "gdp"}, "column 2 and 3", {"occurrence": 2}, 2),
        (",1960,1965\nx,1,1\nX ,2,2\n", {"row": "x"}, "lines 2 and 3", {"occurrence": 2}, 2),
        (",1960,1965\nMen\nx,1,1\nWomen\nx,2,2\n", {"row": "x"}, "section", {"section": "men"}, 1),
        ("year,a,b\n1960,1,2\n", {}, "`column` to one of 'a' and 'b'", {"column": "b"}, 2),
        ("year,e20\n1960,1\n", {"column": "e"}, "Unknown column 'e'", {"column": "e20"}, 1),
        ("year,share\n1960,1\n", {"column": "shar"}, "Did you mean 'share'", {"column": None}, 1),
        ("id,t,x\n7,1960,1\n", {"column": "x"}, "`index` to one of", {"index": "t"}, 1),
        ("year,sex,x\n1960,f,1\n1960,m,2\n", {}, '"sex" = "f"', {"where": {"sex": "m"}}, 2),
        ("year,a,b\n1950,1,2\nyear,b,a\n1960,3,4\n", {"column": "a"}, "second", {"header": 3}, 4),
        ("year,a,b\n1960,1,2\nb,a,year\n3,4,1965\n", {"column": "a"}, "second", {"header": 1}, 1),
        ("year,a\n1960,1\ndate,b\n1965,2\n", {"column": "a"}, "second", {"header": 1}, 1),
        ("A,1960,1965\nx,1,2\nB,1955,1960\ny,3,4\n", {"row": "y"}, "second", {"header": 3}, 4),
        ("year,k,v,se\n1960,x,1,9\n", {"column": "x"}, "`row`", {"column": "v", "row": "x"}, 1),
    ],
)
def test_an_ambiguity_is_refused_and_its_remedy_works(
    saved, content, fields, message, remedy, expected
):
    with pytest.raises(InputError, match=f"(?=.*data.csv).*{message}"):
        read(saved(content, **fields), (YEAR,))
    assert read(saved(content, **fields | remedy), (YEAR,)).values[0] == expected


def test_excel_dates_and_per_cent_formats(saved):
    rows = [["date", "x"], [datetime.date(1960, 1, 1), 0.06], [datetime.date(1965, 1, 1), "7%"]]
    book = as_workbook({"Data": rows}, number_format="0.0%")
    assert read(saved(book), (YEAR,)).values.tolist() == [0.06, 0.07]
    with pytest.raises(InputError, match=r"sheet 'Data', cell B2.*Remove `factor"):
        read(saved(book, factor=0.01), (YEAR,))


def test_excel_sheets(saved):
    book = as_workbook(
        {
            "Notes": [["x"], ["Some", "words"]],
            "Old": [["year", "x"], [1960, 1]],
            "New": [["year", "x", "y"], [1960, 2, 3]],
        }
    )
    for fields, expected in (
        ({"column": "y"}, 3),
        ({"column": "x", "sheet": "new"}, 2),
        ({"sheet": 2}, 1),
    ):
        assert read(saved(book, **fields), (YEAR,)).values[0] == expected
    with pytest.raises(InputError, match=r"Set `sheet` to one of 'Old' and 'New'"):
        read(saved(book, column="x"), (YEAR,))
    with pytest.raises(InputError, match="Did you mean 'New'"):
        read(saved(book, sheet="News"), (YEAR,))


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "formula without a stored result"), (True, "not a number")]
)
def test_excel_cells_that_are_not_values(saved, cell, message):
    with pytest.raises(InputError, match=f"cell B3.*{message}"):
        read(saved(as_workbook({"A": [["year", "x"], [1960, 1], [1965, cell]]})), (YEAR,))
