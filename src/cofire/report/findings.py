"""Each analysis's finding in one plain sentence, for the terminal and to open its section."""

from cofire.analysis.registry import analyses
from cofire.results.base import Result


def finding(name: str, result: Result) -> str:
    text = (analyses()[name].finding(result) if name in analyses() else result.summary()).rstrip(
        "."
    )
    return f"{text[:1].upper()}{text[1:]}."
