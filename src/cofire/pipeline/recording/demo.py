"""A first run that needs no data."""

from cofire.nwb.build import recording_to_nwb
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Output, Request
from cofire.pipeline.recording.run import Run, run_source
from cofire.simulate.assembly import simulate_assembly
from cofire_converters import Converted


def demo(output: PathLike = "cofire-demo", *, overwrite: bool = False, seed: int = 0) -> Run:
    """Simulate a recording with two planted assemblies and `run` it, as ``cofire demo`` does.

    The cells of one fire at once, and those of the other in order. The later sleep is also deeper,
    which raises the correlations of all cells. The description in ``results.recording`` names the
    planted ones.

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
    simulated = simulate_assembly(
        n_units=24,
        n_groups=2,
        member_lags=(0.0, 0.015),
        duration=900,
        event_rate=0.4,
        participation=0.8,
        jitter=0.003,
        median_rate=1.5,
        up_down_states=True,
        post_depth=1.8,
        track=True,
        seed=seed,
    )
    request = Request.parse({"seed": seed}, output=Output(output, overwrite, report=True))
    converted = Converted(recording_to_nwb(simulated.recording), "demo", ())
    return run_source("the demo", request, converted)
