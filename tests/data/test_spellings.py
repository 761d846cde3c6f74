"""Encodings, delimiters, numbers and dates: the right value, or a message with the cause."""

import codecs

import numpy as np
import pytest

from hmjax.data import read, read_text, read_years
from hmjax.errors import InputError
from hmjax.model import Axis, Domain

YEARS = (Axis("year", [1960, 1965]),)
SHARE = Domain(at_least=0, at_most=1)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_is_decoded(tmp_path, encoding, newline):
    path = tmp_path / "job.toml"
    path.write_bytes(f"# santé €{newline}seed = 1{newline}".encode(encoding))
    assert read_text(path) == "# santé €\nseed = 1\n"


def test_a_line_in_another_encoding_spoils_no_other(saved):
    content = "year,name,x\n1960,santé,1\n".encode() + "1965,santé,2\n".encode("cp1252")
    assert read(saved(content, where={"name": "Santé"}), YEARS).values.tolist() == [1, 2]


def test_another_code_page_is_named(saved):
    content = "year,цена\n1960,1\n1965,2\n".encode("cp1251")
    assert read(saved(content, column="Цена", encoding="cp1251"), YEARS).values.tolist() == [1, 2]
    with pytest.raises(InputError, match=r"Unknown column.*`encoding`"):
        read(saved(content, column="Цена"), YEARS)


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\nyear;x\n1960;1,5\n1965;2,5",
        "Prices, 2015\nUnited States, 1960\nyear;x\n1960;1,5\n1965;2,5\nSource, 2020\n",
        'year,x,note\n1960,1.5,"a;1;b"\n1965,2.5,"c;2;d"\n',
        "year|x\n1960|1.5\n1965|2.5\n\x1a",
        "year,\tx\n1960,\t1.5\n1965,\t2.5\n",
        '"year" , "x"\n"1960" , "1.5"\n"1965" , "2.5"\n',
        "year,x\n1960,1.5,\n1965,2.5,\n",
        "# year,x\n1960,1.5\n1965,2.5\n",
        '="year",="x"\n="1960",="1.5"\n\'1965,\'2.5\n',
        ",,\n,year,x\n,1960,1.5\n,,\n,year,x\n,1965,2.5\n",
        ",year,x\n0,1960,1.5\n1,1965,2.5\n",
        "year,x\n,years\n1960,1.5\n1965,2.5\n",
        "Series,x\nBase,none\nDATE,other,x\n1960-01-01,9,1.5\n1965-01-01,9,2.5\n",
    ],
)
def test_text_layouts(saved, content):
    reading = read(saved(content, column="x"), YEARS)
    assert (reading.values.tolist(), reading.notices) == ([1.5, 2.5], ())


@pytest.mark.parametrize(
    ("first", "second", "expected", "notice"),
    [
        ("1,234.5", "1,234", [1234.5, 1234], None),
        ("1.234,5", "1.234", [1234.5, 1234], None),
        ("1,04", "1,141", [1.04, 1.141], None),
        ("1\u202f234,5", "1'234", [1234.5, 1234], None),
        ("12,34,567.5", "+1.5E+03", [1234567.5, 1500], None),
        ("\u22121.5", "-$2.50", [-1.5, -2.5], None),
        ("\uff11\uff0e\uff15", "2.5-", [1.5, -2.5], None),
        (".5", "5.", [0.5, 5], None),
        ("6.16%", "7 %", [0.0616, 0.07], "divided by 100"),
        ("(1.5)", "2", [-1.5, 2], "minus sign"),
        ("72.6*", "72.8 (p)", [72.6, 72.8], "footnote mark"),
        ("1.5²", "2", [1.5, 2], "footnote mark"),
        ("5.797", "5.476", [5.797, 5.476], 'set `decimal = ","`'),
        *[
            ("1", mark, [1, np.nan], "missing year 1965")
            for mark in ("", "---", ".", "n.a.", "#N/A")
        ],
    ],
)
def test_numbers(saved, first, second, expected, notice):
    reading = read(saved(f"year\tx\n1960\t{first}\n1965\t{second}\n"), YEARS)
    np.testing.assert_array_equal(reading.values, expected)
    assert [notice in each for each in reading.notices] == ([True] if notice else [])


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("1,234", "2,345", "line 2, column 2: '1,234' is ambiguous.*1234.*1.234"),
        ("1.234", "2.345", "is ambiguous"),
        ("5,23", "5.797", "line 3, column 2: '5.797' is ambiguous"),
        ("1.5", "2,5", "line 3, column 2.*decimal mark"),
        ("5%", "6", "line 3, column 2: '6' has no per cent sign"),
        ("1", "1e999", "line 3, column 2.*must be finite"),
        *[("1", text, "line 3.*not a number") for text in ("inf", "1.2k", "1-2", "1_0", "12 34")],
    ],
)
def test_doubtful_numbers_are_refused(saved, first, second, message):
    with pytest.raises(InputError, match=f"data.csv, .*{message}"):
        read(saved(f"year;x\n1960;{first}\n1965;{second}\n"), YEARS)


def test_the_decimal_mark_comes_from_other_columns_or_the_source(saved):
    table = "year;x;y\n1960.0;5,797;0,5\n1965.0;5,476;0,6\n"
    assert read(saved(table, column="x"), YEARS).values.tolist() == [5.797, 5.476]
    assert read(saved(table, column="x", decimal="."), YEARS).values.tolist() == [5797, 5476]
    with pytest.raises(InputError, match="ambiguous"):
        read(saved('year,x,notes\n1960,5.797,"1,2"\n', column="x"), YEARS)


def test_units(saved):
    table = "year,share (%)\n1960,6\n1965,20\n"
    with pytest.raises(InputError, match=r"line 2, column 2.*at most 1.*`factor = 0\.01`"):
        read(saved(table), YEARS, SHARE)
    assert "seems to be in per cent" in read(saved(table), YEARS).notices[0]
    reading = read(saved(table, factor=0.01), YEARS, SHARE)
    assert (reading.values.tolist(), reading.notices) == ([0.06, 0.2], ())
    with pytest.raises(InputError, match=r"line 3, column 2.*write 0\.2"):
        read(saved("year,x\n1960,0.06\n1965,20\n"), YEARS, SHARE)
    with pytest.raises(InputError, match=r"Remove `factor = 0\.01`"):
        read(saved("year,x\n1960,6%\n", factor=0.01), YEARS)


def test_a_stated_mark_is_missing(saved):
    reading = read(saved("year,x\n1960,-999.0\n1965,0.5\n", missing=[-999]), YEARS, SHARE)
    np.testing.assert_array_equal(reading.values, [np.nan, 0.5])


@pytest.mark.parametrize(
    "spelling",
    [
        *("{}.0", "{},0", " {} ", "{}*", "{}1/", "{} (p)", "{} [YR1960]", "X{}", "FY {}"),
        *("{}-01-01", "{}-12-31 00:00:00", "{}-07-01T00:00:00Z", "{}/1/1", "{}0101", "{}-01"),
        *("12/31/{}", "01.07.{}", "1-Jan-{}", "Jan {}", "January 1, {}", "1/1/{} 12:00 AM"),
    ],
)
def test_years(saved, spelling):
    table = f"when;x\n{spelling.format(1965)};2\n{spelling.format(1960)};1\n"
    assert read(saved(table, column="x"), YEARS).values.tolist() == [1, 2]


@pytest.mark.parametrize(
    "year", ["196O", "1/1/65", "65", "1965.5", "1965-64", "23743", "1965-02-30"]
)
def test_doubtful_years_are_refused(saved, year):
    with pytest.raises(InputError, match=r"line 3, column 1.*not a year"):
        read(saved(f"year,x\n1960,1\n{year},2\n"), YEARS)
    with pytest.raises(InputError, match=r"line 1, column 2.*not a year"):
        read(saved(f"item,{year},1960,1961\nx,1,2,3\n", row="x"), YEARS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("year,x\n", "no values follow"),
        ("year x\n1960 1\n", "only one column"),
        ("<!DOCTYPE html><p>Not found, sorry</p>", "HTML"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        (b"PK\x03\x04 broken", "damaged"),
        (b"\x89PNG\r\n\x00\x00\x00\x00abc", "not a text file"),
        (codecs.BOM_UTF8 + b"year,\xe9", "not valid utf-8"),
        ('year,x,note\n1960,1,"open\n1965,2,\n', "line 2: a quotation mark"),
        ("year,x\n1960,1,234\n1965,2\n", "line 2 has 3 cells"),
        ("year,x,y\n1960,1,234,\n1965,2,\n", "line 2 has 4 cells"),
        ("year,x\n1960,1\n,2\n", "line 3, column 1: these values have no year"),
        ("year,x\n1960,1\n1960.0,1\n", "year 1960 is repeated, at line 2 and line 3"),
        ("year,x\n1961,1\n1962,2\n", "fill none of the model's periods.*`align`"),
        ("year,x\n1960,n.a.\n", "has no value for year 1960 and 1965"),
    ],
)
def test_broken_files(saved, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(saved(content, column="x"), YEARS)


def test_paths_that_are_not_files(tmp_path):
    for path, message in ((tmp_path / "absent.csv", "does not exist"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=message):
            read_text(path)


def test_an_edited_file_is_read_again(saved):
    before = read_years(saved("year,x\n1960,1\n"))[1]
    after = read_years(saved("year,x\n1960,2\n"))[1]
    assert (before.values.tolist(), after.values.tolist()) == ([1], [2])
    assert before.sha256 != after.sha256
