from dataclasses import replace
from functools import reduce

import pytest

import cofire
from cofire.analysis.registry import analyses
from cofire.pipeline.configuration.config import resolve_config
from cofire.runtime.errors import InputError, UnsuitableOptionError
from cofire_converters import ConversionError
from cofire_converters.metadata import load_metadata


def nested(key, value):
    return reduce(lambda inner, name: {name: inner}, reversed(key.split(".")), value)


def keys(table, path=""):
    for name, item in table.items():
        yield from keys(item, f"{path}{name}.") if isinstance(item, dict) else [path + name]


@pytest.fixture
def recording(monkeypatch):
    """A recording on which no analysis may start."""
    for name, analysis in analyses().items():
        monkeypatch.setitem(analyses(), name, replace(analysis, run=None))
    return cofire.simulate_assembly(n_units=5, duration=1000).recording


def test_every_count_has_a_limit():
    counts = [key for key in keys(cofire.default_config()) if ".n_" in key]
    assert len(counts) > 20
    for key in counts:
        with pytest.raises(InputError, match=f"^config: {key} is 1000000000, .* at most") as caught:
            resolve_config(nested(key, 10**9))
        assert caught.value.option == key


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("ising.bin_size", 1e-9),
        ("ising.bin_size", 10**400),
        ("dictionary.bin_sizes", [0.01, 1e-9]),
        ("dictionary.jittered.jitters", [0.01] * 5000),
        ("assemblies.drive_step", 1e-9),
        ("coactivation.tau_per_unit", 1e4),
        ("causal_entropy.max_delay", 1e6),
        ("reactivation.ripples.max_lag", 1e6),
        ("reactivation.drift_window", 1e12),
        ("population_coupling.padding", 1e9),
    ],
    ids=lambda given: str(given)[:30],
)
def test_what_no_recording_could_afford_is_refused_by_its_key(key, value):
    with pytest.raises(InputError, match=f"^config: {key} ") as caught:
        resolve_config(nested(key, value))
    assert caught.value.option == key


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("ising.bin_size", 2e-6),
        ("ripple_response.bin_size", 1e-5),
        ("reactivation.test.block_duration", 0.1),
    ],
)
def test_too_many_parts_are_refused_before_any_analysis(recording, key, value):
    with pytest.raises(UnsuitableOptionError, match=f"{key} is {value}.* 3,000 s") as caught:
        cofire.analyze(recording, config=nested(key, value))
    assert caught.value.option == key


def test_a_single_measure_has_the_same_limits(recording):
    with pytest.raises(InputError, match=r"^bin_size is 1e-09, .* at least 1e-06"):
        cofire.fit_ising(recording.spikes, bin_size=1e-9)


def test_the_simulation_refuses_more_spikes_than_memory_holds():
    with pytest.raises(InputError, match="Lower n_units, duration or median_rate"):
        cofire.simulate_assembly(n_units=5000, duration=86_400)


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000 + "]" * 5000, "a." * 100_000 + "a = 1", "a = " + "1" * 5000, "#" * 2**21],
    ids=["brackets", "dots", "digits", "size"],
)
def test_a_file_that_would_overwhelm_the_parser_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(InputError, match=r"deep\.toml"):
        resolve_config(tmp_path / "deep.toml")


def test_aliases_cannot_multiply_a_long_text(tmp_path):
    path = tmp_path / "aliases.yaml"
    path.write_text(f"notes: &a {'x' * 50_000}\nkeywords: [{', '.join(['*a'] * 1500)}]\n")
    with pytest.raises(ConversionError, match=r"line 2: .* too often in keywords"):
        load_metadata(path)
