import json
import sys

import numpy as np
import pytest
import spikeinterface.core as si
from numpy.testing import assert_allclose, assert_array_equal
from spikeinterface.extractors.mdaextractors import MdaSortingExtractor

import cofire
from cofire.spikes.adapters import as_spikes
from cofire_converters import ConversionError, convert, detect_format

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning:spikeinterface", "ignore:Consolidated metadata is currently not part"
)
RATE = 30_000.0


def sorting_of(ids=(3, 7, 12), n_segments=1):
    rng = np.random.default_rng(0)
    segments = [
        {unit: np.sort(rng.choice(60_000, 20, replace=False)) for unit in ids}
        for _ in range(n_segments)
    ]
    return si.NumpySorting.from_unit_dict(segments, RATE)


def analyzer_of(sorting, **options):
    recording = si.generate_recording(2, RATE, [2.0] * sorting.get_num_segments(), seed=0)
    sorting.set_property("main_channel_id", [recording.channel_ids[0]] * len(sorting.unit_ids))
    return si.create_sorting_analyzer(sorting, recording, sparse=False, **options)


def sorter_folder(folder, name, error=False):
    (folder / "sorter_output").mkdir(parents=True)
    log = {"sorter_name": name, "error": error}
    (folder / "spikeinterface_log.json").write_text(json.dumps(log))
    return folder / "sorter_output"


def saved(kind, sorting, path):
    """Writes a source, and gives it with the sorting that SpikeInterface reads from it."""
    if kind in ("numpy_folder", "zarr"):
        sorting.save(folder=path, format=kind)
        path = path.with_suffix(".zarr") if kind == "zarr" else path
        return path, si.load(path)
    if kind.startswith("analyzer "):
        folder = analyzer_of(sorting, format=kind.split()[1], folder=path).folder
        return folder, si.load(folder).sorting
    if kind == "spykingcircus2":
        return path, sorting.save(folder=sorter_folder(path, kind) / "sorting")
    if kind == "mountainsort5":
        file = sorter_folder(path, kind) / "firings.npz"
        si.NpzSortingExtractor.write_sorting(sorting, file)
        return path, si.NpzSortingExtractor(file)
    if kind == "mda":
        path.mkdir()
        MdaSortingExtractor.write_sorting(sorting, path / "firings.mda")
        (path / "params.json").write_text(json.dumps({"samplerate": RATE}))
        return path, MdaSortingExtractor(path / "firings.mda", RATE)
    return (sorting if kind == "object" else analyzer_of(sorting)), sorting


KINDS = ["numpy_folder", "zarr", "analyzer binary_folder", "analyzer zarr", "spykingcircus2"]


@pytest.mark.parametrize("kind", [*KINDS, "mountainsort5", "mda", "object", "analyzer"])
def test_spike_times_are_those_of_spikeinterface(tmp_path, sound, kind):
    source, theirs = saved(kind, sorting_of(), tmp_path / "rat")
    if kind in KINDS:
        assert detect_format(source) == "spikeinterface"
    # The inspector is slow, and all kinds reach the file by one path.
    units = (sound(source) if kind in ("mda", "analyzer zarr") else convert(source).nwbfile).units
    assert list(units.id[:]) == [3, 7, 12]
    for ours, unit in zip(units["spike_times"][:], theirs.unit_ids, strict=True):
        assert_array_equal(ours, theirs.get_unit_spike_train(unit, return_times=True))


@pytest.mark.parametrize("kind", ["analyzer zarr", "object"])
def test_run_takes_a_sorting(tmp_path, kind):
    source, _ = saved(kind, sorting_of(), tmp_path / "rat")
    [path] = cofire.convert(source, tmp_path / "a.nwb")
    done = cofire.run(source, tmp_path / "out", only="population_coupling", report=False)
    assert len(cofire.read_nwb(path).spikes.times) == 60
    assert cofire.read_nwb(done.path).spikes.unit_ids.tolist() == [3, 7, 12]


def test_measures_take_a_sorting():
    sorting = sorting_of(("5", "9"))
    spikes = as_spikes(analyzer_of(sorting))
    assert spikes.unit_ids.tolist() == [5, 9]
    assert_array_equal(spikes[1], sorting.get_unit_spike_train("9") / RATE)
    assert_allclose([spikes.support.start, spikes.support.stop], [0, 2], atol=1e-6)
    assert "numbered from 0" in as_spikes(sorting_of(("a", "b"))).warnings[0]
    with pytest.raises(cofire.InputError, match="2 segments"):
        as_spikes(sorting_of(n_segments=2))


def test_labels_groups_and_regions(tmp_path):
    sorting = sorting_of(("a", "b", "c", "d"))
    sorting.set_property("KSLabel", ["mua", "mua", "good", "good"])
    sorting.set_property("quality", ["good", "", "noise", "unsorted"])
    sorting.set_property("group", [0, 0, 1, 1])
    sorting.set_property("brain_area", ["CA1", "CA1", "PFC", "PFC"])
    sorting.set_property("snr", [1.0, 2, 3, 4])
    sorting.save(folder=tmp_path / "s")
    file = convert(tmp_path / "s", metadata={"regions": {1: "ACC"}}).nwbfile
    assert file.units["source_name"][:] == ["a", "d"]
    assert file.units["tetrode"][:] == ["group0", "group1"]
    assert file.units["location"][:] == ["CA1", "ACC"]
    assert "are not kept: snr" in file.notes


@pytest.mark.parametrize("with_lengths", [True, False])
def test_segments_are_laid_end_to_end_as_epochs(with_lengths):
    sorting = sorting_of(n_segments=2)
    file = convert(analyzer_of(sorting) if with_lengths else sorting).nwbfile
    first, second = (sorting.get_unit_spike_train(3, segment_index=i) / RATE for i in (0, 1))
    last = max(sorting.get_unit_spike_train(u, segment_index=0)[-1] for u in sorting.unit_ids)
    shift = 2 if with_lengths else (last + 1) / RATE
    assert_allclose(file.units["spike_times"][0], [*first, *second + shift])
    assert_allclose(file.epochs["start_time"][:], [0, shift])
    assert ("end at its last spike" in file.notes) != with_lengths


class Trap:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled_or_run(tmp_path):
    import numcodecs
    import zarr

    sign = tmp_path / "ran"
    traps = np.array([Trap(sign)] * 3)
    folder, _ = saved("numpy_folder", sorting_of(), tmp_path / "a")
    np.save(folder / "properties" / "quality.npy", traps)
    with pytest.raises(ConversionError, match=r"quality\.npy: is pickled.*astype\(str\)"):
        convert(folder)
    assert len(convert(folder, metadata={"include_unsorted": True}).nwbfile.units) == 3
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n7\tnoise\n")
    assert list(convert(folder).nwbfile.units.id[:]) == [3, 12]

    folder, _ = saved("zarr", sorting_of(), tmp_path / "b")
    zarr.open(folder)["properties"].array("quality", traps, object_codec=numcodecs.Pickle())
    with pytest.raises(ConversionError, match=r"quality/\.zarray is pickled"):
        convert(folder)

    folder, _ = saved("analyzer zarr", sorting_of(), tmp_path / "d")
    zarr.open(folder).array("sorting_provenance", traps, object_codec=numcodecs.Pickle())
    zarr.consolidate_metadata(str(folder))
    assert len(convert(folder).nwbfile.units) == 3

    output = sorter_folder(tmp_path / "c", "kilosort4")
    np.save(output / "spike_times.npy", [30, 60])
    np.save(output / "spike_clusters.npy", [4, 4])
    (output / "params.py").write_text(f"open({str(sign)!r}, 'w')\nsample_rate = 30000\n")
    converted = convert(tmp_path / "c")
    assert (converted.name, list(converted.nwbfile.units["spike_times"][0])) == ("c", [1e-3, 2e-3])
    assert not sign.exists()


def test_refusals_say_what_to_do(tmp_path, monkeypatch):
    sorter_folder(tmp_path / "failed", "kilosort4", error=True)
    sorter_folder(tmp_path / "old", "klusta")
    mda, _ = saved("mda", sorting_of(), tmp_path / "mda")
    (mda / "params.json").unlink()
    folder, _ = saved("numpy_folder", sorting_of(), tmp_path / "a")
    monkeypatch.setitem(sys.modules, "spikeinterface.core", None)
    for source, message in [
        (tmp_path / "failed", "the sorter failed"),
        (tmp_path / "old", r"output of klusta is not read here.*sorting\.save"),
        (mda, "Set sampling_rate"),
        (folder, "pip install .spikeinterface"),
    ]:
        with pytest.raises(ConversionError, match=message):
            convert(source)


def test_a_sorting_that_claims_endless_segments_is_refused(tmp_path):
    sorting_of().save(folder=(folder := tmp_path / "sorting"), format="numpy_folder")
    spikes, info = np.load(folder / "spikes.npy"), folder / "numpysorting_info.json"
    spikes["segment_index"][-1] = 2**40
    np.save(folder / "spikes.npy", spikes)
    info.write_text(json.dumps(json.loads(info.read_text()) | {"num_segments": 10**30}))
    with pytest.raises(ConversionError, match="segments"):
        convert(folder)


def test_mountainsorts_tags_are_applied(tmp_path):
    folder, _ = saved("mda", sorting_of(), tmp_path / "mda")
    tags = {3: ["accepted"], 7: ["accepted", "noise"], 12: []}
    clusters = [{"label": unit, "tags": words} for unit, words in tags.items()]
    (folder / "metrics_tagged.json").write_text(json.dumps({"clusters": clusters}))
    assert list(convert(folder).nwbfile.units.id[:]) == [3, 12]
    (folder / "firings_raw.mda").write_bytes((folder / "firings.mda").read_bytes())
    assert "metrics_tagged.json is not applied" in convert(folder / "firings.mda").nwbfile.notes


def test_a_sorting_that_was_saved_from_phy_keeps_its_labels(tmp_path):
    from spikeinterface.extractors import read_phy

    (phy := tmp_path / "phy").mkdir()
    np.save(phy / "spike_times.npy", np.arange(30) * 3000)
    np.save(phy / "spike_clusters.npy", np.arange(30) % 3)
    (phy / "params.py").write_text("sample_rate = 30000.0\n")
    (phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n1\tnoise\n2\tgood\n")
    read_phy(phy).save(folder=tmp_path / "saved")
    assert list(convert(tmp_path / "saved").nwbfile.units.id[:]) == [0, 2]


def test_a_pause_in_the_time_vector_is_unobserved():
    sorting, recording = sorting_of(("a", "b")), si.generate_recording(2, RATE, [2.0], seed=0)
    times = np.arange(60_000) / RATE
    recording.set_times(times + 50 * (times >= 1))
    sorting.register_recording(recording)
    direct = cofire.Recording.from_spiketrains(sorting)
    for read in (direct, cofire.read_nwb(convert(sorting).nwbfile)):
        assert_allclose(read.spikes.support.to_array(), [[0, 1], [51, 52]], atol=1e-6)
        assert read.spikes.support.contains(read.spikes.times).all()
        assert read.unit_info["source_name"].tolist() == ["a", "b"]
