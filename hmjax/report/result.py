"""The result of a command, and its run folder."""

from pathlib import Path
from typing import TYPE_CHECKING

from hmjax.runs.stored import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Run):
    """What a command returns: `record`, `tables` and `folder`, and the ways to show them."""

    def __repr__(self) -> str:
        from hmjax.report.terminal import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from hmjax.report.page import notebook_view

        return notebook_view(self)

    def latex(self, name: str) -> str:
        """One of `tables` as booktabs LaTeX."""
        from hmjax.report.latex import latex

        return latex(self, name)

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures, by name."""
        from hmjax.report.figures import figures

        return figures(self)


def write_run(result: Result, folder: Path) -> None:
    """Fill an empty folder."""
    from hmjax.report.page import write_report

    result.write_tables(folder)
    write_report(result, folder)
    result.write_record(folder)


def load_run(folder: str | Path) -> Result:
    """Read a run folder back. Only JSON and CSV are parsed: no code is run."""
    return Result.read(Path(folder))
