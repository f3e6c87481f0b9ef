"""For each parser, a function that writes one spoilt input and returns the call that reads it."""

import io
import json
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pynwb
from fuzzing.damage import spoil_folder, spoil_text, spoil_value
from fuzzing.matlab_loader import fork_instead_of_starting

import cofire_converters as converters
from cofire.nwb.files import links, sources
from cofire.nwb.read import codes, selectors
from cofire.pipeline.configuration import config
from cofire_converters.matlab.files import read_mat
from cofire_converters.text.reading import ROLES_BY_HAND, named_columns

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
import berke_files
import recorder_files
import table_styles
from converters.conftest import TRAINS, Samples
from mat_files import VERSIONS, write_mat

fork_instead_of_starting()

SPANS = np.array([[0.5, 2.0], [2.5, 6.0], [6.5, 8.0]])
METADATA = """\
session_start_time: 2008-05-06T14:30:00-04:00
experimenter: [A, B]
subject: {subject_id: r1, species: Mus musculus, sex: M, age: P90D, weight: 25 g}
regions:
  1: CA1
epochs:
  pre: [0, 2]
  task: 2:6
  post: [[6, 7], [7.5, 8]]
sleep_stages: {nrem: [[0, 1.5]]}
exploration_window: 2
sampling_rate: 30000
time_unit: s
table: {time: 1, unit: [tetrode, unit], layout: spikes}
"""
CELLEXPLORER = {
    "spikes.cellinfo": {"times": TRAINS, "UID": np.array([1, 2]), "shankID": np.ones(2), "sr": 2e4},
    "cell_metrics.cellinfo": {
        "UID": np.array([2, 1]),
        "putativeCellType": ["Wide Interneuron", "Pyramidal Cell"],
        "brainRegion": ["PFC", "CA1"],
        "tags": {"Bad": 2, "Good": 1},
        "labels": ["mua", ""],
        "maxWaveformCh1": np.array([2, 1]),
    },
    "session": {
        "general": {"date": "2017-11-29", "time": "10:55:07"},
        "animal": {"name": "r1", "species": "Rat", "sex": "Male"},
        "epochs": [{"name": "sleep", "startTime": 0, "stopTime": 3}],
        "extracellular": {
            "nChannels": 2,
            "srLfp": 200,
            "electrodeGroups": {"channels": [1, 2]},
            "spikeGroups": {"channels": [2, 1]},
        },
        "brainRegions": {"CA1": {"channels": 1}},
        "channelTags": {"Bad": {"channels": 2}},
    },
    "ripples.events": {
        "timestamps": SPANS,
        "peaks": SPANS.mean(1),
        "flagged": 2,
        "added_intervals": SPANS + 9,
    },
    "SleepState.states": {"ints": {"NREMstate": SPANS}},
}


def converted(rng, source, **options):
    """Signals are read only when the file is written, which is slow, so one in ten is."""
    nwbfile = converters.convert(source, **options).nwbfile
    if rng.random() < 0.1:
        with h5py.File(io.BytesIO(), "w") as file, pynwb.NWBHDF5IO(file=file, mode="w") as out:
            out.write(nwbfile)


def curate(kind, folder):
    """Add the rarer files of labels and regions."""
    (folder / "cluster_bc_unitType.tsv").write_text("cluster_id\tbc_unitType\n0\tGOOD\n1\tMUA\n")
    if kind == "spikeinterface":
        (folder / "properties").mkdir(exist_ok=True)
        np.save(folder / "properties" / "bombcell_label.npy", ["good", "non_soma_mua"])
    if kind == "alf":
        (revision := folder / "#2024-03-12#").mkdir()
        (revision / "clusters.metrics.csv").write_text("cluster_id,label,ks2_label\n0,1,mua\n")
        np.save(revision / "clusters.channels.npy", [0, 1, 1])
        np.save(revision / "channels.brainLocationIds_ccf_2017.npy", [382, 726])


def recording(kind, rng, folder):
    source = getattr(Samples(folder), kind)()
    if kind in ("phy", "alf", "spikeinterface") and rng.random() < 0.5:
        curate(kind, source)
    spoil_folder(rng, folder)
    return partial(converted, rng, source)


def recorder(kind, rng, folder):
    source = recorder_files.phy(folder / "sorted", 0.2)
    signals = getattr(recorder_files, kind)(folder / "raw", 1 if kind == "edf" else 0.2)
    spoil_folder(rng, folder / "raw")
    return partial(converted, rng, source, lfp=signals)


def sorted_files(rng, folder):
    """A sorter's list of files, in params.py or in SpikeInterface's description."""
    names = [f"../raw/run_g0_t{k}.imec0.ap.bin" for k in (1, 0)]
    for k in (0, 1):
        for band, rate in (("ap", 30_000), ("lf", 2500)):
            path = folder / "raw" / f"run_g0_t{k}.imec0.{band}.bin"
            recorder_files.spikeglx_span(path, rate, k, k + 0.1)
    source = folder / "sorted"
    if rng.random() < 0.5:
        noted = rng.choice([names, "run_g0_tcat.imec0.ap.bin"])
        path = recorder_files.phy(source, 0.2, dat_path=noted) / "params.py"
        path.write_text(spoil_text(rng, path.read_text()), "utf-8", "replace")
    else:
        recorder_files.phy(source / "sorter_output", 0.2)
        (source / "spikeinterface_log.json").write_text("{}")
        whole = {"kwargs": {"folder_path": "../raw", "stream_id": "imec0.ap"}}
        steps = [{"kwargs": {"recording": whole, "segment_indices": [1]}}]
        steps += [{"kwargs": {"file_paths": names[1:]}}]
        text = spoil_text(rng, json.dumps({"kwargs": {"recording_list": steps}}))
        (source / "spikeinterface_recording.json").write_text(text, "utf-8", "replace")
    return partial(converted, rng, source, lfp=rng.choice([None, folder / "raw"]))


def berke_tetrodes(rng, folder):
    tetrodes, lfp = {"T01": TRAINS, "R02": TRAINS}, recorder_files.waves(4000, 2, 496)
    berke_files.write_extracted(
        folder, tetrodes, {"Sleep": [0, 2]}, lfp, rounded=rng.random() < 0.5
    )
    spoil_folder(rng, folder)
    return partial(converted, rng, folder)


def mountainsort(rng, folder):
    firings = np.array([[1, 10, 1], [1, 500, 2], [1, 900, 1]], "<f8")
    (folder / "firings.mda").write_bytes(np.int32([-7, 8, 2, 3, 3]).tobytes() + firings.tobytes())
    (folder / "params.json").write_text(json.dumps({"samplerate": 30000}))
    clusters = [{"label": 1, "tags": ["accepted"]}, {"label": 2, "tags": ["noise", "rejected"]}]
    (folder / "metrics_tagged.json").write_text(json.dumps({"clusters": clusters}))
    spoil_folder(rng, folder)
    return partial(converted, rng, folder)


def cellexplorer(rng, folder):
    spoilt = rng.choice(list(CELLEXPLORER))
    for kind in dict.fromkeys(["spikes.cellinfo", spoilt]):
        value = spoil_value(rng, CELLEXPLORER[kind]) if kind == spoilt else CELLEXPLORER[kind]
        write_mat(folder / f"a.{kind}.mat", {kind.split(".")[0]: value})
    recorder_files.waves(1600, 2, 200).tofile(folder / "a.lfp")
    return partial(converted, rng, folder)


def matlab(rng, folder):
    path = write_mat(folder / "a.mat", {"s": CELLEXPLORER["session"]}, rng.choice(VERSIONS))
    spoil_folder(rng, folder)
    return partial(read_mat, path)


def table(rng, folder, columns):
    frame, kind = pd.DataFrame(columns), rng.random()
    if kind < 0.1:
        np.savez(path := folder / "a.npz", **{k: np.array(list(v)) for k, v in columns.items()})
    elif kind < 0.2:
        np.save(path := folder / "a.npy", frame.select_dtypes("number").to_numpy())
    elif kind < 0.3:
        vectors = [np.array(frame[name], float) for name in frame.select_dtypes("number")]
        shapes = [tuple(frame.to_dict("records")), [vectors, vectors], {"pre": SPANS, "rem": SPANS}]
        shape = rng.choice(shapes)
        value = shape if isinstance(shape, tuple) else spoil_value(rng, shape)
        return write_mat(folder / "a.mat", {"s": value})
    else:
        styles = np.random.default_rng(rng.getrandbits(32))
        path = table_styles.write(styles, folder, frame, needs_names=False)
    spoil_folder(rng, folder)
    return path


def spike_table(rng, folder):
    times = np.arange(1, 13) * 0.625
    layouts = [
        {"time (s)": times, "unit": np.arange(12) % 3},
        {"tetrode": np.arange(12) % 2, "cluster": list("abc") * 4, "time_ms": times * 1000},
        {"unit_1": times, "unit_2": times + 0.1, "unit_3": times + 0.2},
        {"unit": [1, 2], "spike_times": ["[0.5, 1.25]", "[2.0, 3.5, 4.0]"]},
    ]
    path = table(rng, folder, rng.choice(layouts))
    named = rng.choice(
        [None, None, None, "time=1", "time=3,unit=1+2", "region=1", "layout=columns"]
    )
    return partial(converted, rng, path, time_unit=rng.choice([None, "s"]), columns=named)


def annotation(read, labels, rng, folder):
    options, kind = {"time_unit": rng.choice([None, "s"])}, rng.random()
    if kind < 0.2:
        words = labels or [""] * 3
        rows = zip(SPANS * 1000, words, strict=True)
        text = "".join(f"{a}\t{word} start\n{b}\t{word} stop\n" for (a, b), word in rows)
        (path := folder / "a.evt").write_text(text)
        spoil_folder(rng, folder)
        return partial(read, path, notices=[])
    columns = {"start": SPANS[:, 0], rng.choice(["stop", "duration"]): SPANS[:, 1]}
    if kind < 0.4:
        columns = {"start": ["23:58:00", "23:59:30", "00:01:00"], "duration": [30, 60, 90]}
        options["clock_start"] = "23:50:00"
    columns |= {"label": labels} if labels else {"peak": SPANS.mean(1)}
    if read is converters.read_sleep_stages and kind > 0.7:
        columns = {"epoch": range(6), "stage": [1, 1, 2, 2, 3, 1]}
        options = {"scoring_epoch": 4, "stage_codes": "1=wake,2=nrem,3=rem"}
        if kind > 0.85:
            columns = {"start_epoch": [1, 3, 6], "end_epoch": [2, 5, 6], "stage": [1, 2, 3]}
    options["columns"] = rng.choice([None, None, None, "start=1", "stop=2", "start=1,duration=2"])
    return partial(read, table(rng, folder, columns), notices=[], **options)


def metadata(rng, folder):
    (path := folder / "a.yaml").write_text(METADATA)
    spoil_folder(rng, folder)
    (folder / "a.csv").write_text("time,tetrode,unit\n0.5,1,1\n3.5,1,2\n7.75,1,1\n")
    return partial(converted, rng, folder / "a.csv", metadata=path)


def configuration(rng, folder):
    (path := folder / "a.toml").write_text(config.as_toml(config.default_config()))
    spoil_folder(rng, folder)
    return partial(config.resolve_config, path)


def _link(text):
    """Only the text is taken apart: nothing is asked of any server."""
    if links.is_link(text):
        sources.location(text), sources.stem(text, ask=False), sources.is_zarr(text)
        links.dandi_link(text) or links.http_address(text)


def _where(text):
    condition = selectors.Condition.parse(text, "--where")
    for labels in ([(1.5,), (3,)], [("CA1",), ("good", "x")]):
        condition.rows(labels, "units", [])


def flag(rng, folder):
    read, text = rng.choice(
        [
            (_link, "dandi://dandi/000001@0.1.2/sub-1/a.nwb"),
            (_link, "https://user@example.org:8080/a/b.nwb?key=1"),
            (_link, "https://gui.dandiarchive.org/#/dandiset/000001/draft/files?location=a.nwb"),
            (_link, "https://doi.org/10.48324/dandi.000001/0.1.2"),
            (_link, "EMBER-DANDI:000001/draft"),
            (_link, "s3://bucket/a/b.nwb.zarr"),
            (_where, "region=CA1,3"),
            (_where, "rate>=0.5"),
            (partial(selectors.chosen_ids, available=np.arange(30)), "1-20,25"),
            (partial(named_columns, tables=list(ROLES_BY_HAND)), "unit=a+2,sleep.stop=End"),
            (codes.parse_codes, "1=wake,3=nrem,5=rem"),
        ]
    )
    for _ in range(rng.randint(1, 3)):
        text = spoil_text(rng, text)
    (folder / "flag.txt").write_text(text, "utf-8")
    return partial(read, text)


_RECORDINGS = "pfc6 tutorial berke nex5 plexon mclust neuralynx neuroscope phy alf spikeinterface"
_RECORDERS = "spikeglx open_ephys open_ephys_legacy intan edf"
PARSERS = {
    "spike_table": spike_table,
    "epochs": partial(annotation, converters.read_epochs, ["pre", "task", "post"]),
    "sleep_stages": partial(annotation, converters.read_sleep_stages, ["nrem", "wake", "rem"]),
    "ripples": partial(annotation, converters.read_ripples, None),
    **{f.__name__: f for f in (metadata, configuration, flag, matlab, cellexplorer, mountainsort)},
    **{f.__name__: f for f in (sorted_files, berke_tetrodes)},
    **{kind: partial(recording, kind) for kind in _RECORDINGS.split()},
    **{kind: partial(recorder, kind) for kind in _RECORDERS.split()},
}
