"""Results go into the NWB file with their main figures, which the store cannot draw itself."""

from dataclasses import dataclass, field
from pathlib import Path

from cofire.nwb.files.objects import Image
from cofire.nwb.files.sources import Source
from cofire.nwb.files.writer import PathLike
from cofire.nwb.store import results as store
from cofire.nwb.store.runs import DEFAULT_RUN
from cofire.results.base import Results
from cofire.runtime.notices import tell
from cofire.spikes.recording import Recording

_ILLUSTRATED = {"reactivation_strength", "replayed_assemblies", "ising"}


@dataclass
class Illustrator:
    """Draws each run's images. For the run `page`, it keeps the SVG that its report will need."""

    page: str | None = None
    svgs: dict[tuple[str, str], bytes] = field(default_factory=dict)

    def __call__(self, name: str, results: Results, recording: Recording) -> list[Image]:
        if not _ILLUSTRATED & results.analyses.keys():
            return []
        try:
            from cofire.report.stills import Stills

            stills = Stills(for_page=name == self.page)
            stills.draw(recording, results)
        except Exception as error:  # the results are worth more than their pictures
            tell([f"The run {name!r} is stored without figures ({type(error).__name__}: {error})."])
            return []
        self.svgs |= stills.svgs
        return stills.images


def write_results(
    results: Results,
    path: Source,
    *,
    output: PathLike | None = None,
    name: str = DEFAULT_RUN,
    overwrite: bool = False,
    recording: Recording | None = None,
) -> Path:
    """Store a run in the NWB file that it was computed from, and return the file written.

    The file either stays as it was or has the whole run. A source that is remote, read-only, over
    1 GB or too old is left alone, and gets a companion, ``<name>.cofire.nwb``. If the write fails,
    the results are saved elsewhere and the error says where. The main figures are stored too.

    Parameters
    ----------
    results : Results
        From `analyze`.
    path : str, path-like or pynwb.NWBFile
        The source of the recording. With `recording`, it may name a new file, which is made.
    output : str or path-like, optional
        Write this companion file, and leave the source alone.
    name : str, default "default"
        The name of the run. Runs with different names stand side by side.
    overwrite : bool, default False
        Whether to replace a run of the same name. If that was the first task of a day, the later
        tasks that `results` does not have are removed too.
    recording : Recording, optional
        The recording that was analysed. Without it, the source is read again.

    Returns
    -------
    Path
        The file that holds the run: the source, its companion, or `output`.

    Examples
    --------
    >>> import cofire, tempfile
    >>> recording = cofire.simulate_assembly(n_units=8, duration=100).recording
    >>> results = cofire.analyze(recording, only=["ising"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_results(results, f"{folder}/new.nwb", recording=recording)
    ...     list(cofire.read_results(path))
    ['ising']
    """
    return store.write_results(
        results,
        path,
        output=output,
        name=name,
        overwrite=overwrite,
        recording=recording,
        draw=Illustrator(),
        tell=tell,
    )
