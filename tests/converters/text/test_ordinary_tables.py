"""Further columns, words and comments do not change how an ordinary table is read."""

import json
from itertools import product

import numpy as np
import pytest

from cofire_converters import ConversionError, read_epochs, read_ripples, read_sleep_stages
from cofire_converters.formats import table
from cofire_converters.metadata import Metadata

SPIKES = [(n + 0.25, 1 + n % 2) for n in range(40)]
TRAINS = [[time for time, unit in SPIKES if unit == number] for number in (1, 2)]
EPOCHS = [("pre", 5, 600), ("task", 620, 1500), ("post", 1500, 2100)]
BOUTS = [("wake", 0, 10), ("nrem", 10, 20), ("rem", 20, 50)]  # evenly spaced, but for the last end
RIPPLES = [(12.5, 12.75), (40.25, 40.5)]


@pytest.fixture
def file(tmp_path):
    def write(header, rows):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "a.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return tmp_path / "a.csv"

    return write


def trains(path):
    return [unit.times.tolist() for unit in table.read(path, Metadata()).units]


def epochs(path):
    return [(tag, *row) for tag, rows in read_epochs(path).items() for row in rows.tolist()]


def bouts(path):
    return [(stage, *row) for row, stage in zip(*read_sleep_stages(path), strict=True)]


def ripples(path):
    return list(map(tuple, read_ripples(path)[0]))


@pytest.mark.parametrize(
    ("header", "run"),
    [
        *((f"time,unit,{name}", 3) for name in ("condition", "is_burst", "template", "label")),
        *((f"time,unit,{name}", 3) for name in ("frame", "hour", "event_time", "time_in_trial")),
        *((f"time,unit,{name}", 8) for name in ("epoch", "location", "group")),
        ("time,id,template", 3),
    ],
)
def test_a_column_that_changes_within_a_unit_is_reported(file, header, run):
    path = file(
        header,
        [(*row, 10 * row[1] * ("id" in header) + n // run % 2) for n, row in enumerate(SPIKES)],
    )
    assert trains(path) == TRAINS
    assert f"did not use {header.split(',')[2]!r}" in table.read(path, Metadata()).notices[-1]


def test_a_unit_may_show_on_several_channels_of_its_tetrode(file):
    rows = [(*row, 3, n % 3) for n, row in enumerate(SPIKES)]
    assert trains(file("time,unit,tetrode,channel", rows)) == TRAINS


@pytest.mark.parametrize(
    "words",
    [
        "_from_start",
        "_in_session",
        "_ephys",
        "_rec",
        "_ts",
        "_timestamp",
        "_s_rel",
        "_since_first_frame",
        " (rec)",
        " (ephys)",
        " (s from start)",
        " (Sekunden)",
        " (day 1)",
    ],
)
def test_words_that_are_no_unit_mean_seconds(file, words):
    assert trains(file(f"time{words},unit", SPIKES)) == TRAINS
    assert epochs(file(f"name,start{words},stop{words}", EPOCHS)) == EPOCHS
    assert bouts(file(f"stage,start{words},end{words}", BOUTS)) == BOUTS


@pytest.mark.parametrize("words", [" (ms from start)", "_from_start_ms", " (rec time in ms)"])
def test_a_unit_among_other_words_counts(file, words):
    assert ripples(file(f"start{words},stop{words}", [(12500, 12750), (40250, 40500)])) == RIPPLES


@pytest.mark.parametrize(
    "words", [" (jiffies)", " (10 ms)", " (1/30000)", " (Minuten)", "_days", "_10ms"]
)
def test_a_unit_that_cannot_be_converted_is_refused(file, words):
    with pytest.raises(ConversionError, match="no known unit"):
        read_ripples(file(f"start{words},stop{words}", RIPPLES))


@pytest.mark.parametrize(
    "comment",
    [
        "Mouse 4 (h), sorted with a 2 ms refractory period",
        "censored period in ms: 2",
        "all scored in min blocks",
        "over 4 SD, shortest event (ms): 20",
        "time resolution (ms) 0.05",
        "ripples (min 15 ms)",
        "latency in ms",
    ],
)
def test_a_comment_that_mentions_a_unit_states_none(file, comment):
    assert trains(file(f"# {comment}\ntime,unit", SPIKES)) == TRAINS
    assert epochs(file(f"# {comment}\nname,start,stop", EPOCHS)) == EPOCHS
    assert ripples(file(f"# {comment}", RIPPLES)) == RIPPLES


@pytest.mark.parametrize(
    "comment", ["Epochs (min)", "times of rat 3 in ms from the start", "in ms"]
)
def test_a_comment_that_may_state_the_unit_is_not_passed_over(file, comment):
    with pytest.raises(ConversionError, match="speaks of m"):
        read_epochs(file(f"# {comment}\nname,start,stop", EPOCHS))


@pytest.mark.parametrize("times", ["Start,Ende", "begin,einde", "from,until", "time,fin"])
def test_an_unknown_second_time_is_the_stop(file, times):
    assert epochs(file(f"name,{times}", EPOCHS)) == EPOCHS
    assert epochs(file(f"name,{times}", EPOCHS[1:2])) == EPOCHS[1:2]
    assert bouts(file(f"stage,{times}", BOUTS)) == BOUTS
    assert ripples(file(times, RIPPLES)) == RIPPLES


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("Dauer", [(0, 9), (10, 20)]),
        ("tid", [(0, 9), (9, 20), (29, 40)]),
        ("tid", [(0, 9), (50, 9)]),
    ],
)
def test_what_may_be_a_duration_is_refused(file, name, rows):
    with pytest.raises(ConversionError, match="the end of each row, or its duration"):
        read_epochs(file(f"start,{name}", rows))


@pytest.mark.parametrize(
    "form", ["{}_epoch", "{}_idx", "{}_sample", "idx_{}", "epoch_{}", "{} (index)"]
)
def test_times_win_over_their_indices(file, form):
    indices = f"{form.format('start')},{form.format('end')}"
    rows = [(stage, start // 10 + 1, stop // 10, start, stop) for stage, start, stop in BOUTS]
    assert bouts(file(f"stage,{indices},start,stop", rows)) == BOUTS
    rows = [(*row[:4], row[4] - row[3]) for row in rows]
    assert bouts(file(f"stage,{indices},onset,duration", rows)) == BOUTS


@pytest.mark.parametrize("name", ["peak_idx", "peak_sample", "index_peak"])
def test_the_index_of_a_peak_is_no_time(file, name):
    rows, notices = [(start, stop, int(1000 * start) + 99) for start, stop in RIPPLES], []
    assert np.isnan(read_ripples(file(f"start,stop,{name}", rows), notices=notices)[1]).all()
    assert notices == [f"a.csv: did not use {name!r}."]
    rows = [(*row, row[0] + 0.125) for row in rows]
    assert read_ripples(file(f"start,stop,{name},peak", rows))[1].tolist() == [12.625, 40.375]


def day(labels):
    return [(label, 70 * n, 70 * n + 70) for n, label in enumerate(labels.split())]


@pytest.mark.parametrize(
    ("labels", "tags"),
    [
        ("sleep1 maze sleep2 open_field", "pre task post open_field"),
        ("home_cage sleep1 maze sleep2", "home_cage pre task post"),
        ("rest1 w_maze rest2 rest3", "pre w_maze post rest3"),
        ("sleep1 maze sleep2 maze2 sleep3", None),
        ("home_cage open_field sleep1 maze sleep2", None),
        ("sleep1 sleep2 run1 sleep3", None),
    ],
)
def test_only_a_day_of_one_task_is_tagged_anew(file, labels, tags):
    assert epochs(file("name,start,stop", day(labels))) == day(tags or labels)


@pytest.mark.parametrize(
    ("labels", "flags"),
    [
        *product(
            ["sleep1 maze sleep2 open_field", "home sleep1 maze sleep2"],
            ["--pre pre --task task --post post", "--pre sleep1 --task maze --post sleep2"],
        ),
        ("sleep1 maze sleep2 open_field", ""),
        ("home sleep1 maze sleep2", ""),
    ],
)
def test_flags_take_either_name_of_an_epoch(cli, file, tmp_path, labels, flags):
    spikes = file("time,unit", [(n / 4, n % 3) for n in range(1120)]).rename(tmp_path / "b.csv")
    rows, path = day(labels), str(tmp_path / "b.nwb")
    done = cli("convert", str(spikes), "-o", path, "--epochs", str(file("name,start,stop", rows)))
    assert done.status == 0, done.err
    shown = json.loads(cli("show", path, "--json", *flags.split()).out)["recording"]["epochs"]
    times = [[list(row[1:])] for row in rows if row[0] in ("sleep1", "maze", "sleep2")]
    assert shown == dict(zip(("pre", "task", "post"), times, strict=True))
