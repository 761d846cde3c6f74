"""Properties over generated files: saving does not change a table, and nothing crashes."""

import contextlib
import csv
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmjax.data import Source, read, read_years
from hmjax.errors import InputError
from hmjax.model import Axis
from tests.data import saving

YEAR, AGE = Axis("year", range(1960, 1985, 5)), Axis("age", [20, 25])
NAMES = ["health_share", "prix_santé", "e20"]
NUMBERS = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places),
    st.integers(-(10**8), 10**8) | st.integers(1900, 2030) | st.integers(0, 30),
    st.integers(0, 5),
)
TABLES = st.lists(st.tuples(NUMBERS, st.none() | NUMBERS, NUMBERS), min_size=5, max_size=5)
STYLES = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "grouped": st.booleans(),
        "year": st.sampled_from(["{}", "{}.0", "{}-01-01", "31/12/{}", " {} "]),
        "mark": st.sampled_from(["", "---", ".", "n.a.", "NA"]),
        "name": st.sampled_from([str, str.upper, " {} ".format, lambda n: n.replace("_", " ")]),
        "order": st.permutations(range(5)),
        "across": st.booleans(),
        "notes": st.booleans(),
        "newline": st.sampled_from(["\n", "\r\n", "\n\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    }
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("generated") / "data.csv"


def save(table, style):
    def spell(number):
        if number is None:
            return style["mark"]
        text = f"{number:,f}" if style["grouped"] else f"{number:f}"
        return saving.decimal_comma(text) if style["decimal"] == "," else text

    rows = [[style["name"](name) for name in ["year", *NAMES]]]
    rows += [[style["year"].format(YEAR.labels[i]), *map(spell, table[i])] for i in style["order"]]
    rows = saving.transposed(rows) if style["across"] else rows
    rows = saving.with_notes(rows) if style["notes"] else rows
    text = saving.as_text(rows, style["delimiter"], style["newline"], style["quoting"])
    return text.encode(style["encoding"])


@settings(max_examples=100)
@given(table=TABLES, style=STYLES)
def test_saving_does_not_change_a_table(path, table, style):
    path.write_bytes(save(table, style))
    for name, expected in zip(NAMES, np.array(table, float).T, strict=True):
        if np.isnan(expected).all():
            continue
        stated = read(Source(file=str(path), column=name, decimal=style["decimal"]), (YEAR,))
        np.testing.assert_array_equal(stated.values, expected)
        try:
            detected = read(Source(file=str(path), column=name), (YEAR,))
        except InputError as error:
            assert "is ambiguous. Set `decimal" in str(error)
            continue
        if not any("set `decimal" in notice for notice in detected.notices):
            np.testing.assert_array_equal(detected.values, expected)


CELLS = st.sampled_from(
    ["year", "age", "x", "y", "1960", "1965", "1960Q1", "Q1", "20", "25", "1,234", "1.5", "5%", ""]
) | st.text("0123456789.,-/%e()\"' \n\0Qx", max_size=6)
FIELDS = st.fixed_dictionaries(
    {},
    optional={
        "column": st.sampled_from(["x", "", 20]),
        "row": st.sampled_from(["x", 1960]),
        "where": st.just({"y": "x"}),
        "section": st.just("y"),
        "occurrence": st.integers(1, 2),
        "header": st.integers(1, 2),
        "index": st.sampled_from(["year", ("year", "age")]),
        "align": st.sampled_from(["mean", "nearest", "interpolate"]),
    },
)
HEADERS = st.sampled_from(
    [[], ["year", "x"], ["year", "age", "x"], ["y", "1960", "1965"], ["", "20", "25"]]
)


@settings(max_examples=100)
@given(
    header=HEADERS,
    rows=st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=4),
    fields=FIELDS,
)
def test_any_table_gives_values_or_a_message(path, header, rows, fields):
    path.write_text("\n".join(map(";".join, [header, *rows])))
    for chosen in ({}, {"column": "x"}, fields):
        source = Source(file=str(path), **chosen)
        for axes in ((), (YEAR,), (AGE,), (YEAR, AGE), (Axis("name", "xy"),) * 2):
            try:
                values = read(source, axes).values
            except InputError as error:
                assert "data.csv" in str(error)
            else:
                assert values.shape == tuple(map(len, axes))
                assert np.isfinite(values).any() and not np.isinf(values).any()
        with contextlib.suppress(InputError):
            assert not np.isnan(read_years(source)[1].values[[0, -1]]).any()


@given(start=st.sampled_from([b"", b"PK\x03\x04", b"\xff\xfe", b"year,x\n"]), rest=st.binary())
def test_any_bytes_give_values_or_a_message(path, start, rest):
    path.write_bytes(start + rest)
    try:
        assert np.isfinite(read(Source(file=str(path)), (YEAR,)).values).any()
    except InputError as error:
        assert "data.csv" in str(error)
