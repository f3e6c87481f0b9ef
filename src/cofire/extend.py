"""All that another package needs to add an analysis to cofire.

The package declares an `Analysis`, and names it in its ``pyproject.toml``::

    [project.entry-points."cofire.analyses"]
    rate_change = "my_lab.rates:ANALYSIS"

It then runs, and is configured, stored, shown, reported and compared like cofire's own.
"""

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column, Cost
from cofire.analysis.section import Panel, Section, panels
from cofire.results.base import Result
from cofire.results.fields import column, part, per_pair, per_unit, periods, series, table, value
from cofire.results.recorded import measure
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.seeds import generator

__all__ = [
    "Analysis",
    "Column",
    "Context",
    "Cost",
    "InputError",
    "InsufficientDataError",
    "Panel",
    "Result",
    "Section",
    "column",
    "generator",
    "measure",
    "panels",
    "part",
    "per_pair",
    "per_unit",
    "periods",
    "series",
    "table",
    "value",
]
