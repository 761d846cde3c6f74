"""The result of a command, and its run folder."""

from pathlib import Path
from typing import TYPE_CHECKING

from hmjax.runs.stored import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Run):
    """What a command returns. It prints as its summary, and a notebook shows its figures too.

    `record` is results.json as a dict, `tables` has a DataFrame for each CSV file by its name, and
    `folder` is the run folder, or None.
    """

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
    result.write_tables(folder)
    try:
        from hmjax.report.page import write_report

        write_report(result, folder)
    except Exception as error:  # whatever went wrong in drawing, the numbers must not be lost
        failure = (
            f"The report could not be drawn ({type(error).__name__}: {error}). The tables and "
            "results.json are complete; `hmjax.load_run` reads them."
        )
        result.record["report_failure"] = failure
        result.record["warnings"].append(failure)
    result.write_record(folder)


def load_run(folder: str | Path) -> Result:
    """Read a run folder back. Only JSON and CSV are parsed: no code is run."""
    return Result.read(Path(folder))
