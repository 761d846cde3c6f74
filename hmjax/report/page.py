"""A result as an HTML page."""

import html
from pathlib import Path
from typing import Any


def notebook_view(result: Any) -> str:
    return f"<pre>{html.escape(repr(result))}</pre>"


def write_report(result: Any, folder: Path) -> None:
    (folder / "report.html").write_text(notebook_view(result), "utf-8")
