"""Dictionaries: the words of the trials against those of the NREM bouts."""

from dataclasses import replace

import numpy as np

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column, Cost
from cofire.measures.dictionary.controls import jittered_dictionary, shuffled_dictionary
from cofire.measures.dictionary.convergence import Dictionary, dictionary
from cofire.measures.dictionary.isi_change import isi_change
from cofire.measures.dictionary.locations import word_locations
from cofire.measures.dictionary.results import headline_row
from cofire.measures.dictionary.significance import convergence_test
from cofire.measures.dictionary.word_statistics import DISTANCES, WordDistances
from cofire.measures.dictionary.y_maze import linearize_y_maze
from cofire.pipeline.analyses._shared import tested, with_test
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals

# These only word the finding: shuffles give most of the convergence if they miss it by less than
# half, or by no more than they differ among themselves.
_MOSTLY, _CHANCE_SDS = 0.5, 2.0


def _data(context: Context) -> tuple[Spikes, dict[str, Intervals]]:
    return context.epochs(compare=True, nrem=True, trials=True)


def _run(context: Context) -> Dictionary:
    spikes, epochs = _data(context)
    result = context.call(dictionary, spikes, **epochs)
    used = spikes.select(result.unit_ids)
    result = with_test(result, context.step(convergence_test, used, result.bin_sizes, **epochs))
    if shuffled := context.step(shuffled_dictionary, used, result):
        means = WordDistances(**{name: getattr(shuffled.task_words, name) for name in DISTANCES})
        result = replace(result, shuffled=shuffled, task_words_isi_shuffled_mean=means)
    result = replace(
        result,
        jittered=context.step(jittered_dictionary, used, result),
        isi_change=context.step(isi_change, used, pre=epochs["pre"], post=epochs["post"]),
    )
    return _with_locations(context, used, result)


def _with_locations(context: Context, spikes: Spikes, result: Dictionary) -> Dictionary:
    recording = context.recording
    track = recording.linear_position
    if track is None and recording.position is not None and recording.trials is not None:
        trials = recording.trial_intervals & recording.epochs["task"]
        if maze := context.step(linearize_y_maze, recording.position, trials):
            result, track = replace(result, maze=maze), maze.position
    if track is None:
        return result
    return replace(result, locations=context.step(word_locations, spikes, result, track))


def _corrected_convergence(words: Dictionary) -> float | None:
    return words.test.corrected_convergence[headline_row(words.bin_sizes)] if words.test else None


def _finding(result: Dictionary) -> str:
    text = "the firing patterns of the epochs were compared, but not tested"
    if result.p_value is not None:
        patterns, towards = "sleep's firing patterns", "move towards the task's"
        text = tested(
            result.p_value, f"{patterns} {towards}", f"{patterns} do not clearly {towards}"
        )
    row = headline_row(result.bin_sizes)
    if not np.isfinite(convergence := result.convergence[row]):
        return text
    coactive = result.coactive_words.convergence[row]
    return f"{text}; convergence {convergence:.2f} {_source(result, row)}, and is " + (
        f"{coactive:.2f} on coactive words"
        if np.isfinite(coactive)
        else "undefined on coactive words"
    )


def _source(result: Dictionary, row: int) -> str:
    """Whether shuffled spikes, which keep only single cells' firing, converge as the data do."""
    if result.shuffled is None:
        return "may only follow single cells' rates"
    control = result.shuffled.task_words
    allowed = max(_MOSTLY * abs(result.convergence[row]), _CHANCE_SDS * control.convergence_sd[row])
    if abs(control.convergence_difference[row]) <= allowed:
        return "mostly follows single cells' rates"
    return f"differs from the {control.convergence[row]:.2f} of single cells' rates"


ANALYSIS = Analysis(
    "dictionary",
    _run,
    dictionary,
    steps={
        "test": convergence_test,
        "shuffled": shuffled_dictionary,
        "jittered": jittered_dictionary,
        "isi_change": isi_change,
        "maze": linearize_y_maze,
        "locations": word_locations,
    },
    check=_data,
    cost=Cost(per_million_spikes=5.0),
    finding=_finding,
    section="cofire.report.sections.dictionary:SECTION",
    columns={
        "convergence_p": "p_value",
        "convergence": Column(lambda words: words.convergence[headline_row(words.bin_sizes)]),
        "corrected_convergence": Column(_corrected_convergence),
    },
    main_value="corrected_convergence",
)
