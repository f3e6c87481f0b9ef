"""A first run that needs no data."""

from cofire.nwb.build import recording_to_nwb
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Output, Request
from cofire.pipeline.recording.run import Run, run_source
from cofire.simulate.maze import simulate_maze
from cofire_converters import Converted


def demo(output: PathLike = "cofire-demo", *, overwrite: bool = False, seed: int = 0) -> Run:
    """Simulate a day on a T-maze and `run` it, as ``cofire demo`` does.

    The later sleep replays paths through the maze, and two planted assemblies. The cells of one
    fire at once at the reward, and those of the other in order before left turns. That sleep
    also has more ripples. The description in ``results.recording`` names the planted cells.

    Parameters
    ----------
    output : str or path-like, default "cofire-demo"
        The folder for ``demo.nwb`` and ``demo.html``.
    overwrite : bool, default False
        Replace those two files if they exist.
    seed : int, default 0
        Seeds the simulation and the analyses.

    Returns
    -------
    Run
        The ``results``, the ``path`` of the NWB file, and that of the ``report``.

    Examples
    --------
    >>> import cofire
    >>> cofire.demo("cofire-demo").results["verdict"].outcome  # doctest: +SKIP
    'assembly'
    """
    simulated = simulate_maze(
        n_units=40,
        durations=(900, 900, 900),
        replay_share=(0, 0.5),
        ripple_rate=(0.5, 0.8),
        assembly=2,
        seed=seed,
    )
    request = Request.parse({"seed": seed}, output=Output(output, overwrite, report=True))
    converted = Converted(recording_to_nwb(simulated.recording), "demo", ())
    return run_source("the demo", request, converted)
