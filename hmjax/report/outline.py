"""What a report says, and in which order. The terminal and the page only set it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from hmjax.report import across, digests, facts
from hmjax.report.text import printable, words
from hmjax.report.views import View, view
from hmjax.runs.stored import Run

GOOD = ({"ok"}, {"converged"})
FEW_MOMENTS = 12
MOST_ROWS = 60
FEW_RESULTS = 24


@dataclass
class Section:
    """Figures join the section whose `title` they name."""

    title: str
    facts: dict[str, str] = field(default_factory=dict)
    points: list[str] = field(default_factory=list)
    tables: list[View] = field(default_factory=list)
    alert: bool = False

    def __post_init__(self) -> None:
        self.facts = {printable(name): printable(text) for name, text in self.facts.items()}
        self.points = [printable(point) for point in self.points]

    @property
    def empty(self) -> bool:
        return not (self.facts or self.points or self.tables)


def heading(result: Run) -> tuple[str, str]:
    record = result.record
    about = f"{record['model']}, {words(record['command'])}: {facts.status(record)}"
    return printable(record["title"]), printable(about)


def outline(result: Run, *, brief: bool) -> list[Section]:
    """A terminal ends on the warnings, where they are seen; a page opens with them."""
    record = result.record
    points = facts.warnings(record) if brief else record["warnings"]
    warnings = Section("Warnings", points=points, alert=True)
    notes = Section("Notes", points=record["notes"])
    found = list((_findings if record["status"] == "converged" else _failure)(result, brief))
    if brief:
        data = Section("Data", points=digests.data_in_brief(result))
        return [*found, data, notes, warnings]
    data = Section("Data", tables=[digests.data_read(result)] if record["data"] else [])
    return [warnings, *found, notes, data, Section("Provenance", facts.provenance(record))]


def _failure(result: Run, brief: bool) -> Iterator[Section]:
    message = result.record.get("message", "The run did not finish.")
    if "gpu" in result.tables:
        yield Section("Check failed", {}, [message], [view(result, "gpu", MOST_ROWS)], alert=True)
        return
    yield Section("No estimates", points=[message], alert=True)
    tables = [digests.history(result)] if "history" in result.tables else []
    yield Section("Search", facts.search(result.record), tables=tables)


def _findings(result: Run, brief: bool) -> Iterator[Section]:
    record, tables = result.record, result.tables

    def views(*names: str, rows: int = MOST_ROWS) -> list[View]:
        return [view(result, name, rows, intervals=not brief) for name in names if name in tables]

    title = "Convergence" if "search" in record else "Summary"
    yield Section(
        title,
        facts.search(record) | facts.diagnostics(record),
        tables=views("checks", "gpu", "coverage") + views("optima", "grid", rows=10),
    )
    if "robustness" in tables:
        yield Section("Specifications", tables=[_without_idle_status(*views("specifications"))])
        shown = (
            across.ranges(result, FEW_RESULTS) if brief else across.side_by_side(result, MOST_ROWS)
        )
        yield Section("Results across specifications", facts.robustness(record), tables=[shown])
    if "estimates" in tables:
        yield Section("Estimates", tables=[digests.estimates(result, meanings=not brief)])
    if "policy" in tables:
        yield Section("Best policy", tables=[digests.policy(result)])
    if "limits" in tables:
        yield Section("Limits", tables=[digests.limits(result)])
    if "policy" in tables:
        yield Section("Counterfactuals")
    if "counterfactuals" in tables:
        yield Section("Counterfactuals", tables=[_without_idle_status(*views("counterfactuals"))])
    if "shapley" in tables:
        yield Section("Shapley decomposition", tables=[digests.shapley(result)])
    if "free" in record:
        yield from _sensitivities(result)

    fit = []
    if "fit" in tables:
        few = len(tables["fit"]) <= FEW_MOMENTS
        fit = views("fit") if few else [digests.fit_by_series(result)]
    yield Section("Fit", tables=fit)
    solved = []
    if record["command"] == "solve":
        solved = [digests.paths(result)] if len(tables.get("paths", ())) else []
        others = dict.fromkeys(each["table"] for each in record["series"].values())
        solved = solved or views(*others, rows=20)
    yield Section("Solution", facts.headlines(result), tables=solved)
    if "fan" in tables:
        yield Section("Ranges", points=[record["tables"]["fan"]["note"]])
    if "search" in record:
        yield Section("Search")


def _without_idle_status(table: View) -> View:
    """Leave out a status that is the same good one throughout."""
    return table.only(*(each.name for each in table.columns if set(each.cells) not in GOOD))


def _sensitivities(result: Run) -> Iterator[Section]:
    by_targets = "Standard errors that an estimate moves when a target rises by its own"
    for section, name, title in (
        ("Sensitivity to moments", "sensitivity_to_moments_scaled", by_targets),
        ("Sensitivity to fixed parameters", "elasticity_to_fixed", "Elasticities of the estimates"),
    ):
        table = digests.drivers(result, name, f"{title}: the largest")
        yield Section(section, tables=[table] if table else [])
    yield Section("Sensitivity of results")
    yield Section("Loss profiles")
