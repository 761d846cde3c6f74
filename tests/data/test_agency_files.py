"""Files as agencies publish them. The expected values are read off the files' cells."""

import numpy as np
import pytest

from hmjax.data import Source, read, read_years
from hmjax.errors import InputError
from hmjax.model import Axis, Domain

NHE = "NHE22_Summary.csv"
NHE_SHARE = "National Health Expenditures as a Percent of Gross Domestic Product (Percent)"
PER_CAPITA = "National Health Expenditures (Per Capita Amount)"
LIFE = "Average Life Expectancy (Years)"
EVERYONE = {"race": "all races", "sex": "both sexes"}


@pytest.fixture
def agency(third_party):
    return lambda name, **fields: Source(file=str(third_party(f"agency-files/{name}")), **fields)


@pytest.mark.parametrize(
    ("name", "fields", "span", "expected"),
    [
        ("bea_nipa_2_5_5.csv", {"row": "Health"}, (1948, 2022), {1948: 7.6, 2022: 3435}),
        ("bea_nipa_2_5_5.csv", {"where": {"Line": 37}}, (1948, 2022), {1959: 18.8}),
        (
            "bea_nipa_2_5_5.csv",
            {"row": "Gross output of nonprofit institutions"},
            (1959, 2022),
            {1959: 13.9, 2022: 1893},
        ),
        (
            "bea_nipa_2_5_4.csv",
            {"row": "household consumption expenditures"},
            (1948, 2022),
            {1948: 12.327, 1960: 15.199},
        ),
        ("fred_tfp.csv", {}, (1954, 2019), {1954: 0.6500967741012573, 2017: 1}),
        (
            "nchs_life_expectancy.csv",
            {"column": LIFE, "where": EVERYONE},
            (1900, 2018),
            {1900: 47.3, 1910: 50},
        ),
        (NHE, {"row": NHE_SHARE, "factor": 0.01}, (1960, 2022), {1960: 0.05, 1970: 0.069}),
        (NHE, {"row": "U.S. Population (Millions)"}, (1960, 2022), {1960: 186}),
        (NHE, {"row": "Personal Health Care", "occurrence": 2}, (1961, 2022), {1961: 6.5}),
        (
            NHE,
            {"row": "Personal Health Care", "section": PER_CAPITA},
            (1960, 2022),
            {1980: 930, 1981: 1069},
        ),
        (
            "table021.xlsx",
            {"row": "65-74 years", "section": "Female"},
            (1950, 2016),
            {1950: 3333.2, 1960: 2871.8, 1984: 2097.6},
        ),
        (
            "table021.xlsx",
            {"row": "Under 1 year", "section": "Black or African American male"},
            (1960, 2016),
            {1960: 5306.8},
        ),
        ("us_pop_data.csv", {"column": 0}, (1950, 2020), {1950: 3762.57, 2020: 3990.82}),
    ],
)
def test_series(agency, name, fields, span, expected):
    axis, reading = read_years(agency(name, **fields))
    assert (axis.labels[0], axis.labels[-1]) == span
    found = dict(zip(axis.labels, reading.values, strict=True))
    assert {year: found[year] for year in expected} == pytest.approx(expected, rel=1e-15)


def test_population_by_year_and_age(agency):
    years, ages = Axis("year", [1950, 2020]), Axis("age", [0, 2])
    expected = np.array([[3762.57, 3442.34], [3990.82, 3917.33]])
    source = agency("us_pop_data.csv")
    np.testing.assert_array_equal(read(source, (years, ages)).values, expected)
    np.testing.assert_array_equal(read(source, (ages, years)).values, expected.T)
    one_year = agency("us_pop_data.csv", where={"Reference date (as of 1 July)": 2020})
    np.testing.assert_array_equal(read(one_year, (ages,)).values, expected[1])


def test_death_rates_by_age_group_and_year(agency):
    axes = Axis("group", ["15-24 years", "85 years and over"]), Axis("year", [1950, 1955, 1960])
    reading = read(agency("table021.xlsx", section="All persons"), axes)
    np.testing.assert_array_equal(
        reading.values, [[128.1, np.nan, 106.3], [20196.9, np.nan, 19857.5]]
    )
    assert "1955" in reading.notices[0]


@pytest.mark.parametrize(
    ("name", "fields", "message"),
    [
        (NHE, {"row": "Investment"}, r"lines 9, 17, 25 and 31\. Choose with `occurrence`"),
        (NHE, {"row": "Gross Domestic Product"}, "Amount in Billions"),
        ("nchs_life_expectancy.csv", {"column": LIFE}, "year 1900 is repeated.*where = "),
        # The publisher's labels slip by one row in this section.
        ("table021.xlsx", {"row": "85 years and over", "section": "White male"}, "rows 59 and 60"),
    ],
)
def test_ambiguities_are_refused(agency, name, fields, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_years(agency(name, **fields))


def test_the_uns_life_table_repeats_its_rows_for_each_region(agency):
    source = agency("un_life_table.csv", column="Expectation of life e(x)", where={"Age (x)": 20})
    source = source.model_copy(update={"align": "interpolate"})
    reading = read(source, (Axis("year", [1955, 1960]),))
    np.testing.assert_allclose(reading.values, [(51.83 + 52.48) / 2, (52.48 + 52.72) / 2])


def test_a_share_in_per_cent_is_refused(agency):
    with pytest.raises(InputError, match=r"line 32, column 2.*`factor = 0\.01`"):
        read_years(agency(NHE, row=NHE_SHARE), Domain(at_least=0, at_most=1))
