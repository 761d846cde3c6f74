"""Short tables that sum up a result's long ones."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from hmjax.errors import listing
from hmjax.report.text import label, number, printable, sentences
from hmjax.report.views import Column, View, tabulate, view
from hmjax.runs.stored import Run

MOST_ROWS = 40
FEW_PARAMETERS = 15
BUNDLED = "hmjax/models/"


def _without_profiles(result: Run, name: str) -> tuple[Run, str]:
    """The run with a table of parameters cut to those that are not drawn, and a note on that."""
    table, profiles = result.tables[name], result.record.get("profiles", {})
    drawn = table["parameter"].isin([each for own in profiles.values() for each in own["entries"]])
    if len(table) <= FEW_PARAMETERS or not drawn.any():
        return result, ""
    note = f"The report draws {listing(profiles)}; all {len(table)} values are in {name}.csv."
    return replace(result, tables=result.tables | {name: table[~drawn]}), note


def estimates(result: Run, *, meanings: bool) -> View:
    result, note = _without_profiles(result, "estimates")
    table = result.tables["estimates"]
    whole = view(result, "estimates", len(table))
    ends = ("lower", "upper", "interval", "bootstrap_lower", "bootstrap_upper")
    errors = ["std_error", "std_error_worst_case"]
    if meanings or result.record["inference"].get("prefer_robust"):
        errors.append("std_error_robust")
    else:
        whole = replace(whole, note=whole.note.replace(" std_error_robust allows for misfit.", ""))
    shown = whole.only("parameter", "estimate", *errors, *ends)
    weak = [result.record["parameters"][name].get("weak", False) for name in table["parameter"]]
    states = [table["at_bound"], ~table["identified"], np.array(weak, bool)]
    flags = np.select(states, ["on a bound", "unidentified", "weak"], "")
    columns = shown.columns + [Column("flag", flags.tolist(), False)] * any(flags)
    if meanings:
        columns.append(_meanings(result, table["parameter"].tolist()))
    columns = [each for each in columns if any(each.cells)]
    if open_ends := result.record.get("diagnostics", {}).get("unbounded_ends"):
        note += f" The data do not bound {listing(open_ends)}. Such ends are bounds, or blank."
    return replace(shown, columns=columns, note=sentences(note.strip(), shown.note))


def policy(result: Run) -> View:
    result, note = _without_profiles(result, "policy")
    shown = view(result, "policy", len(result.tables["policy"]))
    columns = [
        c for c in shown.columns if any(c.cells) and c.name not in {"lower_bound", "upper_bound"}
    ]
    return replace(shown, columns=columns, note=sentences(note, shown.note * bool(columns)))


def limits(result: Run) -> View:
    """Of many limits, those that bind."""
    table, note = result.tables["limits"], ""
    if len(table) > FEW_PARAMETERS:
        note = f"Those that bind, of {len(table)}."
        result = replace(result, tables=result.tables | {"limits": table[table["binds"]]})
    shown = view(result, "limits", FEW_PARAMETERS)
    columns = [each for each in shown.columns if any(each.cells)]
    return replace(shown, columns=columns, note=sentences(note, shown.note))


def _meanings(result: Run, names: list[str]) -> Column:
    known = result.record["meanings"]
    return Column("meaning", [printable(known.get(n.partition("[")[0], "")) for n in names], False)


def fit_by_series(result: Run) -> View:
    fit = result.tables["fit"]
    series = fit["moment"].map(result.tables["data"].groupby("moment")["series"].first())
    rows = []
    for name, own in fit.groupby(series, sort=False):
        worst = own.loc[own["miss"].abs().idxmax()]
        at = worst["moment"].removeprefix(name).removeprefix("[").removesuffix("]")
        typical = np.sqrt(np.mean(own["miss"] ** 2))
        rows.append((name, len(own), typical, worst["miss"], at, own["loss"].sum()))
    table = pd.DataFrame(rows, columns=["series", "moments", "miss", "largest", "at", "loss"])
    cut = ""
    if len(table) > MOST_ROWS:
        cut = f"Shown: the {MOST_ROWS} of {len(table):,} series that add most to the loss."
        table = table.nlargest(MOST_ROWS, "loss")
    columns = tabulate(table)
    columns[2] = replace(columns[2], name="rms miss")
    note = sentences(cut, "A miss is model minus data, in the series' own unit.")
    return View("Fit", columns, note=note, source="fit")


def history(result: Run) -> View:
    """The end of a search, without the parameters: they are not estimates."""
    table = result.tables["history"][["stage", "step", "loss", "optimality", "accepted"]]
    return View("The last evaluations", tabulate(table.tail(10), 2), 2, source="history")


def by_size(table: pd.DataFrame, column: str, most: int) -> pd.DataFrame:
    """The rows in which `column` is largest in absolute value, largest first."""
    return table.loc[table[column].abs().dropna().nlargest(most).index]


def drivers(result: Run, name: str, title: str, most: int = 3) -> View | None:
    """For each estimate, the rows of a sensitivity table that move it most."""
    table, exact = result.tables[name], result.tables.get(f"{name}_exact")
    key, rows = table.columns[0], []
    for parameter in result.record["free"]:
        ranked = by_size(table if exact is None else exact, parameter, most)
        for row in ranked.index[ranked[parameter] != 0]:
            forms = [each.at[row, parameter] for each in (table, exact) if each is not None]
            rows.append((parameter, table.at[row, key], *forms))
    if not rows:
        return None
    names = ["estimate of", key, "Gauss-Newton", "exact"][: len(rows[0])]
    return View(title, tabulate(pd.DataFrame(rows, columns=names), 2), 2, source=name)


def shapley(result: Run) -> View:
    """Factors down the rows and outcomes across, as a paper prints them."""
    table = result.tables["shapley"]
    columns = [Column("factor", [printable(each) for each in table["factor"].unique()], False)]
    for outcome, own in table.groupby("outcome", sort=False):
        numbers = own.iloc[:, 2:]
        rounding = numbers.abs() < 1e-13 * own["contribution"].abs().max()
        own = own.iloc[:, :2].join(numbers.mask(rounding, 0.0))
        cells = tabulate(own, 2)[2].cells
        errors = [number(each, 2) for each in own.get("std_error", ())]
        columns.append(
            Column(printable(outcome), cells, True, [e and f"({e})" for e in errors] or None)
        )
    whole = view(result, "shapley", 0)
    errors_note = "Standard errors are in parentheses." * ("std_error" in table)
    note = printable(sentences(errors_note, result.record["tables"]["shapley"]["note"]))
    return replace(whole, columns=columns, keys=1, note=note)


def paths(result: Run, most: int = 30) -> View:
    """Each path at a few dates."""
    table = result.tables["paths"]
    dates = table.iloc[np.unique(np.linspace(0, len(table) - 1, 5).round().astype(int))]
    names = list(table.columns[1:])
    columns = [Column("series", [printable(name) for name in names[:most]], False)]
    for date, (_, row) in zip(dates.iloc[:, 0], dates[names[:most]].iterrows(), strict=True):
        columns.append(Column(label(date), [number(value) for value in row], True))
    note = f"Shown: {most} of {len(names)} series; all are in paths.csv." * (len(names) > most)
    return View(f"Paths, by {printable(table.columns[0])}", columns, note=note, source="paths")


def data_in_brief(result: Run) -> list[str]:
    """One line for the bundled data, one for each other target, and one for all other inputs."""
    sources = [each for each in result.record["data"] if BUNDLED not in each["file"]]
    bundled = [PurePath(each["file"]).name for each in result.record["data"] if each not in sources]
    targets = [each for each in sources if each["use"].startswith(("targets.", "sample."))]
    lines = [f"{each['use']}: {each['description']}" for each in targets[:MOST_ROWS]]
    if bundled:
        lines.append(f"Bundled: {listing(dict.fromkeys(bundled), 5)}")
    lines += [f"Parameters: {each['description']}" for each in sources if each["use"] == "--from"]
    sources = [each for each in sources if each["use"] != "--from"]
    if others := [each for each in sources if each not in targets[:MOST_ROWS]]:
        files = dict.fromkeys(PurePath(each["file"]).name for each in others)
        uses = (each["use"].removeprefix("parameters.") for each in others)
        lines.append(f"{listing(uses)}: from {listing(files)}")
    return lines


def data_read(result: Run) -> View:
    table = pd.DataFrame(result.record["data"])
    table = table[["use", "description"]].assign(sha256=table["sha256"].str[:12])
    note = "Paths and full hashes are in results.json."
    return View("Files", tabulate(table.rename(columns={"description": "read"})), note=note)


def parameters(result: Run) -> View:
    """The values that the run used, apart from those that it searched over."""
    record = result.record
    searched = record.get("parameters") or record.get("grid", {}).get("best", {})
    searched = searched or record.get("optimum", {}).get("parameters", {})
    given = {k: v for k, v in record["job"]["parameters"].items() if k not in searched}
    values = [
        f"{np.size(value):,} values" if isinstance(value, list) else label(value)
        for value in given.values()
    ]
    columns = [Column("parameter", [printable(name) for name in given], False)]
    columns += [Column("value", values, True), _meanings(result, list(given))]
    title = "Parameters held fixed" if searched else "The job's parameters"
    return View(title, columns, note="Profiles are in results.json, under job.parameters.")
