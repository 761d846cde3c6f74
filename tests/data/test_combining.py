"""`combine`, spans of years, repeated rows, and rows that count from 1."""

import numpy as np
import pandas as pd
import pytest

import hmjax
from hmjax import Axis, InputError, models
from hmjax.data import read
from hmjax.model import Domain
from tests.data.saving import as_text

YEARS = Axis("year", (2020, 2021))
GROUPS = Axis("group", (f"{s}_{a}" for s in ("female", "male") for a in ("0-18", "19-64", "65+")))
PEOPLE = pd.MultiIndex.from_product(
    [YEARS.labels, ["Female", "Male"], range(101)], names=["year", "gender", "age"]
).to_frame(index=False)
PEOPLE["people"] = np.random.default_rng(0).integers(1000, 9000, len(PEOPLE))
BINS = pd.cut(PEOPLE["age"], [-1, 18, 64, 200])
WIDE = PEOPLE.pivot(index=["year", "gender"], columns="age", values="people")
BY_SEX = PEOPLE.pivot(index=["year", "age"], columns="gender", values="people")


@pytest.mark.parametrize("rule", ["sum", "mean"])
@pytest.mark.parametrize(
    "text",
    [
        PEOPLE.sample(frac=1, random_state=0).to_csv(index=False),
        PEOPLE.replace({"age": {0: "Under 1", 100: "100+"}}).to_csv(index=False),
        WIDE.to_csv(),
        BY_SEX.assign(Total=BY_SEX.sum(axis=1)).to_csv(),
    ],
    ids=["long", "worded ages", "ages across", "sexes across"],
)
def test_single_ages_fill_groups_of_sex_and_age(saved, text, rule):
    reading = read(saved(text, combine=rule), (YEARS, GROUPS))
    expected = PEOPLE.groupby(["year", "gender", BINS], observed=True)["people"].agg(rule)
    np.testing.assert_allclose(reading.values.ravel(), expected, rtol=1e-14)
    assert reading.notices == ()


def test_a_numbered_group_reaches_to_the_next_and_a_list_adds_its_rows(saved):
    ages, text = Axis("age", range(20, 100, 5)), PEOPLE.to_csv(index=False)
    source = saved(text, combine="sum", where={"gender": ["Female", "Male"]})
    reading = read(source, (YEARS, ages))
    adults = PEOPLE.query("20 <= age < 100")
    expected = adults.groupby(["year", adults["age"] // 5])["people"].sum()
    np.testing.assert_array_equal(reading.values.ravel(), expected)
    assert "age 100 is in no group" in reading.notices[0]
    with pytest.raises(InputError, match="A list of values there combines"):
        read(saved(text, combine="sum"), (YEARS, ages))


@pytest.mark.parametrize("labels", [("0-4", "5-9", "10-14", "15+"), (0, 5, 10, 15)])
def test_groups_fill_wider_groups(saved, labels):
    text = as_text([["Age group", "n"], *zip(labels, (1, 2, 4, 8), strict=True)])
    reading = read(saved(text, combine="sum"), (Axis("group", ("under 10", "10+")),))
    assert list(reading.values) == [3, 12]


def test_an_open_range_is_the_last_numbered_group(saved):
    text = "age,n\n80-84,1\n85-89,2\n90-94,4\n95+,8\n"
    assert list(read(saved(text, combine="sum"), (Axis("age", (80, 90)),)).values) == [3, 12]


def test_a_filter_takes_a_number_however_spelled_or_a_range(saved):
    text = "year,age,x\n2020,2.0E+01,1\n2020,25,2\n"
    for condition in (20, [20], {"below": 25}):
        assert read(saved(text, column="x", where={"age": condition}), (YEARS,)).values[0] == 1


@pytest.mark.parametrize("age", [19, 40, 64, 65, 100])
def test_a_group_that_lacks_a_row_has_no_value(saved, age):
    lacking = PEOPLE.query(f"not (year == 2021 and gender == 'Male' and age == {age})")
    reading = read(saved(lacking.to_csv(index=False), combine="sum"), (YEARS, GROUPS))
    assert np.argwhere(np.isnan(reading.values)).tolist() == [[1, 4 if age < 65 else 5]]
    assert "lack of some rows: [2021, male_" in reading.notices[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("0-4", 1), ("5-14", 1), ("15+", 1)], "5-14 lies partly in the model's group 0-9"),
        ([("0-4", 1), ("5-9", 1), ("0-9", 2), ("10+", 1)], "0-4 overlaps 0-9"),
        ([("0-4", 9), ("5-9", -1), ("10+", 1)], "line 3.*-1 must be at least 0"),
    ],
)
def test_what_cannot_be_added_is_refused(saved, rows, message):
    source = saved(as_text([["age", "n"], *rows]), combine="sum")
    with pytest.raises(InputError, match=message):
        read(source, (Axis("age", ("0-9", "10+")),), Domain(above=0))


def test_the_cbo_projection_gives_the_bundled_population(third_party):
    file = third_party("agency-files/cbo_population_2023.xlsx")
    keys = {"column": "proj_pop", "combine": "sum", "factor": 0.001, "fill": "hold"}
    job = hmjax.load("fiscal-projection", parameters={"population": {"file": file, **keys}})
    bundled = pd.read_csv(models.folder("fiscal-projection") / "data/population_thousands.csv")
    np.testing.assert_allclose(job.parameters.population, bundled.iloc[:, 1:], rtol=0, atol=0.5)
    assert job.notices == ()


@pytest.mark.parametrize("spelling", ["{}-{}", "{} \u2013 {}", "{}/{}", "{} to {}"])
def test_a_span_stands_at_its_midpoint_and_a_copy_of_the_cells_used_counts_once(saved, spelling):
    values = {1955: 52.4, 1960: 52.8, 1965: 52.6}
    rows = [["US", spelling.format(year, year + 5), 20, e] for year, e in values.items()]
    text = as_text([["Country", "Period", "Age (x)", "e(x)"], *rows, ["USA", *rows[0][1:]]])
    source = saved(text, column="e(x)", where={"Age (x)": 20}, align="interpolate")
    reading = read(source, (Axis("year", (1960, 1965)),))
    np.testing.assert_allclose(reading.values, [52.6, 52.7], rtol=1e-15)
    assert "1955-1960 at 1957.5" in reading.notices[0]
    assert "line 5 repeats an earlier one exactly" in reading.notices[1]


def test_spans_may_stand_across_or_beside_years_but_not_over_them(saved):
    years = (Axis("year", (1990, 2000)),)
    assert list(read(saved("name,1989-91,1999-2001\nx,1,2\n"), years).values) == [1, 2]
    assert list(read(saved("year,x\n1989-1991,1\n2000,2\n"), years).values) == [1, 2]
    with pytest.raises(InputError, match=r"line 4.*1980-2020, but 1990 has a value"):
        read(saved("year,x\n1990,1\n2010,2\n1980-2020,3\n"), years)
    with pytest.raises(InputError, match=r"1987\.5.*`align`"):
        read(saved("year,x\n1985-1990,1\n1990-1995,2\n"), years)


@pytest.fixture
def bare(saved):
    def load(text, **keys):
        target = {"file": saved(text).file, "scale": 1, **keys}
        return hmjax.load(
            lambda p: {"m": p["a"] * np.ones(3)}, parameters={"a": 1.0}, targets={"m": target}
        )

    return load


def test_rows_that_count_from_one_do_not_shift_a_bare_array(bare):
    with pytest.raises(InputError, match="from 0 to 2, and the file lacks 0 but has 3"):
        bare("period,m\n1,1\n2,2\n3,3\n", index="period")
    with pytest.raises(InputError, match="lacks 0 but has 3"):
        bare("name,1,2,3\nm,10,20,30\n")
    assert "does not count from 1" in bare("period,m\n1,1\n2,2\n", index="period").notices[0]
    assert bare("period,m\n0,1\n1,1\n2,2\n3,3\n", index="period").notices == ()


def test_a_labelled_axis_from_zero_gets_a_notice(saved):
    reading = read(saved("lag,x\n1,1\n2,2\n3,3\n"), (Axis("lag", range(3)),))
    assert "lacks 0 but has 3" in reading.notices[0]
