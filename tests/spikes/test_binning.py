import warnings

import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st

from cofire import InputError, Intervals, Spikes
from cofire.spikes.binning import BinGrid, bin_spikes

TICKS = 10_000  # per second


def counts_in_integers(trains, bounds, width):
    edges = [edge for start, stop in bounds for edge in range(start, stop - width + 1, width)]
    return [[sum(edge <= t < edge + width for t in train) for edge in edges] for train in trains]


@given(
    trains=st.lists(st.lists(st.integers(0, 400), max_size=40), min_size=1, max_size=3),
    edges=st.lists(st.integers(0, 400), min_size=2, max_size=6, unique=True),
    width=st.sampled_from([1, 3, 10, 30, 100]),
    origin=st.sampled_from([0, 12_345_678, 864_000_000, -5000]),
)
def test_counts_equal_those_of_integer_arithmetic(trains, edges, width, origin):
    edges.sort()
    bounds = list(zip(edges[::2], edges[1::2], strict=False))
    support = (np.array(bounds) + origin) / TICKS
    spikes = Spikes.from_trains([(np.array(t) + origin) / TICKS for t in trains], support=support)
    binned = bin_spikes(spikes, width / TICKS)
    assert binned.matrix().toarray().tolist() == counts_in_integers(trains, bounds, width)


def test_a_spike_on_an_edge_belongs_to_the_later_bin():
    times = np.arange(100_000) * 100 / TICKS
    assert (np.floor(times / 0.01) != np.arange(len(times))).any()
    binned = bin_spikes(Spikes.from_trains([times], support=(0, 1000)), 0.01)
    assert binned.bins.tolist() == list(range(len(times)))


@pytest.mark.parametrize("bin_size", [0.001, 0.01, 0.1])
@pytest.mark.parametrize("epoch", ["pre", "task", "post"])
def test_counts_equal_elephants_on_real_spikes(pfc6_recording, epoch, bin_size):
    from elephant.conversion import BinnedSpikeTrain

    recording = pfc6_recording("201229")
    spikes = recording.spikes.restrict(recording.epochs[epoch])
    start, stop = spikes.support.start, spikes.support.stop
    trains = [neo.SpikeTrain(times, stop, "s", t_start=start) for times in spikes]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Elephant says that it drops the partial last bin
        theirs = BinnedSpikeTrain(trains, bin_size=bin_size * pq.s).sparse_matrix
    ours = bin_spikes(spikes, bin_size).matrix()
    assert ours.shape == theirs.shape
    assert ours.sum() > 10_000
    assert (ours != theirs).nnz == 0


def test_frequencies_count_bins_and_not_spikes():
    spikes = Spikes.from_trains([[0.1, 0.2, 1.5], [0.5, 3.5]], support=(0, 4.5))
    assert bin_spikes(spikes, 1).frequencies().tolist() == [[0.5, 0.25], [0.25, 0.5]]


@pytest.mark.parametrize("bin_size", [0, -1, np.nan, 1e-20, 1 * pq.Hz])
def test_a_bad_bin_size_is_refused(bin_size):
    with pytest.raises(InputError, match="bin_size"):
        bin_spikes(Spikes.from_trains([[0.0, 1.0]]), bin_size)


@given(st.lists(st.integers(-10, 130), max_size=20), st.sampled_from([0.1, 0.25, 1.0, 50.0]))
def test_bins_before_a_time_are_counted_as_in_the_list_of_middles(twentieths, size):
    grid, times = (
        BinGrid.over(Intervals([(0, 2.3), (3, 3.05), (4, 6)]), size),
        np.divide(twentieths, 20),
    )
    np.testing.assert_array_equal(grid.bins_before(times), np.searchsorted(grid.centers(), times))
