"""A made-up survey, and jobs whose targets are its statistics."""

import numpy as np
import pandas as pd

import hmjax
from hmjax import Axis

AGES = Axis("age", (20, 40, 60))
AXES = {
    "by_age": (AGES,),
    "also_by_age": (AGES,),
    "overall": (),
    "rest": (),
    "spread": (Axis("percentile", (10, 75)), AGES),
    "by_group": (Axis("group", ("female_20-49", "female_50+", "male_20-49", "male_50+")),),
    "pair": (Axis("which", ("first", "second")),),
    "slopes": (Axis("regressor", ("income", "age")),),
    "moves": (Axis("now", ("good", "bad")), Axis("next", ("good", "bad"))),
    "moves_by_age": (Axis("now", ("good", "bad")), Axis("next", ("good", "bad")), AGES),
}


def make_people(households=400):
    random = np.random.default_rng(0)
    household = np.repeat(np.arange(households), random.integers(1, 5, households))
    size = len(household)
    people = {
        "household": household + 100,
        "age": random.choice(AGES.labels, size),
        "sex": random.choice(["female", "male"], size),
        "wealth": (random.normal(size=households)[household] + random.normal(size=size)).round(4),
        "wgt": random.uniform(0.5, 3, size).round(4),
    }
    income = np.exp(people["wealth"] / 4 + random.normal(size=size) / 2).round(4)
    health = random.choice(["good", "bad"], size)
    later = np.where(random.random(size) < 0.7, health, "bad")
    # Twelve strata have clusters 0 to 2 or 0 to 3, and the last has one.
    stratum = np.minimum(household // 32, 12)
    psu = np.where(stratum == 12, 0, household % (3 + stratum % 2))
    return pd.DataFrame(people).assign(
        income=income, health=health, later=later, stratum=stratum, psu=psu
    )


PEOPLE = make_people()


def model(p):
    return {
        name: hmjax.Series(p["a"] * np.ones([len(axis) for axis in axes]), *axes)
        for name, axes in AXES.items()
    }


def load(file=PEOPLE, estimate=None, **targets):
    shared = {"file": file, "column": "wealth", "survey_weight": "wgt", "statistic": "mean"}
    targets = {name: shared | keys for name, keys in targets.items()}
    estimate = {"free": {"a": {"start": 0.5}}, **(estimate or {})}
    return hmjax.load(model, targets=targets, estimate=estimate)


def data(job):
    return job.targets.fitted["data"].to_numpy()


def mean(people):
    return np.average(people["wealth"], weights=people["wgt"])


def quantile(people, level=0.5):
    return np.quantile(people["wealth"], level, weights=people["wgt"], method="inverted_cdf")


def by_age(statistic, people=PEOPLE):
    return [statistic(own) for _, own in people.groupby("age")]


def share(people, rows):
    return people["wgt"][rows].sum() / people["wgt"].sum()


def errors(job):
    return np.sqrt(np.diag(job.weighting.covariance))


def one(file, **keys):
    """A job with one number as its target."""
    target = {"file": file, "statistic": "mean"} | keys
    return hmjax.load(lambda p: {"m": p["a"]}, parameters={"a": 1.0}, targets={"m": target})
