"""A survey's cells are not weighted by their own noise."""

import numpy as np
import pandas as pd
import pytest

import hmjax

AGES, PEOPLE = np.arange(30), 100
PROFILE = 1 + AGES / 10


def job(seed, **estimate):
    draws = np.exp(1.4 * np.random.default_rng(seed).normal(size=(len(AGES), PEOPLE)) - 1.4**2 / 2)
    rows = pd.DataFrame({"age": AGES.repeat(PEOPLE), "x": (PROFILE[:, None] * draws).ravel()})
    targets = {"wealth": {"file": rows, "statistic": "mean", "column": "x"}}
    return hmjax.load(wealth, targets=targets, estimate={"free": {"a": {"start": 2}}, **estimate})


def wealth(p):
    return {"wealth": hmjax.Series(p["a"] * PROFILE, hmjax.Axis("age", AGES))}


def weighted_level(loaded):
    weights = PROFILE / loaded.weighting.scales**2
    return weights @ loaded.targets.fitted["data"] / (weights @ PROFILE)


def test_skewed_cells_bias_their_own_weights_but_not_the_default_ones():
    own, default = (
        np.mean([weighted_level(job(seed, weighting=weighting)) for seed in range(12)])
        for weighting in ("diagonal", "scales")
    )
    assert own < 0.9
    assert default == pytest.approx(1, abs=0.035)  # the mean of twelve has an error of 0.013


def test_default_scales_follow_the_true_errors():
    ratios = job(0).weighting.scales / PROFILE
    assert ratios.max() < 2 * ratios.min()


def test_optimal_weights_from_few_people_a_moment_get_a_warning():
    rows = pd.DataFrame({"age": np.tile(AGES, PEOPLE), "id": np.arange(PEOPLE).repeat(len(AGES))})
    rows["x"] = np.random.default_rng(0).normal(size=len(rows))
    targets = {"wealth": {"file": rows, "statistic": "mean", "column": "x", "cluster": "id"}}
    settings = {"free": {"a": {"start": 2}}, "weighting": "optimal"}
    assert "Altonji and Segal" in repr(hmjax.load(wealth, targets=targets, estimate=settings))
