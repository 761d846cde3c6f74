"""Strata, parts of a population, replicate weights and imputations.

The figures are those of R's survey 4.1.1, with survey.lonely.psu = "adjust" and mse = TRUE.
"""

import numpy as np
import pandas as pd
import pytest

from hmjax import InputError
from hmjax.data.micro.clusters import Clusters
from hmjax.jobs.target_draws import target_noise
from tests.data.people import PEOPLE, by_age, data, errors, load, mean, one, quantile

DESIGN = {"strata": "stratum", "cluster": "psu"}
RANDOM = np.random.default_rng(1)
REPLICATED = PEOPLE.assign(
    **{f"rw{n}": PEOPLE["wgt"] * RANDOM.choice([0.3, 1.7], len(PEOPLE)) for n in range(32)}
)
BRR = {"replicates": {"columns": "rw*", "method": "brr"}}


def test_parts_of_a_stratified_population_covary_as_in_r():
    job = load(by_age=DESIGN | {"where": {"sex": "male", "income": {"above": 1.5}}})
    np.testing.assert_allclose(data(job), [0.9668192797, 1.1698087525, 1.4977610309], rtol=1e-9)
    expected = [
        [0.021634026387, 0.0061234269050, 0.0055395042763],
        [0.006123426905, 0.0254297113816, -0.0007748017575],
        [0.005539504276, -0.0007748017575, 0.0282433740516],
    ]
    np.testing.assert_allclose(job.weighting.covariance, expected, rtol=1e-9)
    assert "Stratum '12' of 'stratum' has one cluster" in job.notices[0]


@pytest.mark.parametrize(
    ("series", "keys", "expected", "tolerance"),
    [
        ("by_age", {"where": {"household": {"below": 180}}}, [0.231092, 0.203349, 0.365383], 1e-5),
        (
            "slopes",
            {"statistic": "regression", "against": ["income", "age"]},
            [0.053843782970, 0.002247619504],
            1e-9,
        ),
        # R centres Woodruff's interval on the share at or below the quantile, not on the level.
        ("pair", {"statistic": "quantile", "level": [0.1, 0.75]}, [0.110000, 0.107919], 0.1),
    ],
)
def test_errors_within_strata_equal_rs(series, keys, expected, tolerance):
    np.testing.assert_allclose(errors(load(**{series: DESIGN | keys})), expected, rtol=tolerance)


@pytest.mark.parametrize(
    ("stated", "ratio", "median"),
    [
        ({"method": "brr", "fay": 0.3}, 0.04275450212, 0.07205),
        ({"method": "brr"}, 0.02992815148, 0.05621),
        ({"method": "bootstrap"}, 0.03040703231, 0.05621),
        ({"method": "successive-differences"}, 0.05985630296, 0.09399),
        ({"method": "jackknife"}, 0.1666328953, 0.29120),
        ({"scale": [0.125] * 32, "columns": [f"RW{n}" for n in range(32)]}, 0.05985630296, 0.09399),
    ],
)
def test_replicates_errors_equal_rs(stated, ratio, median):
    keys = {"replicates": {"columns": "rw*"} | stated}
    job = load(
        REPLICATED,
        overall=keys | {"statistic": "ratio", "against": "income"},
        rest=keys | {"statistic": "median"},
    )
    assert list(errors(job)) == [pytest.approx(ratio, rel=1e-9), pytest.approx(median, rel=0.05)]


def test_a_pattern_passes_over_the_weight_and_refuses_a_flag():
    named = REPLICATED.rename(columns={"wgt": "rw"})
    expected = errors(load(REPLICATED, overall=BRR))
    assert errors(load(named, overall=BRR | {"survey_weight": "rw"})) == pytest.approx(expected)
    with pytest.raises(InputError, match="'rw_flag' adds up to"):
        load(REPLICATED.assign(rw_flag=0.001), overall=BRR)


def test_doubtful_replicates_are_named():
    multipliers = REPLICATED.filter(like="rw").div(PEOPLE["wgt"], axis=0)
    assert "not multipliers" in load(PEOPLE.join(multipliers), overall=BRR).notices[0]
    gap = REPLICATED.assign(rw3=REPLICATED["rw3"].mask(PEOPLE.index == 4))
    with pytest.raises(InputError, match=r"row 5.*'rw3'.*replicate weight is missing"):
        load(gap, overall=BRR)
    load(gap, overall=BRR | {"where": {"household": {"above": 110}}})
    absent = REPLICATED.assign(rw3=REPLICATED["rw3"] * (PEOPLE["age"] > 20))
    with pytest.raises(InputError, match=r"no sampling error for by_age\[20\]"):
        load(absent, by_age=BRR)


def imputed(copies=4):
    noise = (
        np.random.default_rng(2).normal(size=(copies, len(PEOPLE))) + np.arange(copies)[:, None] / 9
    )
    return [
        REPLICATED.assign(wealth=PEOPLE["wealth"] + own, copy=n + 1) for n, own in enumerate(noise)
    ]


@pytest.mark.parametrize("design", [DESIGN, BRR])
def test_imputations_follow_rubins_rules(design):
    def job(people, **keys):
        return load(people, by_age=design | keys, overall=design | keys | {"statistic": "median"})

    apart = [job(each) for each in imputed()]
    estimates = np.array([data(each) for each in apart])
    within = np.mean([each.weighting.covariance for each in apart], axis=0)
    people = pd.concat(imputed())
    people["id"] = 10 * (people.index + 1) + people["copy"]
    for column in ("copy", "id"):
        joined = job(people.sort_values("id"), imputation=column)
        np.testing.assert_allclose(data(joined), estimates.mean(axis=0), rtol=1e-12)
        expected = within + (1 + 1 / 4) * np.cov(estimates.T)
        np.testing.assert_allclose(joined.weighting.covariance, expected, rtol=1e-9)


def test_the_data_before_imputing_are_no_copy():
    original = REPLICATED.assign(wealth=PEOPLE["wealth"].where(PEOPLE.index % 3 > 0), copy=0)
    people, keys = pd.concat([original, *imputed()]), {"imputation": "copy"}
    assert any('{ "copy" = [0] }' in each for each in load(people, overall=keys).notices)
    found = data(load(people, overall=keys | {"missing": {"copy": [0]}}))
    assert found == pytest.approx(np.mean([mean(each) for each in imputed()]))


def noise(job, draws):
    return target_noise(job.spec, job.model, job.targets, job.weighting.covariance, draws)


def test_each_resample_is_the_statistic_under_redrawn_weights(monkeypatch):
    drawn, resample = [], Clusters.resample
    monkeypatch.setattr(Clusters, "resample", lambda *a: drawn.append(resample(*a)) or drawn[-1])
    job = load(by_age=DESIGN, also_by_age=DESIGN | {"statistic": "median"})
    clusters = PEOPLE.groupby(["stratum", "psu"], sort=False)
    strata = clusters["stratum"].first().to_numpy()
    for found, factors in zip(noise(job, 10), drawn, strict=False):
        people = PEOPLE.assign(wgt=PEOPLE["wgt"] * factors[clusters.ngroup()])
        expected = [*by_age(mean, people), *by_age(quantile, people)] - data(job)
        np.testing.assert_allclose(found, expected, atol=1e-12)
        np.testing.assert_allclose(np.bincount(strata, factors)[:-1], np.bincount(strata)[:-1])


@pytest.mark.parametrize("design", [DESIGN, DESIGN | {"imputation": "copy"}, BRR])
def test_resamples_spread_as_the_covariance_says(design):
    # Strata differ so much that resamples which ignored them would spread far more.
    people = pd.concat(imputed()) if "imputation" in design else REPLICATED
    people = people.assign(wealth=people["wealth"] + (people["stratum"] - 12) % 2)
    job = load(people, by_age=design, overall=design | {"statistic": "gini", "column": "income"})
    scale = np.outer(errors(job), errors(job))
    found = np.cov(noise(job, 3000).T)
    np.testing.assert_allclose(found / scale, job.weighting.covariance / scale, atol=0.1)


def test_the_odd_negative_weight_counts():
    people = pd.concat([PEOPLE] * 2, ignore_index=True)
    people.loc[3, "wgt"] = -2.5
    job = load(people, overall={})
    assert data(job) == pytest.approx(mean(people)) and "1 negative weight" in job.notices[0]
    with pytest.raises(InputError, match="the weight is negative"):
        load(people.replace({"wgt": {-2.5: -9}}), overall={})


NHANES = {"strata": "stratid", "cluster": "psuid", "survey_weight": "finalwgt", "column": "zinc"}


@pytest.mark.parametrize(
    ("keys", "value", "error"),
    [
        ({}, 87.18206705, 0.4944826862),
        ({"column": "highbp", "where": {"race": 2}}, 0.4351420419, 0.02118877742),
        (
            {"statistic": "ratio", "column": "diabetes", "against": "highbp"},
            0.09295768022,
            0.005824223366,
        ),
        ({"statistic": "regression", "against": "diabetes"}, -3.291517856, 0.893023114),
        ({"statistic": "variance"}, 217.1412935, 6.758565667),
        ({"statistic": "median"}, 86, 0.4903130214),
    ],
)
def test_nhanes(third_party, keys, value, error):
    job = one(third_party("agency-files/nhanes2.csv"), **NHANES | keys)
    assert (*data(job), *errors(job)) == pytest.approx((value, error), rel=1e-8)


def test_nhanes_by_a_stratified_jackknife(third_party):
    people = pd.read_csv(third_party("agency-files/nhanes2.csv"))
    replicates = {
        f"jk{stratum}_{psu}": np.where(
            people["stratid"] == stratum, 2 * (people["psuid"] != psu), 1
        )
        for stratum, psu in people.groupby(["stratid", "psuid"]).groups
    }
    people = people.join(pd.DataFrame(replicates).mul(people["finalwgt"], axis=0))
    keys = NHANES | {"replicates": {"columns": "jk*", "method": "jackknife"}}
    assert errors(one(people, **keys)) == pytest.approx(0.4945297477, rel=1e-5)
    assert "seems to be stratified" in one(people, **keys | {"strata": None}).notices[-1]


def test_the_scf(third_party):
    file = third_party("agency-files/SCFP2019.csv.gz")
    job = one(file, column="NETWORTH", survey_weight="WGT", imputation="Y1")
    assert (*data(job), *errors(job)) == pytest.approx((865703.6196, 28730.27241), rel=1e-9)
    assert job.notices == ()
