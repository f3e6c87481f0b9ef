import warnings

import neo
import numpy as np
import pynapple
import pytest
import quantities as pq

from cofire import InputError, Intervals, Recording, Spikes, surrogates
from cofire.spikes.adapters import as_spikes
from cofire.spikes.binning import bin_spikes
from cofire.spikes.observation import observe, silence_warning

TRAINS = list(np.sort(np.random.default_rng(0).integers(0, 200_000, (3, 500))) / 10_000)


def neo_in_ms():
    return [neo.SpikeTrain(train * 1000, 20_000, "ms") for train in TRAINS]


def elephant_bins():
    from elephant.conversion import BinnedSpikeTrain

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return BinnedSpikeTrain(neo_in_ms(), bin_size=5 * pq.ms)


def ts_group():
    series = {10 * index: pynapple.Ts(train) for index, train in enumerate(TRAINS)}
    return pynapple.TsGroup(series, time_support=pynapple.IntervalSet(0, 20))


@pytest.mark.parametrize("make", [neo_in_ms, elephant_bins, ts_group])
def test_every_input_gives_the_counts_of_plain_arrays(make):
    expected = bin_spikes(as_spikes(TRAINS, t_start=0, t_stop=20), 0.01).matrix()
    assert (bin_spikes(as_spikes(make()), 10 * pq.ms).matrix() != expected).nnz == 0


def test_ids_are_kept():
    assert as_spikes(ts_group()).unit_ids.tolist() == [0, 10, 20]
    assert as_spikes({7: [1.0], 3: [2.0]}).unit_ids.tolist() == [7, 3]


def test_binned_input_is_not_split_finer():
    with pytest.raises(InputError, match="does not divide"):
        bin_spikes(as_spikes(elephant_bins()), 0.002)


def test_arrays_run_from_the_first_spike_to_the_last():
    [(start, stop)] = as_spikes([[400.0, 410.0], [397.0]]).support
    assert start == 397
    assert 410 < stop < 410 + 1e-8


ENDING_ON_A_SPIKE = {
    "list": lambda times: [times],
    "dict": lambda times: {3: times},
    "neo": lambda times: [neo.SpikeTrain(times, times[-1], "s", t_start=times[0])],
    "pynapple": lambda times: pynapple.TsGroup({0: pynapple.Ts(times)}),
}


@pytest.mark.parametrize("clock", [0, -10, 1.7e9])
@pytest.mark.parametrize("source", ENDING_ON_A_SPIKE)
def test_the_last_spike_is_kept(source, clock):
    trains = ENDING_ON_A_SPIKE[source](np.array([1.0, 2.0, 4.0]) + clock)
    assert as_spikes(trains, t_start=clock + 2).counts.tolist() == [2]
    assert as_spikes(trains, t_stop=clock + 4).counts.tolist() == [2]
    for method in ("isi_shuffle", "circular_shift", "uniform_jitter", "bin_permutation"):
        [drawn] = surrogates(trains, method, width=0.5)
        assert drawn.restrict(drawn.support).counts.tolist() == [3]


def test_a_lone_spike_is_kept():
    assert surrogates([[2.0], []], "isi_shuffle")[0][0].tolist() == [2]


def test_pynapple_keeps_a_spike_on_the_end_of_any_interval():
    support = pynapple.IntervalSet([0, 5, 10], [2, 7, 12])
    spikes = as_spikes(pynapple.TsGroup({0: pynapple.Ts([1.0, 2.0, 6.0, 12.0])}, support))
    assert spikes.support.index(spikes.times).tolist() == [0, 0, 1, 2]
    assert spikes.support.stops[1] == 7


def test_segments_that_touch_on_a_spike_stay_apart():
    block = neo.Block()
    for start in (0, 5):
        block.segments.append(neo.Segment())
        train = neo.SpikeTrain([start + 1, start + 5], start + 5, "s", t_start=start)
        block.segments[-1].spiketrains.append(train)
    spikes = Recording.from_neo(block).spikes
    assert spikes.support.index(spikes.times).tolist() == [0, 1, 1, 1]


def test_repairs_are_counted():
    spikes = as_spikes([[3.0, np.nan, 1.0], [2.0]])
    assert spikes[0].tolist() == [1, 3]
    assert [text.split()[:2] for text in spikes.warnings] == [["Dropped", "1"], ["Sorted", "the"]]


@pytest.mark.parametrize("source", ["spikes.nwb", 3, [[[1.0]]], [["a"]], {"a": [1.0]}])
def test_other_input_is_refused(source):
    with pytest.raises(InputError):
        as_spikes(source)


def test_briefly_observed_units_are_dropped_and_the_rest_share_their_time():
    spikes = Spikes.from_trains([[1.0]] * 4, support=(0, 100))
    seen = {0: Intervals((0, 100)), 1: Intervals((5, 100)), 2: Intervals((0, 50))}
    observation = observe(spikes, seen, {"task": Intervals((0, 100))})
    assert observation.spikes.unit_ids.tolist() == [0, 1, 3]
    assert observation.periods["task"].to_list() == [[5, 100]]
    assert "units 2" in observation.warnings[0]
    assert "5 s of the 100 s" in observation.warnings[1]


def test_a_long_shared_silence_is_reported_unless_it_is_unobserved():
    assert "No unit fires for 80 s" in silence_warning(as_spikes(TRAINS, intervals=(0, 100)), "pre")
    assert silence_warning(as_spikes(TRAINS, intervals=(0, 20)), "pre") is None


def block_of(*segments):
    """Each segment lasts 10 s, and is a list of a train's spike count and its keywords."""
    block = neo.Block()
    for start, trains in zip((0, 10), segments, strict=False):
        block.segments.append(neo.Segment())
        for count, marks in trains:
            times = np.linspace(start + 1, start + 9, count)
            train = neo.SpikeTrain(times, start + 10, "s", t_start=start, **marks)
            block.segments[-1].spiketrains.append(train)
    return block


@pytest.mark.parametrize(
    ("key", "marks", "ids"),
    [("name", "ab", [0, 1]), ("id", ["7", "3"], [7, 3]), ("cluster_id", [7, 3], [7, 3])],
)
def test_segments_are_joined_by_id_or_name(key, marks, ids):
    trains = [(100, {key: marks[0]}), (10, {key: marks[1]})]
    recording = Recording.from_neo(block_of(trains, trains[::-1]))
    assert (recording.spikes.counts.tolist(), recording.spikes.unit_ids.tolist()) == (
        [200, 20],
        ids,
    )
    assert key != "name" or recording.unit_info["source_name"].tolist() == ["a", "b"]
    with pytest.raises(InputError, match=f"told apart by their {key}"):
        Recording.from_neo(block_of(trains, [trains[0], (10, {key: "9"})]))


def test_trains_without_names_are_joined_by_position_with_a_warning():
    spikes = Recording.from_neo(block_of([(5, {}), (2, {})], [(3, {}), (4, {})])).spikes
    assert (spikes.counts.tolist(), "by position" in spikes.warnings[0]) == ([8, 6], True)


def test_unobserved_time_survives_every_way_in():
    seen = [[0, 5], [12, 20]]
    block = Recording.from_spiketrains(as_spikes(TRAINS, intervals=seen)).to_neo()
    trains = block.segments[0].spiketrains
    renamed = Recording.from_spiketrains(dict(enumerate(trains)), unit_ids=[4, 5, 6])
    assert renamed.observed == dict.fromkeys([4, 5, 6], Intervals(seen))
    for spikes in (renamed.spikes, Recording.from_neo(block).spikes, as_spikes(iter(trains))):
        assert spikes.support.to_list() == seen
    trains[0].annotate(obs_intervals=[[0, 4000]] * pq.ms)
    assert as_spikes(trains).support.to_list() == [[0, 4]]
    assert "differ in their obs_intervals" in as_spikes(trains).warnings[0]
    two = block_of([(2, {"obs_intervals": [[0, 4], [6, 10]]})], [(2, {})])
    assert Recording.from_neo(two).observed[0].to_list() == [[0, 4], [6, 10], [10, 20]]
