"""Each statistic against brute force and `hmjax.moments`, and its errors against a jackknife."""

import json
import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmjax
from hmjax import InputError, moments
from tests.conftest import ROOT
from tests.data.people import PEOPLE, data, errors, load

X, Y, AGE, WEIGHTS = (PEOPLE[name].to_numpy() for name in ("wealth", "income", "age", "wgt"))
NOW, LATER = ((PEOPLE[name] == "bad").to_numpy() * 1 for name in ("health", "later"))
UNBIASED = len(X) / (len(X) - 1)


def covariances(w):
    return np.cov(X, Y, aweights=w, ddof=0)


def slopes(w):
    root = np.sqrt(w)
    return np.linalg.lstsq(np.c_[Y, AGE, np.ones(len(X))] * root[:, None], X * root)[0][:2]


DISTANCES = np.abs(Y[:, None] - Y)


def top_share(w, level):
    """By interpolating the Lorenz curve."""
    order = np.argsort(-Y)
    people, held = (np.r_[0, each[order].cumsum()] / each.sum() for each in (w, w * Y))
    return np.interp(level, people, held)


def skewness(mean, x):
    deviation = x - mean(x)
    return mean(deviation**3) / mean(deviation**2) ** 1.5


def theil_and_ratio(mean, y, x):
    return [mean(y * jnp.log(y)) / mean(y) - jnp.log(mean(y)), mean(x) / mean(y)]


def by_hand(function, *columns):
    return lambda w: function(lambda v: np.average(v, weights=w), *columns)


def moves(w):
    flows = np.bincount(2 * NOW + LATER, w).reshape(2, 2)
    return flows / flows.sum(axis=1, keepdims=True)


# The series, its keys, its value from weights, and the same from hmjax.moments.
CASES = {
    "variance": ("overall", {}, lambda w: covariances(w)[0, 0], (X,)),
    "sd": ("overall", {}, lambda w: covariances(w)[0, 0] ** 0.5, (X,)),
    "covariance": ("overall", {"against": "income"}, lambda w: covariances(w)[0, 1], (X, Y)),
    "correlation": (
        "overall",
        {"against": "income"},
        lambda w: covariances(w)[0, 1] / np.sqrt(np.prod(np.diag(covariances(w)))),
        (X, Y),
    ),
    "ratio": ("overall", {"against": "income"}, lambda w: (w @ X) / (w @ Y), (X, Y)),
    "regression": ("slopes", {"against": ["age", "income"]}, slopes, (X, [Y, AGE])),
    "gini": (
        "overall",
        {"column": "income"},
        lambda w: w @ DISTANCES @ w / (2 * w.sum() * (w @ Y)),
        (Y,),
    ),
    "top_share": (
        "pair",
        {"column": "income", "level": [0.1, 0.4]},
        lambda w: top_share(w, [0.1, 0.4]),
        (Y, [0.1, 0.4]),
    ),
    "transition": ("moves", {"column": "later", "against": "health"}, moves, (LATER, NOW, 2)),
    skewness: ("overall", {}, by_hand(skewness, X), (skewness, X)),
    theil_and_ratio: (
        "pair",
        {"column": "income", "against": "wealth"},
        by_hand(theil_and_ratio, Y, X),
        (theil_and_ratio, Y, X),
    ),
}


@pytest.mark.parametrize("statistic", CASES)
def test_values_equal_brute_force_and_errors_a_jackknife(statistic):
    series, keys, brute_force, arguments = CASES[statistic]
    keys = keys | {"statistic": statistic, "cluster": "household"}
    keys |= {"only": ["good, bad"]} if statistic == "transition" else {}
    job = load(**{series: keys})
    chosen = [1] if statistic == "transition" else slice(None)
    factor = UNBIASED ** {"variance": 1, "covariance": 1, "sd": 0.5}.get(statistic, 0)
    expected = np.ravel(brute_force(WEIGHTS))
    np.testing.assert_allclose(data(job), factor * expected[chosen], rtol=1e-11)

    simulated = getattr(moments, "statistic" if callable(statistic) else statistic)
    found = jax.jit(lambda w: simulated(*arguments, weights=w))(WEIGHTS)
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-11)

    without = [WEIGHTS * (PEOPLE["household"] != each).to_numpy() for each in range(100, 500)]
    deviations = np.array([np.ravel(brute_force(w)) - expected for w in without])[:, chosen]
    jackknife = factor**2 * deviations.T @ deviations * 399 / 400
    scale = np.outer(errors(job), errors(job))
    np.testing.assert_allclose(job.weighting.covariance / scale, jackknife / scale, atol=0.06)

    # Given as replicate weights, the same jackknife is exact.
    replicates = pd.DataFrame({f"rw{number}": own for number, own in enumerate(without)})
    keys |= {"replicates": {"columns": "rw*", "method": "jackknife"}}
    job = load(pd.concat([PEOPLE, replicates], axis=1), **{series: keys})
    np.testing.assert_allclose(job.weighting.covariance / scale, jackknife / scale, atol=1e-8)
    assert job.notices == ()


def test_a_large_offset_costs_a_variance_no_digits():
    shifted = load(PEOPLE.assign(wealth=X + 1e8), overall={"statistic": "variance"})
    assert data(shifted) == pytest.approx(UNBIASED * covariances(WEIGHTS)[0, 0], rel=1e-7)


def test_collinear_regressors_are_refused():
    keys = {"statistic": "regression", "against": ["income", "age"]}
    with pytest.raises(InputError, match="follows from the rest"):
        load(PEOPLE.assign(income=0.1 * AGE + 3), slopes=keys)


def test_a_function_is_recorded_by_name_and_never_stale():
    power = {"of": 2}
    keys = {"statistic": lambda mean, x: mean(x ** power["of"])}
    assert "<lambda>" in json.dumps(load(overall=keys).resolved())
    power["of"] = 4
    assert data(load(overall=keys)) == pytest.approx(np.average(X**4, weights=WEIGHTS))


@pytest.mark.parametrize(
    "function",
    [lambda mean, x: x.mean(), lambda mean, x: mean(x**2) * len(x) / (len(x) - 1)],
)
def test_a_function_that_counts_people_itself_is_refused(function):
    with pytest.raises(InputError, match="ignores the weights"):
        load(overall={"statistic": function})


@pytest.mark.parametrize(
    ("function", "jumps"),
    [
        (lambda mean, x: mean(x < 0.6 * mean(x)), True),
        (lambda mean, x: mean(x < 0.6), False),
        (lambda mean, x: mean(jnp.abs(x - mean(x))), False),
        (lambda mean, x: mean((x + 2000) ** 2) - mean(x + 2000) ** 2, False),
    ],
)
def test_an_estimated_threshold_which_autodiff_misses_gets_a_notice(function, jumps):
    job = load(by_age={"statistic": function, "column": "income"})
    assert ["not smooth" in each for each in job.notices] == [True] * jumps


def long_panel():
    """The waves 2000 and 2002 hold `health` and `later`. Some miss 2002 and return in 2004."""
    first = PEOPLE.assign(person=PEOPLE.groupby("household").cumcount(), year=2000)
    second = first.assign(health=first["later"], wealth=Y, wgt=0.0, age=np.nan, year=2002)
    second.loc[:49, "year"] = 2004
    return pd.concat([first, second]).sample(frac=1, random_state=0)


PANEL = {"panel": {"person": ["household", "person"], "wave": "year"}}


@pytest.mark.parametrize(
    ("series", "long", "wide"),
    [
        (
            "moves_by_age",
            {"statistic": "transition", "column": "health"},
            {"column": "later", "against": "health"},
        ),
        ("overall", {"statistic": "regression"}, {"column": "income", "against": "wealth"}),
    ],
)
def test_a_long_panel_gives_what_its_pairs_of_waves_give(series, long, wide):
    ages = (20, 40, 60) if series == "moves_by_age" else ()
    long = long | {"only": [f"good, bad, {age}" for age in ages] or None}
    found = load(long_panel(), **{series: long | PANEL})
    paired = load(PEOPLE[50:], **{series: long | wide})
    np.testing.assert_allclose(data(found), data(paired), rtol=1e-12)
    np.testing.assert_allclose(errors(found), errors(paired), rtol=1e-4)
    for age, rate in zip(ages, data(found), strict=False):
        assert rate == pytest.approx(moves(WEIGHTS * (age == AGE) * (PEOPLE.index >= 50))[0, 1])


def test_a_person_has_one_row_a_wave():
    keys = {"statistic": "correlation"} | PANEL
    panel = long_panel()
    twice = load(pd.concat([panel, panel[:20]]), overall=keys)
    assert data(twice) == pytest.approx(data(load(panel, overall=keys)))
    with pytest.raises(InputError, match="tell people apart"):
        load(panel, overall=keys | {"panel": {"person": "household", "wave": "year"}})


@pytest.mark.slow
def test_the_example_of_indirect_inference_finds_what_the_regression_misses():
    example = runpy.run_path(str(ROOT / "docs" / "examples" / "earnings.py"))
    found = hmjax.estimate(example["job"]).record["parameters"]
    for name, truth in example["TRUTH"].items():
        assert abs(found[name]["estimate"] - truth) < 3 * found[name]["std_error"] < 0.08
    assert data(example["job"])[0] < 0.6
