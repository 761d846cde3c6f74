"""The bundled targets, saved in many ways, give a job the same data or a message with the cause."""

import csv

import pandas as pd
import pytest

import hmjax
from hmjax import models
from hmjax.errors import InputError
from tests.data.saving import (
    as_text,
    as_workbook,
    decimal_comma,
    per_cent,
    respelled,
    transposed,
    with_notes,
    with_numbers,
)

BUNDLED = models.folder("health-prices") / "data" / "targets.csv"
ROWS = list(csv.reader(BUNDLED.read_text().splitlines()))
FITTED = ["relative_price", "life_expectancy", "health_share", "wapr"]
SHARE = [ROWS[0].index("health_share")]
WAYS = {
    "byte-order mark": lambda: as_text(ROWS, newline="\r\n").encode("utf-8-sig"),
    "UTF-16 and tabs": lambda: as_text(ROWS, "\t").encode("utf-16"),
    "code page, title and footnotes": lambda: as_text(with_notes(ROWS)).encode("cp1252"),
    "decimal commas": lambda: as_text(respelled(ROWS, decimal_comma), ";"),
    "quoted decimal commas": lambda: as_text(respelled(ROWS, decimal_comma)),
    "per cent signs": lambda: as_text(respelled(ROWS, per_cent, SHARE)),
    "blank rows": lambda: as_text(ROWS, newline="\n,,,\n\n"),
    "case and padding": lambda: as_text([[f" {name.upper()} " for name in ROWS[0]], *ROWS[1:]]),
    "years as 1960.0": lambda: as_text(respelled(ROWS, "{}.0".format, [0])),
    "years as dates": lambda: as_text(respelled(ROWS, "{}-01-01".format, [0])),
    "years across": lambda: as_text(transposed(ROWS)),
    "rows reversed": lambda: as_text([ROWS[0], *ROWS[:0:-1]]),
    "Excel": lambda: as_workbook({"Targets": with_notes(with_numbers(ROWS))}),
}


@pytest.fixture
def load(saved, tmp_path):
    def load(content, extra=""):
        saved(content)
        targets = (f'[targets.{name}]\r\nfile = "data.csv"\r\n{extra}' for name in FITTED)
        job = tmp_path / "job.toml"
        job.write_bytes("\r\n".join(['model = "health-prices"', *targets]).encode("utf-8-sig"))
        return hmjax.load(job)

    return load


@pytest.fixture(scope="module")
def clean():
    return hmjax.load("health-prices")


@pytest.mark.parametrize("way", WAYS)
def test_the_same_targets(load, clean, way):
    job = load(WAYS[way]())
    assert sum(source["file"].endswith("data.csv") for source in job.sources) == len(FITTED)
    pd.testing.assert_frame_equal(job.targets.table, clean.targets.table, check_exact=True)


def test_thousands_separators_with_a_factor(load, clean):
    content = as_text(respelled(ROWS, lambda text: f"{float(text) * 1000:,.1f}"))
    job = load(content, "factor = 0.001")
    pd.testing.assert_frame_equal(job.targets.table, clean.targets.table, rtol=1e-14)


def test_missing_years_drop_out_with_a_notice(load, clean):
    rows = [list(row) for row in ROWS]
    rows[1][1], rows[3][2], rows[-1][3] = "---", ".", "n.a."
    job = load(as_text(rows))
    dropped = {"relative_price[1960]", "life_expectancy[1970]", "health_share[2015]"}
    assert set(clean.moment_names) - set(job.moment_names) == dropped
    for year in (1960, 1970, 2015):
        assert sum(f"missing year {year}" in notice for notice in job.notices) == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*ROWS, [ROWS[3][0], *ROWS[4][1:]]], "year 1970 is repeated, at line 4 and line 14"),
        ([[*row, row[3]] for row in ROWS], "'health_share' occurs 2.*`occurrence`"),
        (respelled(ROWS, lambda text: per_cent(text)[:-1], SHARE), "line 2.*`factor = 0.01`"),
    ],
)
def test_ambiguous_targets_name_the_cause(load, rows, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        load(as_text(rows))
