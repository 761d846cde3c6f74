"""Estimate retiree-saving and set its results beside those of De Nardi, French and Jones (2010).

Run `python -m estimation.retiree_saving`.
"""

import pandas as pd

import hmjax
from estimation.common import estimates, show, show_estimate, solve

MODEL = "retiree-saving"
PRINTED = {
    "Table 3, column 1": {"nu": 3.81, "beta": 0.97, "floor": 2.663},
    "Table 3, column 3": {"nu": 3.84, "beta": 0.965, "floor": 2.665, "theta": 2360, "k": 273},
    "Table A1, column 2": {"nu": 6.04, "beta": 0.96, "floor": 5},
}


def scenarios(values: dict[str, float]) -> pd.DataFrame:
    job = hmjax.load(MODEL, set=values)
    solved = {each.name: solve(job, each.change(job.parameters)) for each in job.model.scenarios()}
    rows = {name: job.model.outcomes(each, solved["baseline"]) for name, each in solved.items()}
    return pd.DataFrame(rows, dtype=float).T


def main() -> None:
    job, result = hmjax.load(MODEL), hmjax.estimate(MODEL)
    show_estimate("The built-in job", result)
    points = {"hmjax": estimates(result), **PRINTED}
    losses = {name: job.loss(job.parameters.replace(**each)) for name, each in points.items()}
    table = pd.DataFrame(points).T.assign(loss=pd.Series(losses, dtype=float))
    show("Beside the paper's estimates, each with its loss here", table)
    for name in ("hmjax", "Table 3, column 1"):
        show(f"Scenarios at the estimates of {name}", scenarios(points[name]))


if __name__ == "__main__":
    main()
