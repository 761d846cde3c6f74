"""Figures show the right numbers, and their text is whole and apart."""

import itertools

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from hmjax.report.figures import drawings, figures
from tests.report import results
from tests.report.results import LEVEL, MARKUP, YEARS


def figure(result, name):
    return next(each for each in drawings(result) if each.name == name).figure()


def points(axes, filled):
    dots = [line for line in axes.lines if line.get_marker() == "o"]
    chosen = [line for line in dots if (line.get_markerfacecolor() != "none") == filled]
    return [tuple(point) for line in chosen for point in line.get_xydata()]


def chart(name, **panel):
    return {"name": name, "title": name, "caption": "", "panels": [panel]}


def test_data_are_placed_by_label_and_unfitted_ones_are_open():
    level, share = figure(results.estimated(), "fit").axes
    np.testing.assert_array_equal(level.lines[0].get_xydata(), np.c_[YEARS, LEVEL])
    assert points(level, filled=True) == [(2005, 1.2), (2015, 2.9)]
    assert points(level, filled=False) == [(2010, 2.2)]
    assert (level.get_xlabel(), level.get_ylabel()) == ("year", "$ per $")
    assert points(share, filled=True) == [(0.15, 0)]
    assert share.get_yticklabels()[1].get_text() == "_hidden"


def legend(drawn):
    boxes = [*drawn.legends, *filter(None, (axes.get_legend() for axes in drawn.axes))]
    return [text.get_text() for box in boxes for text in box.get_texts()]


def test_a_papers_own_results_are_not_called_data():
    result = results.estimated(charts=[chart("own", series=["level"])])
    result.tables["data"]["kind"] = ["Paper", "Data", "Paper", "Data"]
    drawn = figure(result, "own")
    assert points(drawn.axes[0], filled=True) == [(2005, 1.2)]
    assert legend(drawn) == ["Model", "Data", "Paper", "Paper, not fitted"]
    assert drawings(result)[0].title == "Model and targets"


def with_scenarios(*charts):
    """Scenario i has the baseline's level times i + 1."""
    result = results.compared()
    paths = [
        pd.DataFrame({"scenario": name, "year": YEARS, "level": LEVEL * (i + 1), "twin": -LEVEL})
        for i, name in enumerate(["baseline", "a", "b"])
    ]
    result.tables["scenario_paths"] = pd.concat(paths, ignore_index=True)
    result.record["series"]["twin"] = result.record["series"]["level"] | {"title": "Twin"}
    result.record["charts"] = list(charts)
    return result


def test_scenarios_are_drawn_over_the_years_of_the_models_charts():
    result = with_scenarios(chart("own", series=["level"], span=[2003, 2008]))
    (axes,) = figure(result, "scenario_paths").axes
    assert len(axes.lines) == 3
    np.testing.assert_allclose(axes.lines[2].get_xydata(), np.c_[YEARS, 3 * LEVEL][3:9])


def test_a_chart_of_scenarios_sets_those_that_it_names_beside_the_baseline():
    named = chart("both", series=["level", "twin"]) | {"scenarios": ["b", MARKUP]}
    overview = chart("scenario_paths", series=["twin"]) | {"scenarios": "all"}
    result = with_scenarios(named, overview)
    (both,) = (each for each in drawings(result) if each.name.startswith("both"))
    lines = both.figure().axes[0].lines
    np.testing.assert_allclose(
        [each.get_ydata() for each in lines], np.outer([1, 3, -1, -1], LEVEL)
    )
    assert lines[3].get_label() == "Twin, b" and "has no path" in both.caption
    assert [axes.get_title("left") for axes in figure(result, "scenario_paths").axes] == ["Twin"]
    assert "both" not in [each.name for each in drawings(results.solved(charts=[named]))]


def test_the_models_own_fit_is_used_and_hides_no_target():
    result = results.estimated(charts=[chart("fit", series=["level"], span=[2003, 2008])])
    (axes,) = figure(result, "fit").axes
    assert axes.lines[0].get_xdata().tolist() == list(range(2003, 2016))
    assert figure(result, "other_targets").axes[0].get_title("left") == "Share"


def test_chart_names_make_distinct_files_and_a_faulty_chart_is_named():
    names = ["../up", "Convergence"]
    result = results.estimated(charts=[chart(name, series=["missing"]) for name in names])
    assert [each.name for each in drawings(result)] == [
        "fit",
        "___up",
        "Convergence",
        "convergence_",
    ]
    assert "missing" in figure(result, "___up").axes[0].get_title("left")


def test_an_exact_fit_is_not_magnified_into_a_gap():
    result = results.solved()
    result.tables["by_group"]["share"] = 0.15 + 1e-14
    low, high = figure(result, "fit").axes[1].get_xlim()
    assert high - low > 1e-3


def test_a_search_that_did_not_converge_has_only_its_history():
    assert list(figures(results.not_converged())) == ["convergence"]


def test_the_grid_shows_the_lowest_loss_at_each_value():
    size, rate = figure(results.gridded(), "grid").axes
    x, lowest = size.lines[0].get_data()
    np.testing.assert_allclose(lowest, 1 + (x - 1) ** 2)
    x, lowest = rate.lines[0].get_data()
    np.testing.assert_allclose(lowest, np.where(x > 0.9, np.nan, 1 + x))


def test_ranked_bars_set_the_exact_form_beside_gauss_newton():
    (axes,) = figure(results.sensitivities(), "ranked_moments").axes
    assert axes.get_yticklabels()[0].get_text() == "m, 69"
    lengths = {each.get_label(): each.get_paths()[0].vertices[1, 0] for each in axes.collections}
    assert lengths == {"Gauss-Newton": -69, "Exact": -103.5}


def fanned():
    levels = {f"p{share}": LEVEL + share for share in (5, 25, 50, 75, 95)}
    return results.solved(tables={"fan": {"series": "level", "year": YEARS, **levels}})


def test_a_fan_spans_its_percentiles():
    (axes,) = figure(fanned(), "fan").axes
    heights = [each.get_paths()[0].vertices[:, 1] for each in axes.collections]
    np.testing.assert_allclose([(y.min(), y.max()) for y in heights], [(6, 97.9), (26, 77.9)])


@pytest.mark.parametrize("make", [fanned, results.compared, results.sensitivities])
def test_no_text_is_clipped_overlapping_or_read_as_mathematics(make, monkeypatch):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        drawn = figures(make())
    seen, draw = [], Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            seen.append((text.get_text(), text.get_window_extent(renderer)))

    monkeypatch.setattr(Text, "draw", record)
    assert drawn
    for name, each in drawn.items():
        seen.clear()
        FigureCanvasAgg(each).draw()
        assert name != "fit" or MARKUP in " ".join(text for text, _ in seen).replace("\n", " ")
        for text, box in seen:
            assert all(each.bbox.contains(*corner) for corner in box.corners()), (name, text)
        for (first, one), (second, other) in itertools.combinations(seen, 2):
            assert not one.padded(-1).overlaps(other.padded(-1)), (name, first, second)
