"""Targets, their errors, covariances and weights, from columns and from pandas."""

import json

import numpy as np
import pandas as pd
import pytest

import hmjax
from tests import toy

LEVEL = pd.Series(toy.NOISY, pd.Index(toy.YEARS.labels, name="year"), name="level")
ERRORS = pd.Series(np.linspace(0.1, 0.3, 12), LEVEL.index, name="se")
NAMES = [f"level[{year}]" for year in LEVEL.index]
COVARIANCE = pd.DataFrame(
    0.6 ** np.abs(np.subtract.outer(toy.T, toy.T)) * np.outer(ERRORS, ERRORS), NAMES, NAMES
)
MISS = toy.closed_form() - toy.NOISY
TABLE = pd.concat([LEVEL, ERRORS], axis=1)


def loss(targets, **estimate):
    job = hmjax.load(toy.Decay, targets=targets, estimate=estimate)
    json.dumps(job.resolved())
    return float(job.loss(job.parameters))


@pytest.mark.parametrize(
    "target",
    [
        {"values": LEVEL[::-1], "std_error": ERRORS},
        {"values": LEVEL, "scale": 1, "weight": ERRORS**-2},
        {"file": TABLE, "std_error": "se"},
        {"file": TABLE.reset_index()[::-1], "column": "level", "std_error": "se"},
        {"file": TABLE.T, "row": "level", "std_error": "se"},
        {"file": -100 * LEVEL, "factor": -0.01, "std_error": ERRORS},
        {"file": (100 * TABLE).set_axis(pd.date_range("2000", periods=12, freq="YS"))}
        | {"factor": 0.01, "std_error": "se"},
    ],
)
def test_values_and_errors_are_matched_by_label(target):
    assert loss({"level": target}) == pytest.approx(np.sum((MISS / ERRORS) ** 2), rel=1e-12)


@pytest.mark.parametrize("targets", [{"level": LEVEL}, LEVEL.set_axis(NAMES)[::-1]])
def test_a_covariance_and_weights_are_matched_by_label(targets):
    inverse = pd.DataFrame(np.linalg.inv(COVARIANCE), NAMES, NAMES)
    expected = pytest.approx(MISS @ inverse.to_numpy() @ MISS, rel=1e-10)
    assert loss(targets, covariance=COVARIANCE[::-1], weighting="optimal") == expected
    assert loss(targets, matrix=inverse.iloc[:, ::-1], weighting="matrix") == expected
    variances = pd.Series(ERRORS.to_numpy() ** 2, NAMES)
    diagonal = pytest.approx(np.sum((MISS / ERRORS) ** 2))
    assert loss(targets, covariance=variances, weighting="optimal") == diagonal


def test_two_axes_come_from_a_frame_or_from_two_levels():
    table = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], [2000, 2001], ["a", "b"])
    axes = hmjax.Axis("year", (2001, 2000)), hmjax.Axis("kind", "ab")
    for given in (table, table.stack(), {"file": table}):
        job = hmjax.load(
            lambda p: {"m": hmjax.Series(p["a"] * np.ones((2, 2)), *axes)},
            parameters={"a": 1.0},
            targets={"m": given},
        )
        assert list(job.targets.fitted["data"]) == [3, 4, 1, 2]


def test_a_profile_may_be_a_series():
    job = hmjax.load(toy.job(parameters={"cycle": ERRORS[::-1]}))
    np.testing.assert_array_equal(job.parameters.cycle, ERRORS)


def test_a_changed_frame_is_other_data():
    def digest(table):
        return hmjax.load(toy.Decay, targets={"level": {"file": table}}).sources[0]["sha256"]

    assert digest(TABLE) == digest(TABLE.copy()) != digest(TABLE.assign(level=LEVEL + 1e-12))


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"values": pd.concat([LEVEL, LEVEL[:1]])}, "gives 2000 twice"),
        ({"values": LEVEL, "std_error": "se"}, "needs a `file`"),
        ({"file": TABLE, "std_error": "see"}, "Did you mean 'se'"),
        ({"file": TABLE.assign(se=ERRORS[1:]), "std_error": "se"}, r"no entry for level\[2000\]"),
        ({"file": TABLE.assign(se=0.0), "std_error": "se"}, "row 1.*must be above 0"),
        ({"file": TABLE[::2], "std_error": "se", "align": "interpolate"}, "are correlated"),
    ],
)
def test_faults_are_named(target, message):
    with pytest.raises(hmjax.InputError, match=message):
        loss({"level": target})
