"""The groups that survive a falling drive, and those that a targeted one switches on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cofire

A, B = [0, 2, 4, 6], [1, 3, 5, 7]


@cache
def blank(n_units):
    model = cofire.fit_ising_moments([[0.1, 0.01], [0.01, 0.1]], 10_000)
    return replace(model, unit_ids=np.arange(n_units), h=np.full(n_units, -4.0))


def model_of(*blocks, n_units=16, shared=0.0, error=0.1):
    """Each block is some units and their coupling; a later one overwrites an earlier one."""
    J = np.full((n_units, n_units), shared)
    for units, coupling in blocks:
        J[np.ix_(units, units)] = coupling
    apart = 1 - np.eye(n_units)
    return replace(blank(n_units), J=J * apart, J_error=error * apart)


def named(model, **options):
    return [g["unit_ids"] for g in cofire.drive_response(model, n_runs=10, **options).assemblies()]


def test_groups_that_leave_no_jump_survive_to_their_closed_form():
    model = model_of((A, 1.0), (B, 2.0))
    assert named(model, search="silence") == []
    response = cofire.drive_response(model, n_runs=10)
    assert response.assemblies() == [
        {"unit_ids": B, "drive": -2, "delta_log_p": 12},
        {"unit_ids": A, "drive": 1, "delta_log_p": 6},
    ]
    assert response.onset_drive.tolist() == [4, 4]
    assert response.limit_drive == pytest.approx(4 - np.log(2))


def test_a_weakly_tied_unit_is_shed_on_the_way_down():
    assert named(model_of(([*A, 9], 0.4), (A, 1.5))) == [A]


@pytest.mark.parametrize(("across", "groups"), [(0.6, [A, B]), (1.2, [sorted(A + B)])])
def test_two_groups_are_one_only_if_tied_as_tightly_across_as_within(across, groups):
    assert sorted(named(model_of((A + B, across), (A, 1.3), (B, 1.3)))) == groups


def test_a_group_within_the_noise_of_its_couplings_is_listed_but_not_named():
    response = cofire.drive_response(model_of((A, 1.0), error=0.6), n_runs=10)
    assert (response.survivors[0].tolist(), response.assemblies()) == (A, [])


def test_a_coupling_shared_by_all_is_no_group_and_hides_none():
    model = model_of(n_units=60, shared=0.07, error=0.02)
    model = replace(model, h=np.linspace(-5.5, -3.5, 60)[::-1].copy())
    assert named(model) == []
    J = model_of((A, 0.6), n_units=60, shared=0.07).J
    assert named(replace(model, J=J)) == [A]


def test_the_search_from_silence_gives_the_same_jumps():
    recording = cofire.simulate_assembly(n_units=14, seed=1).recording
    fits = cofire.fit_ising_epochs(recording.spikes, **recording.epochs)
    down, up = (cofire.assemblies([], fits=fits, search=way) for way in ("downward", "silence"))
    assert (down.scenario, down.to_dict()["pre"]) == ("replayed", [])
    for name in recording.epochs:
        assert down.responses[name].tables()["jumps"].equals(up.responses[name].tables()["jumps"])
    with pytest.raises(cofire.InputError, match="no search 'upward'"):
        cofire.assemblies([], fits=fits, search="upward")


def test_an_input_to_a_member_switches_its_group_on():
    result = cofire.targeted_drive(model_of((A, 1.0), (B, 1.5)), [0, [0, 2], 1, 9])
    # The others switch on once the drive and the targets' couplings outweigh their field.
    assert result.ignition_drive == pytest.approx([3, 2, 2.5, np.nan], nan_ok=True)
    assert [group.tolist() for group in result.groups] == [A, A, B, []]
    assert result.summary() == "a group is switched on by 3 of 4 targets"
    assert cofire.plot(result, "targeted").axes[0].has_data()


def test_a_group_that_the_drive_alone_switches_on_is_not_the_targets():
    model = model_of((A, 1.5), ([9, 10], 0.5))
    result = cofire.targeted_drive(replace(model, h=model.h - 2 * (model.unit_ids > 8)), [9])
    assert (result.members[0].tolist(), result.groups[0].tolist()) == ([9, 10], [])


@pytest.mark.parametrize("targets", [[99], [], [[]], "0", 3, [0.5]])
def test_targets_that_are_no_units_are_refused(targets):
    with pytest.raises(cofire.InputError, match="Give a list of unit ids"):
        cofire.targeted_drive(model_of(), targets)
