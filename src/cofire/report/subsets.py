"""What the report says of an analysis that ran on only some of the units."""

from dataclasses import replace

from cofire.analysis.section import Panel


def subset_methods(n_used: int, n_available: int | None) -> str:
    return f" This used {n_used} of the {n_available} units." if n_used < (n_available or 0) else ""


def members_panel(panel: Panel) -> Panel:
    """A panel of the part ``members``, marked so that it cannot pass for the population's."""
    caution = "These units were chosen for firing together, so this is no confirmation."
    return replace(
        panel,
        name=f"members_{panel.name}",
        title=f"{panel.title}: assembly members",
        how_to_read=f"{panel.how_to_read} {caution}",
    )
