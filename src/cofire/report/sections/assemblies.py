"""Self-sustaining states under a drive, and the assemblies at their jumps."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.couplings.results import flagged
from cofire.measures.drive.assemblies import Assemblies
from cofire.measures.drive.response import DriveResponse
from cofire.report.style import EPOCH_COLORS, label_units, legend_above, mark_members

_MOST_PER_EPOCH = 4


def _methods(result: Assemblies) -> str:
    options = result.parameters
    return (
        f"A uniform drive was added to each model's fields in steps of {options['drive_step']:g}, "
        f"and self-sustaining states were sought in {options['n_runs']} runs from silence at each "
        "drive. Two coexisting states at least two active units apart defined a jump, and the "
        f"units whose conditional mean rose by more than {options['min_rise']:g} its assembly."
    )


SECTION = Section(
    title="Assemblies under a drive",
    introduction=(
        "Raising every unit's input in the fitted model imitates a burst of excitability. Units "
        "that then switch on together, rather than one by one, form an assembly."
    ),
    caveats=(
        "The drive takes the model far beyond the activity it was fitted to. Noise in the "
        "couplings also makes jumps, so check an assembly against the spikes with its CoA.",
        "A group that switches on at the same drive in every run leaves no jump and is missed.",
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


def _of(responses: Mapping[str, DriveResponse], converged: bool) -> list[Panel]:
    states = Panel(
        "states",
        flagged("Active units under a drive", converged),
        "A band spans the states that coexist at one drive, and a bar marks each jump where it "
        "is strongest.",
        partial(_draw_states, responses),
    )
    if not any(response.assemblies() for response in responses.values()):
        return [states]
    return [
        states,
        Panel(
            "subgroups",
            flagged("The core of each assembly", converged),
            "Each line follows one assembly as its weakest units are dropped; units on a flat "
            "stretch add little.",
            partial(_draw_subgroups, responses),
        ),
        Panel(
            "members",
            flagged("Who switches on at each jump", converged),
            f"Each row is one of an epoch's {_MOST_PER_EPOCH} strongest assemblies, with dots on "
            "its members; a column that stays red is a unit that recurs.",
            partial(_draw_members, responses),
            wide=True,
        ),
    ]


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
