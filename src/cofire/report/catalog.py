"""Each analysis's section and plots, as its declaration gives them."""

import pkgutil
from functools import cache
from importlib import import_module

from cofire.analysis.registry import analyses
from cofire.analysis.section import Panel, Section, panels
from cofire.report import sections as package


def section_of(name: str) -> Section:
    """An analysis that declares none, or whose package is absent, gets a plain one."""
    section = analyses()[name].section if name in analyses() else None
    if isinstance(section, str):
        return pkgutil.resolve_name(section)
    return section or Section(name.replace("_", " ").capitalize(), "")


def panels_of(result: object) -> list[Panel]:
    _register_panels()
    return panels(result)


@cache
def _register_panels() -> None:
    for module in pkgutil.iter_modules(package.__path__):
        import_module(f"{package.__name__}.{module.name}")
    for name in analyses():
        section_of(name)
