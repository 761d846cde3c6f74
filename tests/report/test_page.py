"""The page and the files beside it."""

import base64
import html
import re

import pytest

from hmjax.report import worker
from hmjax.report.page import notebook_view, write_report
from tests.report import results
from tests.report.results import MARKUP


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_report(results.estimated(warnings=[MARKUP]), folder)
    return folder


def test_the_page_is_self_contained_and_keeps_text_as_text(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert f"<li>{MARKUP}</li>" in html.unescape(page)
    embedded = [each.split(",")[1] for each in re.findall(r'src="([^"]*)"', page)]
    saved = [(folder / "figures" / f"{name}.png").read_bytes() for name in ("fit", "convergence")]
    assert [*map(base64.b64decode, embedded)] == saved
    links = re.findall(r'href="([^"#]+)"', page)
    assert "tables/estimates.tex" in links
    assert all((folder / link).exists() for link in links if not link.endswith(".csv"))


def test_pdfs_embed_truetype_fonts(folder):
    pdf = (folder / "figures" / "fit.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_a_notebook_gets_an_escaped_fragment_with_one_figure():
    fragment = notebook_view(results.estimated())
    assert fragment.count("<img") == 1
    assert "1990.123" in fragment
    assert not re.search("<html|<script|href=", fragment)


@pytest.mark.parametrize("killed", [False, True])
def test_the_worker_changes_no_file_even_if_it_dies(folder, tmp_path, monkeypatch, killed):
    monkeypatch.setattr(worker, "usable_cores", lambda: 2)
    with worker.drawing_ahead():
        if killed:
            worker._waiting.get().kill()
        else:
            monkeypatch.setattr(worker, "draw", lambda _: pytest.fail("drawn in this process"))
        result = results.estimated(warnings=[MARKUP])
        worker.start_pictures(result)
        write_report(result, tmp_path)
    assert (tmp_path / "report.html").read_bytes() == (folder / "report.html").read_bytes()
