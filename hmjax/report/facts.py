"""What a record says about a run, as named lines of text."""

from collections.abc import Iterable
from typing import Any

from hmjax.errors import listing
from hmjax.report.text import counted, label, number, words
from hmjax.runs.stored import Run

Record = dict[str, Any]
Facts = dict[str, str]

OPTIMIZERS = {"lm": "Levenberg-Marquardt", "lbfgs": "L-BFGS", "adam": "Adam", "sqp": "SQP"}
GRIDS = {"full": "full factorial", "refine": "refining", "sobol": "Sobol points"}
FAILURES = ("stalled", "out_of_steps", "no_solution_at_start", "flat", "infeasible", "unbounded")
DONE = {
    "estimate": "converged",
    "optimize": "converged",
    "solve": "solved",
    "check": "all checks passed",
}
FLAGS = {  # the diagnostics that take no line of their own when they find nothing
    "On a bound": "on a bound",
    "Binding limits": "",
    "Unidentified": "unidentified",
    "Weakly identified": "weakly identified",
    "Redundant moments": "redundant",
    "Constant moments": "constant",
}
MOST_HEADLINES = 24


def _listed(items: Iterable[str], most: int = 8, separator: str = ", ") -> str:
    return listing(items, most, separator) or "none"


def status(record: Record) -> str:
    if record["status"] != "converged":
        return words(record["status"])
    return DONE.get(record["command"], "done")


def _searches(counts: Record, total: str) -> str:
    failed = "".join(f", {counts[name]:,} {words(name)}" for name in FAILURES if counts.get(name))
    return f"{counts['converged']:,} of {counts[total]:,} converged{failed}"


def search(record: Record) -> Facts:
    facts = {}
    if "loss" in record:
        facts["Loss"] = number(record["loss"], 6)
    if "penalty" in record:
        facts["Penalty"] = (
            f"{number(record['penalty'], 6)}, for rough profiles; apart from the loss"
        )
    if best := record.get("optimum"):
        error = best.get("objective_std_error")
        error = f" ({number(error, 2)})" if error else ""
        baseline = number(best["baseline"], 8) or "undefined"
        title = f"{'Greatest' if best['sense'] == 'maximize' else 'Least'} {best['series']}"
        facts[title] = f"{number(best['objective'], 8)}{error}, against {baseline} at the baseline"
        facts["Step left"] = f"{number(best['step_left'], 2)} of the parameters' ranges"
        facts["Binding limits"], facts["On a bound"] = (
            _listed(best["binding"]),
            _listed(best["at_bound"]),
        )
    if found := record.get("search"):
        optimizer = OPTIMIZERS.get(found["optimizer"], found["optimizer"])
        steps = f"{counted(found['steps'], 'step')}, " if "steps" in found else ""
        facts["Optimizer"] = f"{optimizer}, {steps}{counted(found['evaluations'], 'evaluation')}"
        if "weighting" in found:
            facts["Loss"] += f", from {number(found['start_loss'], 6)} at the start"
            facts["Optimizer"] += f"; weighting: {found['weighting']}"
        if found.get("derivatives") == "differences":
            facts["Optimizer"] += "; slopes from differences"
    if starts := record.get("multistart"):
        facts["Starts"] = _searches(starts, "starts")
        facts["Distinct optima"] = str(starts["optima"])
    if "further_starts" in record:
        facts["Further starts"] = f"{record['further_starts']} ended, to look for a better optimum"
    if draws := record.get("bootstrap"):
        facts["Bootstrap draws"] = _searches(draws, "draws")
    if grid := record.get("grid"):
        facts["Grid"] = f"{GRIDS.get(grid['method'], '')}, {counted(grid['points'], 'point')}"
        facts["Points by status"] = "; ".join(f"{k}: {n:,}" for k, n in grid["statuses"].items())
    for name, values in (("Best point", (grid or {}).get("best")), ("At", record.get("free"))):
        if values:
            facts[name] = _listed((f"{k}={v:.6g}" for k, v in values.items()), 20)
    if study := record.get("monte_carlo"):
        facts["Replications"] = _searches(study, "replications")
        facts["J-test at 5%"] = "none: the job's loss is not chi-squared"
        if study["j_tests"]:
            rate = study["j_test_rejection_rate"]
            facts["J-test at 5%"] = f"rejects in {rate:.1%} of {counted(study['j_tests'], 'test')}"
    return facts


def diagnostics(record: Record) -> Facts:
    if not (found := record.get("diagnostics")):
        return {}
    free = record.get("free") or record["parameters"]
    gradient = number(found["projected_gradient"], 2)
    gradient += " standard errors" * record.get("search", {}).get("rough", False)
    if "search" in record:
        gradient += f" (tolerance {record['search']['tolerance']:g})"
    condition = number(found["condition_number"], 3) or "infinite"
    facts = {
        "Projected gradient": gradient,
        "Condition number": f"{condition} (rank {found['rank']}, "
        f"{counted(len(free), 'free parameter')})",
        "On a bound": _listed(found["at_bound"], 20),
        "Binding limits": _listed(found.get("binding_limits", ()), 20),
        "Unidentified": " ".join(found["unidentified_directions"]) or "none",
        "Weakly identified": " ".join(found["weak_directions"])
        or _listed(name for name, each in record.get("parameters", {}).items() if each.get("weak")),
        "Redundant moments": _listed(
            (listing(group, 6) for group in found["redundant_moments"]), 6, "; "
        ),
        "Constant moments": _listed(found["constant_moments"]),
    }
    if clear := [name for name in FLAGS if facts[name] == "none"]:
        facts = {name: text for name, text in facts.items() if name not in clear}
        facts["Checked"] = "none " + ", ".join(FLAGS[name] for name in clear if FLAGS[name])
    if test := record.get("j_test"):
        facts["J-test"] = (
            f"J = {number(test['statistic'])} on {counted(test['degrees_of_freedom'], 'degree')} "
            f"of freedom, p = {test['p_value']:.3g}"
        )
    elif "inference" in record:
        facts["J-test"] = f"none, because {record['inference']['no_j_test_because']}"
    return facts


def robustness(record: Record) -> Facts:
    found = record["robustness"]
    total = counted(found["results"], "result")
    return {
        "Sign changes": f"{len(found['sign_changes']):,} of {total}",
        "Some intervals hold 0": f"{len(found['sign_in_doubt']):,} of {total}",
        "Intervals apart": f"{len(found['intervals_apart']):,} of {total}",
    }


def warnings(record: Record) -> list[str]:
    """Those that the diagnostics do not already give word for word."""
    found = record.get("diagnostics", {})
    said = {*found.get("unidentified_directions", ()), *found.get("weak_directions", ())}
    return [warning for warning in record["warnings"] if warning not in said]


def headlines(result: Run) -> Facts:
    facts = {}
    for name in result.record.get("headline", ()):
        about = result.record["series"][name]
        table = result.tables[about["table"]]
        entries = [number(value) or "undefined" for value in table[name]]
        if about["axes"]:
            places = zip(*(map(label, table[axis]) for axis in about["axes"]), strict=True)
            entries = [f"{'/'.join(at)}={each}" for at, each in zip(places, entries, strict=True)]
        unit = f" ({about['unit']})" if about["unit"] else ""
        title = about["title"] if about["title"] not in facts else name
        facts[title] = _listed(entries, MOST_HEADLINES) + unit
    return facts


def timing(record: Record) -> str:
    seconds, device = record["seconds"], record["device"]
    processes = f" in {device['processes']} processes" * (device["processes"] > 1)
    return (
        f"{seconds['compile']:.2f} s to compile, {seconds['run']:.2f} s to run, on "
        f"{counted(device['count'], device['kind'] + ' device')}{processes}"
    )


def provenance(record: Record) -> Facts:
    options = record["job"].get("options", {})
    return {
        "Command": words(record["command"]),
        "Model": record["model"],
        "Options": _listed((f"{name} = {label(value)}" for name, value in options.items()), 40),
        "Seed": str(record["seed"]),
        "Time": timing(record),
        "Versions": ", ".join(f"{name} {each}" for name, each in record["versions"].items()),
    }
