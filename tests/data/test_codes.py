"""Codes for no answer, and codes whose labels are other numbers."""

import re
import tomllib

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import hmjax
from hmjax import Axis, InputError
from hmjax.data import Source, read
from tests.data.people import data, one

RANDOM = np.random.default_rng(0)
ANSWERS = {
    "income": RANDOM.lognormal(10, 1.5, 2000).round(),
    "change": RANDOM.normal(size=2000),
    "age": RANDOM.integers(18, 86, 2000),
    "yes or no": RANDOM.integers(1, 3, 2000),
    "health": RANDOM.integers(1, 6, 2000),
    "score": RANDOM.integers(0, 100, 2000),
    "decile": RANDOM.integers(1, 10, 2000),
    "opinion": RANDOM.integers(-3, 4, 2000),
    "children": RANDOM.poisson(2, 2000),
    "profit": RANDOM.integers(-9, 60, 2000),
}


def advice(job):
    """The line that the first notice says to add."""
    return tomllib.loads(re.search(r"set `(missing = .*?)`", job.notices[0])[1])


@pytest.mark.parametrize("name", ANSWERS)
def test_answers_get_no_notice(name):
    assert one(pd.DataFrame({"x": ANSWERS[name]}), column="x").notices == ()


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("income", [99999998, 99999999]),
        ("income", [999999]),
        ("income", [-9, -1]),
        ("change", [-9, 99.9]),
        ("age", [99]),
        ("age", [777, 999]),
        ("yes or no", [7, 9]),
        ("health", [8, 9]),
        ("profit", [-999]),
    ],
)
@pytest.mark.parametrize("precision", [np.float32, float])
def test_the_notice_gives_the_line_that_leaves_the_codes_out(name, codes, precision):
    if precision is np.float32 and codes[0] == 99999998:
        codes = codes[1:]  # which are one number there
    people = pd.DataFrame({"x": np.r_[ANSWERS[name], codes * 20].astype(precision)})
    job = one(people, column="x")
    assert f"{codes[0]} in {100 * 20 / len(people):.3g}%" in job.notices[0]
    assert advice(job) == {"missing": codes}
    assert data(one(people, column="x", **advice(job))) == pytest.approx(ANSWERS[name].mean(), 1e-5)
    assert one(people, column="x", missing=[]).notices == ()


def test_codes_are_sought_in_conditions_and_words():
    people = pd.DataFrame({"age": np.r_[ANSWERS["age"][9:], [999] * 9]})
    people["smokes"] = np.resize(["yes", "no", "no", "Don't know", "no"], 2000)
    keys = {
        "statistic": "share",
        "column": "smokes",
        "when": "yes",
        "where": {"age": {"above": 64}},
    }
    for _ in range(2):
        keys |= advice(one(people, **keys))
    assert keys["missing"] == {"age": [999], "smokes": ["Don't know"]}
    old = people[people["age"].between(65, 100) & people["smokes"].isin(["yes", "no"])]
    assert data(one(people, **keys)) == pytest.approx((old["smokes"] == "yes").mean())


def test_the_cps_warns_of_its_codes(third_party):
    file = third_party("agency-files/cps_00006.csv.gz")
    keys = {"column": "INCTOT", "survey_weight": "WTSUPP"}
    line = advice(one(file, **keys))
    job = one(file, **keys, **line)
    people = pd.read_csv(file).query("INCTOT < 1e6")
    assert line == {"missing": [99999998, 99999999]}
    assert data(job) == pytest.approx(np.average(people["INCTOT"], weights=people["WTSUPP"]))


def test_a_code_that_sas_has_shortened_is_found(tmp_path):
    """A transport file whose one column keeps the first 4 of a number's 8 bytes."""
    values, path = [4.0, 6.0, 123456789.0, 5.0] * 5, tmp_path / "short.xpt"
    pyreadstat.write_xport(pd.DataFrame({"x": values}), str(path), file_format_version=5)
    content = bytearray(path.read_bytes())
    content[content.index(b"NAMESTR") + 60 + 5] = 4
    start = content.index(b"OBS     HEADER") + 60
    rows = np.frombuffer(content[start:], np.uint8).reshape(-1, 8)[:, :4]
    path.write_bytes(content[:start] + rows.tobytes())
    assert data(one(path, column="x", missing=[123456789])) == pytest.approx(5)


@pytest.fixture(scope="module")
def stata(tmp_path_factory):
    path, row = tmp_path_factory.mktemp("stata") / "people.dta", np.arange(120)
    people = {
        "year": pd.to_datetime((2000 + 2 * (row % 3)).astype(str)),
        "y": row % 3 + row % 2 - 0.5,
        "kids": np.array([1, 2, 2, 3], "int8")[row % 4],
        "health": np.array([1, 2, 3, 4], "int8")[row % 4],
        "age": np.array([79, 80, 90, 99], "int8")[row % 4],
        "rate": np.array([0.1, 0.3, 99999999, 0.1], "float32")[row % 4],
    }
    labels = {
        "kids": {1: "0", 2: "1", 3: "2+"},
        "health": {1: "good", 2: "fair", 3: "poor", 4: "Refused"},
        "age": {79: "79", 80: "80", 90: "90 (90+ in early years)", 99: "unknown"},
    }
    pd.DataFrame(people).to_stata(path, convert_dates={"year": "ty"}, value_labels=labels)
    return path


SHARE = {"statistic": "share", "column": "kids"}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"column": "y", "where": {"year": 2002}}, 1),
        ({"column": "y", "where": {"year": "2002-01-01"}}, 1),
        ({"column": "y", "where": {"year": {"at_least": 2002}}}, 1.5),
        ({"column": "rate", "missing": [99999999]}, 0.5 / 3),
        (SHARE | {"column": "rate", "when": {"at_most": 0.30000001}}, 0.75),
        ({"column": "health", "missing": ["refused"]}, 2),
        (SHARE | {"when": "2+"}, 0.25),
        (SHARE | {"when": 1, "read_as": {"kids": "codes"}}, 0.25),
        (SHARE | {"when": 1, "read_as": {"kids": "labels"}}, 0.5),
    ],
)
def test_statas_columns(stata, keys, expected):
    assert data(one(stata, **keys)) == pytest.approx(expected)


def grouped(file, axis, **keys):
    target = {"file": file, "statistic": "mean", "column": "index"} | keys
    series = hmjax.Series(np.ones(len(axis)), axis)
    return hmjax.load(lambda p: {"m": series}, parameters={"a": 1.0}, targets={"m": target})


def test_a_label_that_is_another_number_is_refused(stata):
    message = "code 1 is labelled '0'.*code 2 is labelled '1'.*read_as"
    for keys in (SHARE | {"when": 1}, SHARE | {"when": {"below": 2}}, {"column": "kids"}):
        with pytest.raises(InputError, match=r"is labelled '1'.*read_as"):
            one(stata, **keys)
    with pytest.raises(InputError, match=message):
        grouped(stata, Axis("kids", (0, 1)))
    assert list(data(grouped(stata, Axis("kids", (0, 1)), read_as={"kids": "labels"}))) == [
        58,
        59.5,
    ]
    with pytest.raises(InputError, match=message):
        read(Source(file=str(stata), column="y", where={"kids": 1}), (Axis("index", range(9)),))


def test_a_fully_labelled_column_names_its_refusals(stata):
    assert "4 ('Refused') in 25% of the rows" in one(stata, column="health").notices[0]


def test_a_top_code_with_a_remark_stays_in_its_group(stata):
    assert data(grouped(stata, Axis("age", ["80+"]))) == pytest.approx(59.5)


def test_a_tables_code_is_compared_in_single_precision(stata):
    source = Source(file=str(stata), column="rate", missing=[99999999])
    values = read(source, (Axis("index", range(4)),)).values
    np.testing.assert_array_equal(values, [0.1, 0.3, np.nan, 0.1])
