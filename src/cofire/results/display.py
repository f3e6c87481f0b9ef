"""Short displays of results, for a prompt or a notebook."""

import re
from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np

from cofire.results.export import all_warnings, members
from cofire.results.fields import Kind

LEAST_P = 0.001
_P_VALUE = re.compile(r"(^|_)p_(value|fast|slow)")  # the names of fields that hold one


def number(item: Any) -> str:
    """A value as a reader wants it: three significant digits, and a word for what is undefined."""
    if item is None or (isinstance(item, float | np.floating) and not np.isfinite(item)):
        return "undefined"
    if isinstance(item, float | np.floating):
        return f"{item:.0f}" if 100 <= abs(float(item)) < 1e6 else f"{item:.3g}"
    if isinstance(item, np.ndarray | tuple | list):
        shown = ", ".join(number(entry) for entry in item[:12])
        return (shown + (", ..." if len(item) > 12 else "")) or "none"
    return str(item)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def p_number(p_value: float | None) -> str:
    """No test here is calibrated below 0.001, where its value depends on the number of blocks."""
    if p_value is not None and p_value < LEAST_P:
        return f"< {LEAST_P}"
    return number(p_value and float(f"{p_value:.2g}"))


def p_text(p_value: float | None, name: str = "p") -> str:
    is_bound = p_value is not None and p_value < LEAST_P
    return f"{name} {'' if is_bound else '= '}{p_number(p_value)}"


def tested(summary: str, p_value: float | None) -> str:
    return summary if p_value is None else f"{summary}, {p_text(p_value)}"


def shown(result: Any, name: str, content: Any, unit: str) -> str:
    """A result's value with its unit, or the words that its `_in_words` puts in their place."""
    words = result._in_words() if hasattr(result, "_in_words") else {}
    if _P_VALUE.search(name) and isinstance(content, float):
        return p_number(content)
    return words.get(name, f"{number(content)} {unit}".strip())


def _values(result: Any) -> list[tuple[str, str]]:
    return [
        (name, shown(result, name, content, declared.unit))
        for name, declared, content in members(result, Kind.VALUE)
    ]


def scalar_line(result: Any) -> str:
    return "; ".join(f"{name} {text}" for name, text in _values(result)[:6])


def as_text(result: Any) -> str:
    lines = [f"{type(result).__name__}: {result.summary()}"]
    return "\n".join(lines + [f"  warning: {text}" for text in all_warnings(result)])


def as_html(result: Any) -> str:
    title = f"{type(result).__name__}: {result.summary()}"
    return html_table(title, _values(result), all_warnings(result))


def html_table(title: str, rows: Iterable[tuple[str, str]], warnings: Iterable[str]) -> str:
    left = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
        for name, text in [*rows, *(("warning", text) for text in warnings)]
    )
    return f"<p><strong>{escape(title)}</strong></p><table>{body}</table>"
