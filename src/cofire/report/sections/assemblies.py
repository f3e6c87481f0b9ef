"""Self-sustaining states under a drive, and the assemblies at their jumps."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.couplings.results import flagged
from cofire.measures.drive.assemblies import Assemblies
from cofire.measures.drive.response import DriveResponse
from cofire.measures.drive.targeted import TargetedDrive
from cofire.report.style import (
    EPOCH_COLORS,
    draw_identity,
    draw_note,
    label_units,
    legend_above,
    mark_members,
)
from cofire.spikes.container import format_ids

_MOST_PER_EPOCH = 4
_DOWNWARD = (
    " Active states were then followed as the drive fell. The units that a state held on to the "
    "last were named as a group if it survived to a lower drive than noise in the couplings, or a "
    "coupling shared by all units, could explain. The scenario rests on these groups."
)


def _methods(result: Assemblies) -> str:
    options = result.parameters
    return (
        f"A uniform drive was added to each model's fields in steps of {options['drive_step']:g}, "
        f"and self-sustaining states were sought in {options['n_runs']} runs from silence at each "
        "drive. Two coexisting states at least two active units apart defined a jump, and the "
        f"units whose conditional mean rose by more than {options['min_rise']:g} its assembly."
    ) + (_DOWNWARD if options.get("search") == "downward" else "")


SECTION = Section(
    title="Assemblies under a drive",
    introduction=(
        "Raising every unit's input in the fitted model imitates a burst of excitability. Units "
        "that then keep each other on as the drive falls again form a group."
    ),
    caveats=(
        "The drive takes the model far beyond the activity it was fitted to. Noise in the "
        "couplings also makes jumps, so check an assembly against the spikes with its CoA.",
        "A group that switches on at the same drive in every run leaves no jump. Only the falling "
        "drive finds it.",
        "The scenario describes the three models and is not a test.",
    ),
    methods=_methods,
    citations=("tavoni_preprint",),
)


@panels.register
def _response_panels(response: DriveResponse) -> list[Panel]:
    return _of({"all": response}, response.converged)


@panels.register
def _panels(result: Assemblies) -> list[Panel]:
    return _of(result.responses, result.converged)


@panels.register
def _targeted_panels(result: TargetedDrive) -> list[Panel]:
    return [
        Panel(
            "targeted",
            flagged("What an input to a few units leaves on", result.converged),
            "Each row is one target. Its colour is the lowest drive at which the input leaves "
            "those units on, and dots mark the group that survives a falling drive.",
            partial(_draw_targeted, result),
        )
    ]


def _of(responses: Mapping[str, DriveResponse], converged: bool) -> list[Panel]:
    states = Panel(
        "states",
        flagged("Active units under a drive", converged),
        "A band spans the states that coexist at one drive, and a bar marks each jump where it "
        "is strongest.",
        partial(_draw_states, responses),
    )
    leading = [*_survival_panels(responses, converged), states]
    if not any(_strongest(response) for response in responses.values()):
        return leading
    return [
        *leading,
        Panel(
            "subgroups",
            flagged("The core of each jump", converged),
            "Each line follows one jump as its weakest units are dropped; units on a flat "
            "stretch add little.",
            partial(_draw_subgroups, responses),
        ),
        Panel(
            "members",
            flagged("Who switches on at each jump", converged),
            f"Each row is one of an epoch's {_MOST_PER_EPOCH} strongest jumps, with dots on "
            "its members; a column that stays red is a unit that recurs.",
            partial(_draw_members, responses),
            wide=True,
        ),
    ]


def _survival_panels(responses: Mapping[str, DriveResponse], converged: bool) -> list[Panel]:
    wanted = [
        any(response.assemblies() for response in responses.values() if response.survivors)
        and Panel(
            "groups",
            flagged("Groups under a drive", converged),
            f"Each row is one of the {_MOST_PER_EPOCH} groups of an epoch that survive to the "
            "lowest drive H, with dots on its members.",
            partial(_draw_groups, responses),
            wide=True,
        ),
        any(response.survivors for response in responses.values())
        and Panel(
            "survival",
            flagged("How far each state survives", converged),
            "A state below the line outlasts what noise could explain, and is named as a group.",
            partial(_draw_survival, responses),
        ),
    ]
    return [panel for panel in wanted if isinstance(panel, Panel)]


def _draw_groups(responses: Mapping[str, DriveResponse], axes: Axes) -> None:
    ids = next(iter(responses.values())).unit_ids
    labels: list[str] = []
    for name, response in responses.items():
        for group in response.assemblies()[:_MOST_PER_EPOCH]:
            places = np.flatnonzero(np.isin(ids, group["unit_ids"]))
            axes.plot(places, np.full(len(places), len(labels)), "o", color=EPOCH_COLORS[name])
            labels.append(f"{name}, H = {group['drive']:.2f}")
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlim=(-0.5, len(ids) - 0.5), ylim=(len(labels) - 0.5, -0.5), ylabel="Group")
    label_units(axes, ids, most=28)


def _draw_survival(responses: Mapping[str, DriveResponse], axes: Axes) -> None:
    for name, response in responses.items():
        drives = np.asarray(response.limit_drive), np.asarray(response.survival_drive)
        axes.plot(*drives, "o", ms=4, color=EPOCH_COLORS[name], label=name)
    ends = (*axes.get_xlim(), *axes.get_ylim())
    span = min(ends), max(ends)
    axes.set(xlim=span, ylim=span, xlabel="Limit for noise, H", ylabel="Survives down to H")
    draw_identity(axes)
    legend_above(axes)


def _draw_targeted(result: TargetedDrive, axes: Axes) -> None:
    left_on = [np.isin(result.unit_ids, members) for members in result.members]
    drives = np.where(left_on, result.ignition_drive[:, None], np.nan)
    image = axes.imshow(drives, cmap="viridis_r", aspect="auto", interpolation="nearest")
    mark_members(axes, [np.isin(result.unit_ids, group) for group in result.groups])
    if np.any(left_on):
        axes.figure.colorbar(image, ax=axes, label="Drive H")
    else:
        draw_note(axes, "No input leaves two units on")
    rows = range(0, len(result.targets), -(-len(result.targets) // 14))
    axes.set_yticks(rows, [format_ids(result.targets[row]) for row in rows])
    axes.set_ylabel("Target")
    label_units(axes, result.unit_ids)


def _strongest(response: DriveResponse) -> list[int]:
    rows = np.argsort(-response.delta_log_p, kind="stable").tolist()
    return [row for row in rows if len(response.members[row]) >= 2][:_MOST_PER_EPOCH]


def _draw_states(responses: Mapping[str, DriveResponse], axes: Axes) -> None:
    for name, response in responses.items():
        color = EPOCH_COLORS[name]
        axes.step(
            response.drives, response.fewest_active, where="mid", color=color, lw=1, label=name
        )
        axes.fill_between(
            response.drives,
            response.fewest_active,
            response.most_active,
            step="mid",
            color=color,
            alpha=0.25,
            lw=0,
        )
        low, high = (list(map(len, states)) for states in (response.low_state, response.high_state))
        axes.vlines(response.drive, low, high, color=color, lw=2.5)
    onset = min(
        response.drives[np.argmax(response.most_active > 0)] for response in responses.values()
    )
    axes.locator_params(axis="y", integer=True)
    axes.set(xlabel="Drive H", ylabel="Active units", xlim=(max(onset - 0.2, 0), None))
    legend_above(axes)


def _draw_subgroups(responses: Mapping[str, DriveResponse], axes: Axes) -> None:
    for name, response in responses.items():
        sizes = np.array([len(subgroup) for subgroup in response.subgroups])
        for rank, row in enumerate(_strongest(response)):
            of_jump = response.subgroup_jump == row
            gains, label = response.subgroup_delta_log_p[of_jump], None if rank else name
            axes.plot(sizes[of_jump], gains, ".-", color=EPOCH_COLORS[name], label=label)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Units in the subgroup", ylabel="delta log P (nats)")
    legend_above(axes)


def _draw_members(responses: Mapping[str, DriveResponse], axes: Axes) -> None:
    rises, members = [], []
    labels: list[str] = []
    for name, response in responses.items():
        for row in _strongest(response):
            members.append(np.isin(response.unit_ids, response.members[row]))
            rises.append(np.asarray(response.rises)[:, row])
            labels.append(f"{name}, H = {response.drive[row]:.2f}")
    image = axes.imshow(
        rises, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest"
    )
    mark_members(axes, members)
    axes.figure.colorbar(image, ax=axes, label="Rise in conditional mean")
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylabel("Jump")
    label_units(axes, response.unit_ids, most=28)
