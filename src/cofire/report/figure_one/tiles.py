"""The panels of one group, which the page lets flow and `whole` joins into one figure."""

from dataclasses import replace
from functools import partial

from cofire.analysis.section import Panel
from cofire.report.figure_one import activity, evidence
from cofire.report.figure_one.groups import Group
from cofire.report.sections.assembly_coding import coding_panels
from cofire.spikes.recording import Recording

# Two wide tiles make the first row, and four narrow ones the second.
TILES_PER_GROUP = 6


def group_panels(recording: Recording, group: Group) -> list[Panel]:
    """All that can be drawn of the group. The figure takes the first `TILES_PER_GROUP`."""
    panels = [
        Panel(
            "events",
            "Strongest events",
            f"Spikes around the {activity.EVENTS_PER_EPOCH} moments with most members in each "
            "epoch. Members are on top, in their order of firing. A tinted moment is an event: "
            "enough members fire together. Some events arise by chance, so compare their rates.",
            partial(activity.draw_events, recording, group),
            wide=True,
        ),
        Panel(
            "day",
            "Activation through the day",
            "The rate of events, over the epochs and any scored sleep stages. Grey events lie "
            "outside these epochs.",
            partial(activity.draw_day, recording, group),
            wide=True,
        ),
        Panel(
            "effect",
            "Coincidences gained",
            "The extra coincidences of the sleep after the task, beyond what the sleep before "
            "explains, with the 95% interval and the corrected p-value. Each grey dot is a random "
            "group of other cells.",
            partial(evidence.draw_effect, group),
        ),
        Panel(
            "correlograms",
            "Cross-correlograms",
            "The members' pairs, pooled, each aligned to its usual lag; 1 is chance. Deeper sleep "
            "raises these curves for any cells, which the gain allows for.",
            partial(evidence.draw_correlograms, group),
        ),
    ]
    if group.coding and group.codes_for:
        panels.append(replace(coding_panels(group.coding, group.place)[0], name="coding"))
    if curves := evidence.ripple_curves(group):
        events = next(iter(curves.values())).event_kind.replace("_", " ")
        reading = (
            f"The members' mean activity around {events} in each sleep. Grey is that of the "
            "other units, in the last sleep shown."
        )
        draw = partial(evidence.draw_ripples, group)
        panels.append(Panel("ripples", f"Around {events}", reading, draw))
    if track := activity.track_of(recording, group):
        reading = "Where the animal was at each event of the task, over its path in grey."
        draw = partial(activity.draw_places, track, group)
        panels.append(Panel("places", "On the maze", reading, draw))
    if len(group.assembly.decay_excess):
        reading = (
            "Coincidences beyond the population's share in parts of the sleep after the task, "
            "with 95% intervals. The level line is the sleep before."
        )
        panels.append(
            Panel("decay", "Coincidences in sleep", reading, partial(evidence.draw_decay, group))
        )
    reading = "How often each cell stays in the group when the task is resampled."
    return [*panels, Panel("members", "Membership", reading, partial(evidence.draw_members, group))]
