"""Health's relative price and spending share, from BEA's NIPA tables 2.5.4 and 2.5.5.

The method is that of Feldman and Pretnar (2023), appendix A.2. Chained indexes cannot be
subtracted from one another, so the price of everything but health is chained anew from its parts.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hmjax.data import Source, read_years
from hmjax.data.workbook import open_sheet
from hmjax.errors import InputError, listing
from hmjax.model import Domain

PRICE_TABLE, SPENDING_TABLE = "2.5.4", "2.5.5"
TOTAL = "Personal consumption expenditures"
HEALTH = "Health"
NON_HEALTH = [
    "Food and beverages purchased for off-premises consumption",
    "Clothing, footwear, and related services",
    "Housing, utilities, and fuels",
    "Furnishings, household equipment, and routine household maintenance",
    "Transportation",
    "Communication",
    "Recreation",
    "Education",
    "Food services and accommodations",
    "Financial services and insurance",
    "Other goods and services",
    "Final consumption expenditures of nonprofit institutions serving households (NPISHs)",
]
# The functions fall short of the total by net foreign travel, which is far less than this share.
ADDING_UP = 0.05
ORDER = f"Give table {PRICE_TABLE} (prices) first and table {SPENDING_TABLE} (spending) second."


def health_targets(prices: Path, spending: Path, base_year: int = 1960) -> pd.DataFrame:
    """`year`, `relative_price` (1 in the base year) and `health_share`, for the years of both."""
    price, spent = _functions(prices, PRICE_TABLE), _functions(spending, SPENDING_TABLE)
    if _adds_up(price).all():
        raise InputError(f"{prices} holds spending: its functions add up to its total. {ORDER}")
    if not _adds_up(spent).all():
        year = spent.index[~_adds_up(spent)][0]
        raise InputError(f"{spending}: the functions do not add up to the total in {year}. {ORDER}")
    price, spent = price.align(spent, join="inner", axis=0)
    if base_year not in price.index:
        shared = f"{price.index[0]} to {price.index[-1]}" if len(price) else "no year"
        raise InputError(
            f"{prices} and {spending} share {shared}, so the base year cannot be {base_year}. "
            "Download more years, or choose another base year."
        )
    non_health = chained_fisher(price[NON_HEALTH].to_numpy(), spent[NON_HEALTH].to_numpy())
    relative = price[HEALTH] / non_health
    columns = {
        "relative_price": relative / relative[base_year],
        "health_share": spent[HEALTH] / spent[TOTAL],
    }
    return pd.DataFrame(columns).rename_axis("year").reset_index()


def chained_fisher(prices: np.ndarray, spending: np.ndarray) -> np.ndarray:
    """The price index of goods (columns) over consecutive years (rows), 1 in the first."""
    shares = spending / spending.sum(axis=1, keepdims=True)
    growth = prices[1:] / prices[:-1]
    laspeyres = (shares[:-1] * growth).sum(axis=1)
    paasche = 1 / (shares[1:] / growth).sum(axis=1)
    return np.cumprod([1.0, *np.sqrt(laspeyres * paasche)])


def _functions(path: Path, table: str) -> pd.DataFrame:
    """One column for each function, over the unbroken years that have them all."""
    _check_title(path, table)
    columns = {}
    for label in (TOTAL, HEALTH, *NON_HEALTH):
        years, reading = read_years(Source(file=str(path), row=label), Domain(above=0))
        columns[label] = pd.Series(reading.values, index=years.labels)
        if columns[label].hasnans:
            gaps = listing(columns[label].index[columns[label].isna()])
            raise InputError(
                f"{path}: {label!r} has no value for {gaps}, and a chained index needs every "
                "year. Download the annual table with all years."
            )
    return pd.DataFrame(columns).dropna().sort_index()


def _check_title(path: Path, table: str) -> None:
    """Tables 2.5.3 and 2.5.6 have the same rows, so only the title tells them apart."""
    sheet, _ = open_sheet(Source(file=str(path), row=TOTAL))
    for row in sheet.rows[:3]:
        title = re.match(r"table (\d+\.\d+\.\d+)", row.text(0), re.IGNORECASE)
        if title and title[1] != table:
            raise InputError(f"{sheet.place(row)}: this is table {title[1]}, not {table}. {ORDER}")


def _adds_up(table: pd.DataFrame) -> pd.Series:
    return (table[[HEALTH, *NON_HEALTH]].sum(axis=1) / table[TOTAL] - 1).abs() < ADDING_UP
