"""What the codes of a sleep scoring mean: as the user says, or as the file does."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from typing_extensions import TypeAliasType

from cofire.nwb.files.nodes import Node, text
from cofire.runtime.arrays import BoolArray
from cofire.runtime.errors import InputError
from ndx_cofire.vocabulary import sleep_stage, stage_codes

StageCodes = TypeAliasType("StageCodes", str | Mapping[Any, str])

_NOT_CODES = re.compile(r"time|duration|^id$|start|stop", re.IGNORECASE)
_MOST_CODES = 32
_NUMBER = r"(?<![\w.])(?P<code>-?\d+)(?:\.0)?"
_NAME = r"(?P<name>[A-Za-z][A-Za-z _-]*?[1-4]?)"
_LEGENDS = (
    re.compile(
        rf"{_NUMBER}['\"]?\s*(?:[=:(]|-+>?|is|for|means)\s*['\"]?{_NAME}['\"]?"
        r"(?=\s*(?:[,;.()}\]\n]|$)|\s+and\s|\s+-?\d+\s*[=:])"
    ),
    re.compile(rf"(?:^|(?<=[,;:.({{\n\d]))\s*(?:and\s+)?['\"]?{_NAME}['\"]?\s*[=:(]\s*{_NUMBER}"),
)


def code_text(value: Any) -> str:
    """One spelling for 3, 3.0 and ``"3"``."""
    try:
        return f"{float(value):g}"
    except ValueError:
        return str(value).strip().casefold()


def parse_codes(codes: StageCodes) -> dict[str, str]:
    """The meaning of each code in ``1=wake,3=nrem``."""
    try:
        return stage_codes(codes, code_text)
    except ValueError as error:
        raise InputError(str(error)) from None


def codes_text(codes: StageCodes) -> str:
    return ",".join(f"{code}={name}" for code, name in parse_codes(codes).items())


def code_columns(table: Node) -> dict[str, dict[str, BoolArray]]:
    """For each column with few distinct values, the rows that carry each."""
    by_column = {}
    for column in table.columns:
        labels = None if _NOT_CODES.search(column) else table.labels(column)
        codes = [set(map(code_text, row)) for row in labels or ()]
        if 0 < len(distinct := set().union(*codes)) <= _MOST_CODES:
            ordered = sorted(distinct, key=lambda code: (len(code), code))
            by_column[column] = {code: np.array([code in row for row in codes]) for code in ordered}
    return by_column


def stated_meanings(table: Node, column: str) -> Mapping[str, str]:
    """The name of each code, from a table of meanings or from a legend such as ``1=wake``."""
    meanings = table.group(f"meanings_tables/{column}_meanings") or table.group(
        f"{column}_meanings"
    )
    if meanings is not None and {"value", "meaning"} <= set(meanings.columns):
        codes, names = meanings.array("value"), meanings.array("meaning")
        return dict(zip(map(code_text, codes), map(text, names), strict=False))
    if table.dataset(f"{column}_elements") is not None:
        return {str(row): text(name) for row, name in enumerate(table.array(f"{column}_elements"))}
    texts = [table.dataset_attribute(column, key, "") for key in ("description", "unit")]
    texts += [table.attribute(key, "") for key in ("description", "comments")]
    for described in map(text, texts):
        legends = [
            {code_text(pair["code"]): pair["name"] for pair in form.finditer(described[:2000])}
            for form in _LEGENDS
        ]
        best = max(legends, key=_n_stages)
        if _n_stages(best) > 1:
            return best
    return {}


def _n_stages(legend: Mapping[str, str]) -> int:
    return len(set(map(sleep_stage, legend.values())) - {None})
