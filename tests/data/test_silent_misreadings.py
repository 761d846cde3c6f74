"""Files that could give other numbers than their author means, without a word."""

import numpy as np
import pandas as pd
import pytest

import hmjax
from hmjax import Axis, InputError
from hmjax.data import read

YEARS = (Axis("year", (2000, 2001, 2002)),)
AGES = Axis("age", range(20, 65, 5))


@pytest.mark.parametrize(
    "text",
    ["year,x\n2000,1.5\n2001,-99.90\n2002,2.5", "year;x\n2000;1,5\n2001;-99,9\n2002;2,5"],
)
def test_a_missing_code_is_matched_as_a_number(saved, text):
    found = read(saved(text, column="x", missing=[-99.9]), YEARS).values
    np.testing.assert_array_equal(found, [1.5, np.nan, 2.5])


def test_short_spans_that_look_like_months_are_refused(saved):
    with pytest.raises(InputError, match="Write spans in full"):
        read(saved("period,x\n2000-05,1\n2005-10,2\n2010-15,3", column="x"), YEARS)


def test_a_range_reads_its_column_with_the_stated_decimal_mark(saved):
    text = "year;income;x\n2000;1.500;1,5\n2000;900;7,5"
    source = saved(text, column="x", decimal=",", where={"income": {"at_least": 1000}})
    assert read(source, YEARS).values[0] == 1.5


class ByAge(hmjax.Parameters):
    skill: np.ndarray = hmjax.parameter(None, "by age", axes=(AGES,))


class Skills(hmjax.Model):
    parameter_type = ByAge

    def solve(self, p):
        return hmjax.Solution({"wage": hmjax.Series(2 * p.skill, AGES)})


def test_knots_between_the_models_ages_shape_a_profile():
    knots = pd.DataFrame({"age": [20, 32, 47, 60], "skill": [1.0, 3.0, 3.5, 2.0]})
    given = {"skill": {"file": knots, "fill": "linear"}}
    result = hmjax.solve(hmjax.load(Skills, parameters=given, scenarios={"again": given}))
    expected = 2 * np.interp(AGES.labels, knots["age"], knots["skill"])
    np.testing.assert_allclose(result.tables["by_age"]["wage"], expected)
