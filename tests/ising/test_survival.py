import numpy as np
import pytest
from ising.plain_ising import random_model

from cofire.ising.survival import Landscape, branch


@pytest.mark.parametrize("seed", range(3))
def test_a_falling_branch_is_what_small_steps_of_the_drive_give(seed):
    h, J = random_model(8, seed, spread=0.8)
    state = np.ones(8, dtype=bool)
    stages = list(branch(h, J, state, 12.0, rising=False))
    ends = np.array([stage.drive for stage in stages])
    for drive in np.arange(12, -6, -0.002):
        while len(wrong := np.flatnonzero((h + drive + J @ state > 0) != state)):
            unit = wrong[np.abs(h + drive + J @ state)[wrong].argmax()]
            state[unit] = not state[unit]
        assert np.array_equal(state, stages[np.sum(ends > drive)].state)
    assert len(stages) > 2
    assert not stages[-1].state.any()


def test_independent_units_hold_nothing_on():
    landscape = Landscape(-np.arange(1.0, 7), np.zeros((6, 6)))
    assert list(landscape.remainders()) == []
    assert landscape.ignition(np.arange(6) < 2) is None
