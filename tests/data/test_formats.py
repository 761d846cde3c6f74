"""Workbooks from programs that do not calculate, Strict Open XML, Stata, and our own CSV files."""

import io
import re
import zipfile

import pandas as pd
import pytest

from hmjax import Axis, InputError
from hmjax.data import read
from hmjax.runs.csv_files import read_csv, write_csv
from tests.data.saving import as_workbook

YEARS = (Axis("year", (2000, 2001)),)
NO_REQUEST = {b'fullCalcOnLoad="1"': b""}


def rewritten(content, changes, extra=None):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        parts = {name: old.read(name) for name in old.namelist()}
        assert all(any(before in xml for xml in parts.values()) for before in changes)
        for name, xml in (parts | (extra or {})).items():
            for before, after in changes.items():
                xml = xml.replace(before, after)
            new.writestr(name, xml)
    return result.getvalue()


def with_results(rows, results, changes=None, extra=None):
    content = as_workbook({"Data": [["year", "x"], *rows]})
    xml = zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml").decode()
    blank = re.findall(r"<v ?/>|<v></v>", xml)[0]
    stored = {
        f"<f>{formula}</f>{blank}".encode(): f"<f>{formula}</f><v>{value}</v>".encode()
        for formula, value in results.items()
    }
    return rewritten(content, stored | (changes or {}), extra)


FORMULAS = [[2000, "=1+1"], [2001, "=2+2"]]


@pytest.mark.parametrize(
    ("rows", "results", "changes", "cell"),
    [
        (FORMULAS, {"1+1": 0, "2+2": 0}, None, "B2"),  # as XlsxWriter saves them
        (FORMULAS, {"1+1": 2, "2+2": 0}, None, "B3"),
        (FORMULAS, {"1+1": 0, "2+2": 0}, NO_REQUEST, "B2"),
        ([[2000, 1], ["=A2+1", 2]], {"A2+1": 0}, None, "A3"),
        (
            [[2000, "=1+1"], [2001, 0]],
            {"1+1": 2},
            {b"<f>": b'<f t="array" ref="B2:B3">'},
            "B3",
        ),
    ],
)
def test_a_zero_in_place_of_a_result_is_refused(saved, rows, results, changes, cell):
    with pytest.raises(InputError, match=f"cell {cell}: '=.*formula without a stored result"):
        read(saved(with_results(rows, results, changes)), YEARS)


def test_a_calculated_zero_is_read(saved):
    calculated = with_results(FORMULAS, {"1+1": 2, "2+2": 0}, NO_REQUEST)
    assert list(read(saved(calculated), YEARS).values) == [2, 0]
    by_excel = with_results(FORMULAS, {"1+1": 0, "2+2": 0}, NO_REQUEST, {"xl/calcChain.xml": b""})
    assert list(read(saved(by_excel), YEARS).values) == [0, 0]


def test_strict_open_xml(saved):
    usual, strict = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    changes = {
        usual + b"spreadsheetml/2006/main": strict + b"spreadsheetml/main",
        usual + b"officeDocument/2006/relationships": strict + b"officeDocument/relationships",
        b"<workbook ": b'<workbook conformance="strict" ',
    }
    content = rewritten(as_workbook({"Data": [["year", "x"], [2000, 1.5], [2001, 2.5]]}), changes)
    assert list(read(saved(content), YEARS).values) == [1.5, 2.5]


def test_a_table_from_stata_is_filtered_by_its_labels(saved):
    table = pd.DataFrame({"year": [2000, 2001, 2000], "sex": [1, 1, 2], "x": [0.1, 0.2, 0.3]})
    content = io.BytesIO()
    table.astype({"x": "float32"}).to_stata(
        content, write_index=False, version=118, value_labels={"sex": {1: "male", 2: "female"}}
    )
    source = saved(content.getvalue(), column="x", where={"sex": "male"})
    assert list(read(source, YEARS).values) == [0.1, 0.2]


@pytest.mark.parametrize("label", ["a\rb", "\r=1+1", "a\r\nb", "a\nb"])
def test_a_label_with_a_line_end_stays_in_its_row(tmp_path, label):
    table = pd.DataFrame({"name": [label, "", "7"], label: [0.1, None, 1 / 3], "flag": True})
    write_csv(table, tmp_path / "table.csv")
    pd.testing.assert_frame_equal(read_csv(tmp_path / "table.csv", ["name"]), table)
