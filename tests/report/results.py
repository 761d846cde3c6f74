"""Small results written out in full, so that these tests compile nothing."""

import numpy as np
import pandas as pd

from hmjax.report.result import Result

MARKUP = "[/bold] <script>$\\x{ 50% & _#"
YEARS = np.arange(2000, 2020)
LEVEL = 1 + 0.1 * np.arange(20)
GROUPS = [MARKUP, "_hidden", "a label far too long to stand beside an axis without being cut short"]


def result(command, tables, **record):
    base = {
        "command": command,
        "status": "converged",
        "model": "mine.py:Mine",
        "title": MARKUP,
        "warnings": [],
        "notes": [],
        "seed": 0,
        "seconds": {"compile": 12.5, "run": 0.25},
        "device": {"kind": "cpu", "count": 1, "processes": 1},
        "versions": {"hmjax": "0.1.0"},
        "data": [{"use": "targets.level", "file": "a.csv", "sha256": "ab", "description": "a.csv"}],
        "job": {"options": {}, "parameters": {"size": 2.0, "rate": 0.3, "cycle": [1.0, 2.0]}},
        "meanings": {"size": MARKUP},
        "tables": {name: {"title": name, "note": ""} for name in tables},
    }
    return Result(base | record, {name: pd.DataFrame(each) for name, each in tables.items()})


def solved(command="solve", tables=(), charts=(), **record):
    """Data for 2015, 2005 (in that order) and, unfitted, 2010; and for one group."""
    solution = {
        "paths": {"year": YEARS, "level": LEVEL},
        "by_group": {"group": GROUPS, "share": [0.1, np.nan, 0.3]},
        "data": {
            "moment": ["level[2015]", "level[2005]", "level[2010]", f"share[{MARKUP}]"],
            "series": ["level", "level", "level", "share"],
            "label": ["2015", "2005", "2010", MARKUP],
            "data": [2.9, 1.2, 2.2, 0.15],
            "fitted": [True, True, False, True],
        },
    }
    series = {
        "level": {"title": MARKUP, "unit": "$ per $", "axes": ["year"], "table": "paths"},
        "share": {"title": "Share", "unit": "", "axes": ["group"], "table": "by_group"},
    }
    return result(command, dict(tables) | solution, series=series, charts=list(charts), **record)


HISTORY = {
    "stage": "estimate",
    "step": [0, 1],
    "loss": [900.0, 26.0],
    "optimality": [0.5, 0.0],
    "accepted": True,
    "size": [1.0, 1990.123456],
}
DIAGNOSTICS = {
    "projected_gradient": 2e-9,
    "condition_number": None,
    "rank": 1,
    "at_bound": ["rate"],
    "unidentified_directions": ["gain moves no moment."],
    "weak_directions": [],
    "constant_moments": [],
    "redundant_moments": [["level[2005]", "level[2015]"]],
}


def estimated(**record):
    estimates = {
        "parameter": ["size", "rate", "gain"],
        "estimate": [1990.123456, 3.0, 1.0],
        "std_error": [0.0123, np.nan, np.nan],
        "lower": [1990.099, np.nan, np.nan],
        "upper": [1990.148, np.nan, np.nan],
        "at_bound": [False, True, False],
        "identified": [True, True, False],
    }
    fit = {
        "moment": ["level[2015]", "level[2005]", f"share[{MARKUP}]"],
        "miss": [-0.4, 0.3, -0.05],
        "loss": [16.0, 9.0, 1.0],
    }
    search = {"optimizer": "lm", "weighting": "scales", "start_loss": 900.0}
    found = {
        "loss": 26.0,
        "search": search | {"evaluations": 2, "tolerance": 1e-7},
        "parameters": {name: {} for name in estimates["parameter"]},
        "diagnostics": DIAGNOSTICS,
        "j_test": None,
        "inference": {"no_j_test_because": "a parameter is on a bound"},
    }
    tables = {"history": HISTORY, "estimates": estimates, "fit": fit}
    return solved("estimate", tables, **found | record)


def not_converged():
    return result("estimate", {"history": HISTORY}, status="not_converged", message="It stalled.")


def compared():
    band = {"std_error": [0.25, np.nan], "lower": [1.01, np.nan], "upper": [1.99, np.nan]}
    table = {"scenario": ["baseline", MARKUP], "growth": [1.5, np.nan]}
    table |= {f"growth_{end}": each for end, each in band.items()}
    tables = {
        "counterfactuals": table | {"status": ["ok", "no_solution"]},
        "scenario_paths": {"scenario": "baseline", "year": YEARS, "level": LEVEL},
        "shapley": {"outcome": "growth", "factor": ["tfp", "total"], "contribution": [-0.5, 1.5]},
    }
    return solved("counterfactuals", tables, outcomes=["growth"])


def sensitivities(moments=70):
    """Moment i moves the estimate by -i, and by half as much again in the exact form."""
    names, effect = [f"m[{i}]" for i in range(moments)], -np.arange(float(moments))
    by_moment = {"moment": names, "size": effect}
    outcomes = {"scenario": "baseline", "outcome": "growth", "parameter": ["size"]}
    tables = {
        "elasticities": by_moment,
        "sensitivity_to_moments_scaled": by_moment,
        "sensitivity_to_moments_scaled_exact": {"moment": names, "size": 1.5 * effect},
        "elasticity_to_fixed": {"parameter": [], "value": [], "size": []},
        "outcome_sensitivity": outcomes | {"value": 2.0, "direct": 50.0, "reestimated": np.nan},
        "loss_profiles": {"parameter": "size", "value": [1.0, 2, 3], "loss": [np.nan, 1, 2]},
    }
    return result("sensitivity", tables, free={"size": 2.0}, loss=1.0, diagnostics=DIAGNOSTICS)


def gridded(points=400):
    size, rate = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 1, points)] * 2))
    loss = np.where(rate > 0.9, np.nan, 1 + (size - 1) ** 2 + rate)
    about = {"method": "full", "points": points**2, "statuses": {}, "best": {"size": 1, "rate": 0}}
    return result("grid", {"grid": {"size": size, "rate": rate, "loss": loss}}, grid=about, loss=1)
