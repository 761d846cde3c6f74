"""The terminal summary and the LaTeX tables."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from hmjax.errors import InputError
from hmjax.report import digests
from hmjax.report.latex import escape, latex
from hmjax.report.terminal import summary
from hmjax.report.text import number
from tests.report import results
from tests.report.results import MARKUP


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.5, "0.5000"), (-5199.4, "-5199"), (999.96, "1000"), (1e-9, "1.000e-09"), (np.nan, "")],
)
def test_numbers_have_four_digits_or_are_blank(value, text):
    assert number(value) == text


def test_an_estimate_opens_with_its_diagnostics_and_flags_what_has_no_error():
    text = summary(results.estimated())
    order = ["Projected gradient", "infinite", "gain moves no moment.", "on a bound", "Estimates"]
    assert [text.index(each) for each in order] == sorted(text.index(each) for each in order)
    assert re.search(r"size +1990\.123 +0\.01230 +1990\.099 +1990\.148\n", text)
    assert re.search(r"rate +3\.000 +on a bound\n +gain +1\.000 +unidentified\n", text)
    assert "level[2005] and level[2015]" in text
    assert "12.50 s to compile, 0.25 s to run" in text
    assert "nan" not in text.lower()


def test_the_j_test_is_shown_when_there_is_one():
    test = {"statistic": 3.85266, "degrees_of_freedom": 9, "p_value": 0.92081}
    assert "3.853 on 9 degrees of freedom, p = 0.921" in summary(results.estimated(j_test=test))


def test_fit_by_series_adds_up_each_series():
    columns = digests.fit_by_series(results.estimated()).columns
    assert [each.cells[0] for each in columns] == [
        "level",
        "2",
        "0.3536",
        "-0.4000",
        "2015",
        "25.00",
    ]


def test_a_search_that_did_not_converge_shows_no_parameter_values():
    text = summary(results.not_converged())
    assert "It stalled." in text
    assert "900.000" in text
    assert "1990" not in text


@pytest.mark.parametrize(
    "make", [results.estimated, results.solved, results.compared, results.sensitivities]
)
def test_the_summary_is_plain_text_that_fits_the_terminal(make, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("FORCE_COLOR", "1")
    result = make()
    result.record["warnings"].append("\x1b[2J :smile: " + "long " * 40)
    text = summary(result)
    assert text.startswith(MARKUP)
    assert ":smile:" in text
    assert "\x1b" not in text
    assert max(map(len, text.splitlines())) <= 80
    assert re.sub(r" *\x1b\[[\d;]*m", "", summary(result, styled=True)).count(":smile:") == 1


def test_folding_a_wide_table_loses_no_cell():
    wide = {"name": ["a", "b"]} | {f"column_{i}": [1000.0 + i, 2000.0 + i] for i in range(30)}
    result = results.result("check", {"checks": wide})
    for text in (summary(result), latex(result, "checks")):
        assert sorted(re.findall(r"\b[12]0\d\d\b", text)) == [
            str(base + i) for base in (1000, 2000) for i in range(30)
        ]


def test_latex_escapes_every_special_character():
    assert escape("[a]_%&#${}~^\\<--β") == (
        r"{[}a{]}\_\%\&\#\$\{\}\textasciitilde{}\textasciicircum{}\textbackslash{}"
        r"\textless{}-{}-$\beta$"
    )


def test_latex_puts_standard_errors_under_their_results():
    text = latex(results.compared(), "counterfactuals")
    assert "baseline & 1.500 & ok \\\\*\n & (0.25) &  \\\\\n{[}/bold{]}" in text


def test_latex_of_a_huge_grid_keeps_the_best_rows_and_says_so():
    text = latex(results.gridded(), "grid")
    assert "\\endfoot\n1.000 & 0 & 1.00000 \\\\" in text
    assert "the best 1,000 of 160,000 rows; all are in grid.csv" in text
    assert len(text.splitlines()) < 1_100


def test_an_unknown_table_is_bad_input():
    with pytest.raises(InputError, match="estimates"):
        latex(results.estimated(), "estimate")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_whatever_the_labels(tmp_path):
    labels = [chr(code) + "x" for code in [*range(0x180), *range(0x391, 0x3CA), 0x4E2D, 0x2212]]
    odd = results.result("check", {MARKUP: {MARKUP: labels, "value": -1e-9}})
    tables = [
        latex(each, name)
        for each in (odd, results.estimated(), results.compared())
        for name in each.tables
    ]
    start = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text("\n".join([start, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-1500:]


def test_headline_series_are_printed_by_label():
    text = summary(results.solved(headline=["share"]))
    assert f"{MARKUP}=0.1000, _hidden=undefined" in text


def test_a_solution_whose_paths_are_all_undefined_still_prints():
    result = results.solved()
    result.tables["paths"] = result.tables["paths"].head(0)
    assert "0.3000" in summary(result)
