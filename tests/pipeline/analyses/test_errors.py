"""Errors say which option they refuse, and why, without anyone reading their English."""

import pickle
import shutil
from dataclasses import replace
from functools import reduce

import h5py
import pandas as pd
import pytest

import cofire
from cofire.analysis.context import OptionError
from cofire.analysis.registry import analyses
from cofire.pipeline.configuration.config import resolve_config
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError, InsufficientDataError

# Each has the right type and sign, so only its measure can refuse it.
WRONG_FOR_ANY_RECORDING = {
    "reactivation_strength.window": 5.0,
    "assembly_coding.timescale": 0,
    "replayed_assemblies.min_size": 1,
    "replayed_assemblies.max_lag": 200.0,
    "trajectories.n_shuffles": 5,
    "ising.solver": "fast",
    "ising.regularization": 0,
    "ising.min_active_bins": 0,
    "sleep_depth.least_ratio": 0.5,
    "potentiation.significance": 0,
    "coactivation.group": [1, 1],
    "coactivation.test.max_group_size": 1,
    "assemblies.n_runs": 1,
    "assemblies.search": "upward",
    "ripple_response.bin_size": 0.2,
    "ripple_response.events": "spindles",
    "reactivation.n_surrogates": 5,
    "dictionary.n_resamples": 0,
    "population_coupling.sigma": 0,
    "behavior.window": 4,
    "behavior.left_value": "right",
    "causal_entropy.max_delay": 0.015,
    "clustering.n_surrogates": 5,
    "verdict.alpha": 2,
}
WRONG_FOR_THIS_RECORDING = {
    "behavior.correct_column": "rewarded",
    "behavior.correct_value": "perhaps",
    "coactivation.tau_step": 5,
    "population_coupling.sigma": 1e-9,
}


@pytest.fixture(scope="module")
def recording():
    trials = pd.DataFrame({"start_time": range(110, 190, 4), "stop_time": range(113, 193, 4)})
    trials = trials.assign(correct=["hit", "miss"] * 10, choice=["left", "right"] * 10)
    simulated = cofire.simulate_assembly(n_units=5, group_size=3, duration=100, track=True)
    return replace(simulated.recording, trials=trials)


def nested(key, value, config):
    *sections, name = key.split(".")
    reduce(lambda table, section: table.setdefault(section, {}), sections, config)[name] = value
    return config


def keys(table, path=""):
    for name, item in table.items():
        yield from keys(item, f"{path}{name}.") if isinstance(item, dict) else [path + name]


def refusal(recording, key, value):
    config = {name: {"group": [1, 2]} for name in ("coactivation", "ripple_response")}
    config["behavior"] = {"correct_value": "hit"}
    for switch in keys(cofire.default_config()):
        if switch.endswith(".enabled"):
            nested(switch, key.startswith(switch.removesuffix("enabled")), config)
    with pytest.raises(InputError) as caught:
        cofire.analyze(recording, only=key.split(".")[0], config=nested(key, value, config))
    return caught.value


def test_every_analysis_has_a_case():
    assert {key.split(".")[0] for key in WRONG_FOR_ANY_RECORDING} == set(analyses())


@pytest.mark.parametrize(("key", "value"), WRONG_FOR_ANY_RECORDING.items())
def test_a_bad_option_is_named_by_its_key(recording, key, value):
    error = refusal(recording, key, value)
    section, _, name = key.rpartition(".")
    assert error.option == key
    assert name in error.cause
    if section != "verdict":  # whose one option is refused as the configuration is read
        assert isinstance(error, OptionError)
        assert str(error) == f"In the configuration, under [{section}]: {error.cause}"


@pytest.mark.parametrize(("key", "value"), WRONG_FOR_THIS_RECORDING.items())
def test_an_option_that_may_suit_another_recording_does_not_end_a_cohort(recording, key, value):
    error = refusal(recording, key, value)
    assert error.option == key
    assert not isinstance(error, OptionError)
    assert str(error).startswith(f"{recording.name}, ")


def test_every_key_is_named_when_its_value_has_the_wrong_type():
    for key in keys(cofire.default_config()):
        with pytest.raises(InputError, match=f"^config: {key} is None") as caught:
            resolve_config(nested(key, None, {}))
        assert caught.value.option == key


@pytest.mark.parametrize("check", [require_whole, require_between])
def test_the_attributes_survive_a_new_place_and_a_worker_process(check):
    with pytest.raises(InputError) as caught:
        check(-1, "width")
    error = pickle.loads(pickle.dumps(caught.value.at("rat.nwb")))
    assert (error.option, error.cause) == ("width", str(caught.value))
    assert str(error) == f"rat.nwb: {caught.value}"


def test_the_cause_of_a_skip_is_passed_on_whatever_its_words(recording, monkeypatch):
    cause = "the table 'which was skipped: twice' is empty."

    def run(context):
        raise InsufficientDataError(cause)

    monkeypatch.setitem(analyses(), "ising", replace(analyses()["ising"], run=run))
    skipped = cofire.analyze(recording, only="coactivation").skipped
    assert skipped["coactivation"] == f"it needs potentiation, which was skipped: {cause}"


def test_a_file_that_its_writer_has_marked_as_open_is_not_called_damaged(tmp_path):
    with h5py.File(tmp_path / "open.nwb", "w", libver="latest") as file:
        file.flush()
        shutil.copy(file.filename, tmp_path / "rat.nwb")  # has the mark, and no lock
    with pytest.raises(InputError, match="has it open for writing"):
        cofire.read_nwb(tmp_path / "rat.nwb")
