"""Targets from BEA's tables."""

import numpy as np
import pandas as pd
import pytest

from hmjax import models
from hmjax.data.bea import HEALTH, NON_HEALTH, TOTAL, chained_fisher, health_targets
from hmjax.errors import InputError
from tests.data.saving import as_text


def test_the_published_tables_give_the_bundled_targets(third_party):
    tables = [third_party(f"agency-files/bea_nipa_2_5_{each}.csv") for each in (4, 5)]
    built = health_targets(*tables).set_index("year")
    bundled = pd.read_csv(models.folder("health-prices") / "data/targets.csv", index_col="year")
    assert (built.index[0], built.index[-1]) == (1948, 2022)
    for name, places in (("relative_price", 3), ("health_share", 4)):
        assert built.loc[bundled.index, name].round(places).tolist() == bundled[name].tolist()


def test_fisher_index_from_quantities():
    prices, quantities = np.random.default_rng(0).uniform(1, 2, (2, 3, 4))
    cost = prices @ quantities.T  # of each year's basket (columns) at each year's prices (rows)
    links = [
        np.sqrt(cost[t, t - 1] / cost[t - 1, t - 1] * cost[t, t] / cost[t - 1, t]) for t in (1, 2)
    ]
    np.testing.assert_allclose(chained_fisher(prices, prices * quantities), np.cumprod([1, *links]))


@pytest.fixture
def tables(tmp_path):
    """Health's price doubles each year and all other prices rise by a quarter."""

    def write(name, total, health, others):
        rows = [["Line", "", 1959, 1960, 1961], [1, TOTAL, *total], [2, HEALTH, *health]]
        rows += [[line, label, *others] for line, label in enumerate(NON_HEALTH, 3)]
        (tmp_path / name).write_text(as_text(rows))
        return tmp_path / name

    return (
        write("prices.csv", [60, 80, 100], [25, 50, 100], [64, 80, 100]),
        write("spending.csv", [15, 16, 20], [3, 4, 8], [1, 1, 1]),
    )


def test_closed_form(tables):
    built = health_targets(*tables)
    assert list(built) == ["year", "relative_price", "health_share"]
    np.testing.assert_allclose(built, [[1959, 0.625, 0.2], [1960, 1, 0.25], [1961, 1.6, 0.4]])


def test_wrong_tables_are_refused(tables):
    prices, spending = tables
    with pytest.raises(InputError, match=r"spending\.csv holds spending"):
        health_targets(spending, prices)
    with pytest.raises(InputError, match="do not add up"):
        health_targets(prices, prices)
    with pytest.raises(InputError, match="1959 to 1961, so the base year cannot be 1950"):
        health_targets(prices, spending, base_year=1950)
    prices.write_text(prices.read_text().replace("25,50", "25,---"))
    with pytest.raises(InputError, match="'Health' has no value for 1960"):
        health_targets(prices, spending)
    prices.write_text("Table 2.5.3. Quantity Indexes\n" + prices.read_text())
    with pytest.raises(InputError, match=r"this is table 2\.5\.3"):
        health_targets(prices, spending)
