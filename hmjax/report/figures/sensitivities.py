"""Sensitivities as heat maps and ranked bars, and the loss along each parameter."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from hmjax.report.figures.layout import Drawing, Panel, keyed
from hmjax.report.figures.marks import bars, described, parameter_axis
from hmjax.report.figures.style import BLUE, GREY, FewTicks, Numbers
from hmjax.report.text import sentences, words
from hmjax.runs.stored import Run

FORMS = {"": "Gauss-Newton", "_exact": "Exact"}
MOMENTS, FIXED = "Sensitivity to moments", "Sensitivity to fixed parameters"
MOST_CELL_ROWS = 50
MOST_BARS = 6
MOST_OUTCOMES = 8
Forms = dict[str, pd.DataFrame]


def drawings(result: Run) -> Iterator[Drawing]:
    if "free" not in result.record:
        return
    free = result.record["free"]

    def forms(stem: str, names: dict[str, str] = FORMS) -> Forms:
        tables = {form: result.tables.get(stem + suffix) for suffix, form in names.items()}
        return {
            form: table[list(free)].set_axis(table.iloc[:, 0].map(_in_words)).astype(float)
            for form, table in tables.items()
            if table is not None and len(table)
        }

    moved = "standard errors moved"
    title = "Standard errors that each estimate moves when a target rises by its own"
    by_moment, by_fixed = forms("sensitivity_to_moments_scaled"), forms("elasticity_to_fixed")
    yield from _ranked("ranked_moments", MOMENTS, by_moment, moved, "targets")
    yield _heat_map("sensitivity_to_moments", MOMENTS, title, by_moment, moved)
    title = "Elasticities of the moments in the free parameters"
    yield _heat_map("elasticities", MOMENTS, title, forms("elasticities", {"": ""}), "elasticity")
    measures = {"_noise": "Elasticity in its variance", "_removal": "Relative rise if dropped"}
    title = "Informativeness: what each moment does to each estimate's variance"
    informative = forms("informativeness", measures)
    yield _heat_map("informativeness", MOMENTS, title, informative, "", same_scale=False)
    yield from _ranked("ranked_fixed", FIXED, by_fixed, "elasticity", "fixed parameters")
    title = "Elasticities of the estimates in fixed parameters"
    yield _heat_map("sensitivity_to_fixed", FIXED, title, by_fixed, "elasticity")
    yield _outcomes(result)

    profiles = result.tables["loss_profiles"].groupby("parameter", sort=False)
    panels = [_profile(result, name, own) for name, own in profiles]
    about = result.record["tables"]["loss_profiles"]
    yield from Drawing(
        "loss_profiles", "Loss profiles", about["title"], panels, about["note"]
    ).pages()


def _in_words(name: str) -> str:
    """A moment, such as health_share[1990]. A parameter keeps its symbol."""
    series, _, entry = name.removesuffix("]").partition("[")
    return f"{words(series)}, {entry}" if entry and entry != "all" else name


def _largest(table: pd.DataFrame, most: int) -> np.ndarray:
    """Positions of the rows with the largest entries, largest first, without idle ones."""
    sizes = table.abs().max(axis=1).fillna(0).to_numpy()
    order = np.argsort(-sizes, kind="stable")[:most]
    return order[sizes[order] > 0]


def _ranked(name: str, section: str, forms: Forms, unit: str, what: str) -> Iterator[Drawing]:
    panels = []
    for parameter in next(iter(forms.values()), ()):
        table = pd.DataFrame({form: each[parameter] for form, each in forms.items()})
        if len(table := table.iloc[_largest(table, MOST_BARS)]):
            panels.append(bars(parameter, unit, table.index.tolist(), dict(table.items())))
    return Drawing(name, section, f"The {what} that move each estimate most", panels).pages()


def _heat_map(
    name: str, section: str, title: str, forms: Forms, unit: str, same_scale: bool = True
) -> Drawing:
    if not forms:
        return Drawing(name, section, title, [])
    together = pd.concat(forms.values(), axis=1)
    many = len(together) > MOST_CELL_ROWS
    rows = np.sort(_largest(together, MOST_CELL_ROWS)) if many else np.arange(len(together))

    def panel(form: str, with_bar: bool) -> Panel:
        table = forms[form].iloc[rows]
        reach, clipped = _colour_scale(together if same_scale else forms[form])

        def draw(axes: Axes) -> None:
            mesh = axes.pcolormesh(
                np.arange(table.shape[1] + 1) - 0.5,
                np.arange(table.shape[0] + 1) - 0.5,
                table.to_numpy(),
                cmap=colormaps["RdBu_r"].with_extremes(bad="0.7"),
                vmin=-reach,
                vmax=reach,
            )
            if with_bar:
                _colour_bar(axes, mesh, unit, len(table), clipped)

        labels = {"rows": table.index.tolist(), "columns": table.columns.tolist()}
        return Panel(draw, form, "free parameter", right=0.8 * with_bar, **labels)

    last = list(forms)[-1]
    panels = [panel(form, form == last or not same_scale) for form in forms if len(rows)]
    caption = sentences(
        f"The {len(rows)} of {len(together):,} rows with the largest entries." * many,
        "Where a scale ends in arrows, a few entries lie beyond it."
        * any(_colour_scale(each)[1] for each in ([together] if same_scale else forms.values())),
        "Grey cells are undefined." * bool(together.iloc[rows].isna().any(axis=None)),
    )
    return Drawing(name, section, title, panels, caption, shared_rows=True)


def _colour_scale(table: pd.DataFrame) -> tuple[float, bool]:
    """Where the scale ends, and whether it leaves out a few entries that would pale the rest."""
    sizes = np.abs(table.to_numpy())
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return 1.0, False
    most = float(np.quantile(sizes, 0.98, method="higher"))
    return (most, True) if sizes.max() > 4 * most else (sizes.max(), False)


def _colour_bar(axes: Axes, mesh: QuadMesh, unit: str, rows: int, clipped: bool) -> None:
    share = min(1.0, 14 / rows)
    side = axes.inset_axes((1.03, 1 - share, 0.04, share))
    ticks = FewTicks(4 if rows > 3 else 2)
    extend = "both" if clipped else "neither"
    bar = axes.figure.colorbar(mesh, cax=side, ticks=ticks, format=Numbers(), extend=extend)
    bar.set_label(unit if rows > 7 else "")


def _outcomes(result: Run) -> Drawing:
    """Each outcome in the first scenario in which a parameter moves it."""
    table = result.tables["outcome_sensitivity"]
    names = {"direct": "Direct", "reestimated": "Re-estimated, Gauss-Newton"}
    names["reestimated_exact"] = "Re-estimated, exact"
    effects = table.filter(list(names)).mul(table["value"] / 100, axis=0).rename(columns=names)
    moves = (effects.abs() > 1e-12).any(axis=1)
    outcomes = list(table[moves].groupby("outcome", sort=False))
    panels = []
    for outcome, own in outcomes[:MOST_OUTCOMES]:
        scenario = own["scenario"].iloc[0]
        own = own[own["scenario"] == scenario]
        shown = effects.loc[own.index].set_axis(own["parameter"])
        shown = shown.iloc[_largest(shown, MOST_BARS)]
        title, unit = f"{described(result, outcome)[0]} ({words(scenario)})", "change for a 1% rise"
        panels.append(bars(title, unit, shown.index.tolist(), dict(shown.items())))
    caption = sentences(
        "Direct effects hold all other parameters; re-estimated ones let the free parameters "
        "follow. A free parameter has only a direct effect.",
        f"The first {len(panels)} of {len(outcomes)} results." * (len(panels) < len(outcomes)),
    )
    title = "The parameters that move each result most"
    return Drawing("ranked_outcomes", "Sensitivity of results", title, panels, caption)


def _profile(result: Run, name: str, table: pd.DataFrame) -> Panel:
    value, loss = result.record["free"][name], result.record["loss"]

    def draw(axes: Axes) -> None:
        axes.plot(table["value"], table["loss"], "o-", color=BLUE, ms=2, **keyed("Loss"))
        axes.axvline(value, color=GREY, linestyle=":", linewidth=1)
        axes.plot(value, loss, "kD", **keyed("The job's value"))

    return Panel(draw, y="loss", **parameter_axis(result, name))
