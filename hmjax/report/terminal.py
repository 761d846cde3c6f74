"""A result as text."""

from typing import Any


def summary(result: Any) -> str:
    shown = [n for n in ("estimates", "counterfactuals", "checks", "coverage") if n in result.tables]
    tables = [result.tables[name].to_string(index=False) for name in shown]
    return "\n".join([result.record["status"], *tables, *result.record["warnings"]])
