import numpy as np
import pynwb
from berke_files import write_berke_recording, write_extracted
from nwbinspector import Importance, inspect_nwbfile
from scipy.signal import resample_poly
from simulated_lfp import detection_f1, simulate_lfp, stage_agreement

import cofire
from cofire import Intervals
from cofire.pipeline.recording.run import run


def test_77_units_on_six_tetrodes_run_with_detected_sleep_and_ripples(tmp_path):
    simulated = cofire.simulate_assembly(n_units=77, duration=240, nrem_shares=(0.6, 0.6))
    epochs, nrem = simulated.recording.epochs, simulated.recording.sleep_stages["nrem"]
    sleeps = epochs["pre"] | epochs["post"]
    states = {"active": epochs["task"], "nrem": nrem, "quiet": sleeps - nrem}
    heights = (4, 10, 0, 5, 12, 3)  # tetrodes 1-3 are in CA1
    wires = [simulate_lfp(states, 1250, ripple_amplitude=h, seed=h) for h in heights]
    files = write_berke_recording(
        tmp_path / "raw",
        list(simulated.recording.spikes),
        {"Exploration": epochs["task"].to_list(), "Sleep": sleeps.to_list()},
        np.column_stack([wire.samples for wire in wires]) * 2e-4,
    )
    done = run(files.nex, tmp_path / "out", metadata=files.metadata, only=["reactivation"])

    recording, truth = cofire.read_nwb(done.path), wires[1]
    assert len(recording.spikes) == 77
    assert recording.unit_info["tetrode"].nunique() == 6
    assert set(recording.windows) == {"early", "late"}
    assert stage_agreement({"nrem": nrem}, recording.sleep_stages) >= 0.9
    assert "channel 1 in CA1" in recording.origins["ripples"]
    found = Intervals(np.column_stack([recording.ripples.starts, recording.ripples.stops]))
    assert detection_f1(truth.ripples, found) >= 0.9
    analysed = done.results["reactivation"].intervals["post"]
    assert analysed == recording.sleep_stages["nrem"] & recording.epochs["post"]
    assert done.results.recording["n_ripples"] == len(found)
    assert done.report.exists()
    assert pynwb.validate(path=done.path) == []
    serious = inspect_nwbfile(done.path, importance_threshold=Importance.BEST_PRACTICE_VIOLATION)
    assert [(message.check_function_name, message.location) for message in serious] == []


def test_the_folder_of_the_labs_extractor_runs_in_one_command(tmp_path):
    simulated = cofire.simulate_assembly(n_units=6, duration=120, nrem_shares=(0.6, 0.6)).recording
    epochs, nrem, trains = simulated.epochs, simulated.sleep_stages["nrem"], list(simulated.spikes)
    sleeps = epochs["pre"] | epochs["post"]
    wire = simulate_lfp(
        {"active": epochs["task"], "nrem": nrem, "quiet": sleeps - nrem}, 31250 / 21
    )
    folder = write_extracted(
        tmp_path / "raw",
        {"T01": trains[:3], "T02": trains[3:]},
        {"Exploration": epochs["task"].to_list(), "Sleep": sleeps.to_list()},
        np.rint(resample_poly(wire.samples, 1, 3)[:, None] * 600),
    )
    done = run(folder, tmp_path / "out", only=["causal_entropy", "clustering"], report=False)

    recording = cofire.read_nwb(done.path)
    assert stage_agreement({"nrem": nrem}, recording.sleep_stages) >= 0.9
    ripples = Intervals(np.column_stack([recording.ripples.starts, recording.ripples.stops]))
    assert detection_f1(wire.ripples, ripples) >= 0.9
    assert {"causal_entropy", "clustering"} <= set(done.results)
