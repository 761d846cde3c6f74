"""Statistics of survey files, against NumPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest

import hmjax
from hmjax import Axis, InputError
from tests.data.people import PEOPLE, by_age, data, load, mean, model, quantile, share


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("overall", {"factor": 100.0}, [100 * mean(PEOPLE)]),
        ("overall", {"survey_weight": None}, [PEOPLE["wealth"].mean()]),
        ("by_age", {"statistic": "median"}, by_age(quantile)),
        ("by_age", {"statistic": "share"}, by_age(lambda own: share(own, own["wealth"] > 0))),
        (
            "by_age",
            {"statistic": "share", "when": {"above": -1, "at_most": 1}},
            by_age(lambda own: share(own, own["wealth"].between(-1, 1, "right"))),
        ),
        (
            "by_age",
            {"statistic": "share", "column": "sex", "when": "Male"},
            by_age(lambda own: share(own, own["sex"] == "male")),
        ),
        (
            "by_age",
            {"where": {"sex": "male", "wealth": {"above": 0}}},
            by_age(mean, PEOPLE.query("sex == 'male' and wealth > 0")),
        ),
        (
            "spread",
            {"statistic": "quantile", "level": [0.1, 0.75]},
            [*by_age(lambda own: quantile(own, 0.1)), *by_age(lambda own: quantile(own, 0.75))],
        ),
        (
            "by_group",
            {"by": ["sex", "age"]},
            [mean(own) for _, own in PEOPLE.groupby(["sex", PEOPLE["age"] >= 50])],
        ),
        (
            "by_age",
            {"file": PEOPLE.assign(age=PEOPLE["age"] + 19.5), "groups": {"age": "ranges"}},
            by_age(mean),
        ),
        (
            "by_age",
            {"groups": {"age": {20: [20, 40], 40: {"at_least": 40}}}, "only": [20, 40]},
            [mean(PEOPLE.query("age < 60")), mean(PEOPLE.query("age > 20"))],
        ),
    ],
)
def test_statistics_equal_numpys(name, keys, expected):
    job = load(**{name: keys})
    np.testing.assert_allclose(data(job), expected, rtol=1e-12)
    assert job.notices == ()


@pytest.mark.parametrize("cluster", ["household", None])
def test_errors_of_means_equal_statsmodels(cluster):
    from statsmodels.regression.linear_model import WLS

    design = pd.get_dummies(PEOPLE["age"], dtype=float)
    found = WLS(PEOPLE["wealth"], design, PEOPLE["wgt"]).fit(
        cov_type="cluster",
        cov_kwds={"groups": PEOPLE[cluster] if cluster else PEOPLE.index, "use_correction": False},
    )
    count = PEOPLE[cluster].nunique() if cluster else len(PEOPLE)
    covariance = load(by_age={"cluster": cluster}).weighting.covariance
    np.testing.assert_allclose(covariance, found.cov_params() * count / (count - 1), atol=1e-14)


@pytest.mark.parametrize("replicated", [False, True])
def test_unlike_statistics_covary_as_they_do_over_samples(replicated):
    random, size = np.random.default_rng(1), 3000
    samples = random.gamma(6, size=(1000, size))
    statistics = {
        "mean": ({}, samples.mean(1)),
        "median": ({}, np.median(samples, 1)),
        "quantile": ({"level": 0.8}, np.quantile(samples, 0.8, 1)),
        "share": ({"when": {"at_most": 4}}, (samples <= 4).mean(1)),
        "variance": ({}, samples.var(1)),
    }
    columns = {"x": samples[0], "w": np.ones(size)}
    columns |= {f"r{number}": random.poisson(1, size) for number in range(400 * replicated)}
    shared = {"file": pd.DataFrame(columns), "column": "x", "survey_weight": "w"}
    if replicated:
        shared["replicates"] = {"columns": "r*", "method": "bootstrap"}
    targets = {name: shared | {"statistic": name} | keys for name, (keys, _) in statistics.items()}
    job = hmjax.load(
        lambda p: dict.fromkeys(statistics, p["a"]), parameters={"a": 1.0}, targets=targets
    )
    covariance = job.weighting.covariance
    errors = np.sqrt(np.diag(covariance))
    expected = np.corrcoef([values for _, values in statistics.values()])
    np.testing.assert_allclose(covariance / np.outer(errors, errors), expected, atol=0.15)


def test_the_scales_of_a_few_cells_follow_their_trend():
    cell = np.arange(5).repeat(2000)
    rows = pd.DataFrame({"cell": cell, "x": np.random.default_rng(0).normal(0, 2.0**cell)})
    job = hmjax.load(
        lambda p: {"m": hmjax.Series(p["a"] * np.ones(5), Axis("cell", range(5)))},
        parameters={"a": 1.0},
        targets={"m": {"file": rows, "statistic": "mean", "column": "x"}},
    )
    np.testing.assert_allclose(job.weighting.scales, 2.0 ** np.arange(5) / np.sqrt(2000), rtol=0.1)


def test_groups_without_a_shared_row_are_independent_and_shares_that_add_up_are_singular():
    apart = load(by_age={"statistic": "median"}).weighting.covariance
    np.testing.assert_allclose(apart, np.diag(np.diag(apart)), atol=1e-3 * np.diag(apart).min())
    sexes = {"statistic": "share", "column": "sex"}
    job = load(
        estimate={"weighting": "optimal"},
        overall=sexes | {"when": "male"},
        rest=sexes | {"when": "female"},
    )
    assert "singular" in job.notices[0]


def test_an_estimate_gets_the_errors_and_the_bootstrap_of_its_survey():
    job = load(estimate={"bootstrap": 400}, overall={"cluster": "household"})
    estimate = hmjax.estimate(job).tables["estimates"].iloc[0]
    scores = (PEOPLE["wgt"] * (PEOPLE["wealth"] - mean(PEOPLE))).groupby(PEOPLE["household"]).sum()
    error = np.linalg.norm(scores) / PEOPLE["wgt"].sum() * np.sqrt(400 / 399)
    assert estimate["estimate"] == pytest.approx(mean(PEOPLE))
    assert estimate["std_error"] == pytest.approx(error)
    width = estimate["bootstrap_upper"] - estimate["bootstrap_lower"]
    assert width == pytest.approx(2 * 1.96 * error, rel=0.15)


def test_the_scf_gives_the_published_medians_and_errors(third_party):
    ages = Axis("age", range(26, 57, 5))
    target = {
        "file": third_party("agency-files/scf_wealth_income.csv"),
        "column": "wealth_income_ratio",
        "statistic": "median",
        "survey_weight": "weight",
        "groups": {"age_group": dict(zip(ages.labels, range(1, 8), strict=True))},
    }
    job = hmjax.load(
        lambda p: {"m": hmjax.Series(p["a"] * np.ones(7), ages)},
        parameters={"a": 1.0},
        targets={"m": target},
    )
    assert list(data(job).round(4)) == [0.7775, 1.2784, 2.0027, 2.6534, 3.5138, 4.1769, 5.3013]
    errors = [0.0621, 0.0676, 0.0839, 0.1199, 0.1152, 0.1125, 0.1752]
    np.testing.assert_allclose(job.targets.fitted["std_error"], errors, rtol=0.15)


def test_thousands_are_not_taken_for_decimals(saved):
    rows = "wealth;wgt\n1.500;1\n2.500;1\n"
    assert data(load(saved(rows + "1.000,5;2\n").file, overall={})) == pytest.approx(1500.25)
    with pytest.raises(InputError, match=r"line 2, column 1: '1\.500' is ambiguous"):
        load(saved(rows).file, overall={})


def test_rows_that_are_left_out_are_counted(saved):
    people = PEOPLE.astype(object)
    people.loc[:2, "wealth"] = ["NA", -9, "refused"]
    people.loc[3, "wgt"], people.loc[4, "age"], people.loc[5:6, "age"] = None, None, 99
    job = load(saved(people.to_csv(index=False)).file, by_age={"missing": [-9, "refused"]})
    np.testing.assert_allclose(data(job), by_age(mean, PEOPLE[7:]), rtol=1e-12)
    assert "2 row(s) are in none of the model's groups, as with age '99'" in job.notices[0]
    assert (
        "5 row(s) are left out for a missing value (1 in 'age', 3 in 'wealth', 1 in"
        in job.notices[1]
    )


def test_few_clusters_get_a_notice():
    job = load(by_age={"cluster": "sex"})
    assert "too few clusters of 'sex' for reliable standard errors: 2 for by_age" in job.notices[0]
    with pytest.raises(InputError, match="for optimal weights: 1, for 3 moments"):
        load(estimate={"weighting": "optimal"}, by_age={"cluster": "sex"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": {"age": [20, 60]}}, r"no row for by_age\[40\]"),
        ({"survey_weight": "wealth"}, r"row \d+, column 4 \('wealth'\): the weight is negative"),
        ({"cluster": "age"}, r"too few clusters of 'age' for by_age\[20\]"),
        ({"column": "welth"}, "Did you mean 'wealth'"),
        ({"column": "sex"}, "row 1, column 3: '.*male' is not a number"),
        ({"where": {"sex": "mail"}}, "Did you mean 'male'"),
        ({"where": {"age": {"at_lest": 1}}}, "Did you mean 'at_least'"),
        ({"weight": "wgt"}, "`survey_weight`"),
        ({"statistic": None}, "`survey_weight` needs a `statistic`"),
        ({"statistic": "quantile"}, "`level`"),
        ({"statistic": "meen"}, "Input should be 'mean', 'share'"),
        ({"statistic": "ratio"}, "needs a second column in `against`"),
        ({"against": "age"}, "Remove `against`"),
        ({"statistic": "regression", "against": ["age", "wgt"]}, "first axis needs 2 labels"),
        ({"statistic": "regression", "against": "age"}, r"no finite value for by_age\[20\]"),
        ({"statistic": "transition", "against": "age"}, "first two axes"),
        ({"statistic": lambda mean, x: mean(np.log(x))}, "must use jax.numpy"),
        ({"statistic": lambda mean, x: mean(x) / x.std()}, "ignores the weights"),
        ({"missing": {"welth": [-9]}}, "Did you mean 'wealth'"),
        ({"imputation": "household"}, "neither they nor their last digits"),
        ({"replicates": {"columns": "rw*", "method": "brr"}}, r"no column like 'rw\*'"),
        ({"replicates": {"columns": "rw*"}}, "give the `method`"),
        ({"std_error": 1}, "gets its own errors"),
        ({"index": "age"}, "`index` does not apply"),
        ({"by": ["sex", "age"]}, "one column for each of these axes: age"),
        ({"file": PEOPLE.assign(wealth=0.1)}, "has no variance"),
        ({"file": PEOPLE.assign(wealth=np.inf)}, "the value is infinite"),
        ({"file": PEOPLE[:0]}, "has no rows"),
        ({"file": PEOPLE.assign(age="30-44"), "groups": {"age": "ranges"}}, "partly in the model"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        load(by_age=keys)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("7,20,male,1,234.5,1,2,bad,bad,0,0", "has 11 cells"),
        ("Total,,,50.0,900", "seems to sum up"),
    ],
)
def test_a_row_that_is_no_person_is_refused(saved, row, message):
    with pytest.raises(InputError, match=f"line {len(PEOPLE) + 2}.*{message}"):
        load(saved(f"{PEOPLE.to_csv(index=False)}{row}\n").file, overall={})


def test_one_file_is_resampled_in_one_way():
    with pytest.raises(InputError, match="the same `cluster`"):
        load(by_age={"cluster": "household"}, overall={})


def test_another_wave_of_a_survey_keeps_the_filters():
    stated = {"file": PEOPLE, "column": "wealth", "survey_weight": "wgt", "statistic": "mean"}
    stated |= {"where": {"sex": "female"}, "missing": [-9]}
    job = {"model": model, "targets": {"overall": stated}, "parameters": {"a": 1}}
    wave = PEOPLE.assign(wealth=np.where(PEOPLE["age"] == 20, -9, 2 * PEOPLE["wealth"]))
    found = data(hmjax.load(job, targets={"overall": {"file": wave}}))
    assert found == pytest.approx(mean(wave.query("sex == 'female' and age > 20")))


def test_a_missing_word_is_no_cluster():
    known = PEOPLE["household"] % 3 > 0
    people = PEOPLE.assign(household=PEOPLE["household"].astype(str).where(known, "unknown"))
    job = load(people, overall={"cluster": "household", "missing": ["unknown"]})
    assert data(job) == pytest.approx(mean(PEOPLE[known]))


def test_statas_labelled_codes_are_named_or_left_out(tmp_path):
    refused, path = np.arange(len(PEOPLE)) % 7 == 0, tmp_path / "people.dta"
    people = PEOPLE.assign(
        age=np.where(refused, 99, PEOPLE["age"]),
        children=np.where(refused, -9, PEOPLE["age"] // 20),
    )
    people.to_stata(path, value_labels={"age": {99: "Refused"}, "children": {-9: "Refused"}})
    notices = load(path, overall={"column": "children"}).notices
    assert any("-9 ('Refused') in 14." in each for each in notices)
    old_men = data(load(path, by_group={"by": ["sex", "age"], "missing": ["Refused"]}))[3]
    assert old_men == pytest.approx(mean(PEOPLE[~refused].query("sex == 'male' and age > 49")))


def test_a_surveys_percentages_are_divided_once():
    people = PEOPLE.assign(wealth=[f"{each}%" for each in PEOPLE["wealth"]])
    with pytest.raises(InputError, match="divided by 100 already"):
        load(people, overall={"factor": 0.01})


def test_groups_that_share_an_end_are_refused():
    def touching(p):
        return {"m": hmjax.Series(p["a"] * np.ones(2), Axis("age", ("20-40", "40-60")))}

    target = {"file": PEOPLE, "column": "wealth", "statistic": "mean"}
    with pytest.raises(InputError, match="both hold 40"):
        hmjax.load(touching, parameters={"a": 1}, targets={"m": target})
