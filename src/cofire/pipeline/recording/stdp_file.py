"""The STDP network as an NWB file."""

from pathlib import Path
from typing import Any

import numpy as np

from cofire.nwb.build import recording_to_nwb
from cofire.nwb.files.sources import location, open_source
from cofire.nwb.files.writer import write_nwb
from cofire.nwb.read.reader import read_nwb
from cofire.pipeline.configuration.options import PathLike
from cofire.runtime.errors import InputError
from cofire.simulate.stdp import SimulatedNetwork, simulate_stdp
from cofire.spikes.timecourse import TimeCourse

_MODULE, _SYNAPSES, _WEIGHTS = "network", "synapses", "synaptic_weights"
_COLUMNS = {
    "source_id": "The id of the presynaptic unit.",
    "target_id": "The id of the postsynaptic unit.",
    "modifiable": "Whether the synapse can learn.",
}


def write_stdp(
    path: PathLike,
    *,
    seed: int = 0,
    plasticity: bool = True,
    active_radius: int | None = None,
    overwrite: bool = False,
) -> Path:
    """Run `simulate_stdp` and write its spikes, epochs, windows and weights to an NWB file.

    The file asks for the ``stdp`` preset, so that `analyze` uses the paper's parameters.

    Parameters
    ----------
    path : str or path-like
        The file to make.
    seed : int, default 0
        Seeds the simulation.
    plasticity : bool, default True
        Whether synapses learn.
    active_radius : int, optional
        As for `simulate_stdp`: 3 gives 6 active inputs from the nearest cells, and 18 silent ones.
    overwrite : bool, default False
        Whether to replace a file that exists.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> import cofire, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cofire.read_nwb(cofire.write_stdp(f"{folder}/stdp.nwb")).preset
    'stdp'
    """
    network = simulate_stdp(seed=seed, plasticity=plasticity, active_radius=active_radius)
    nwbfile = recording_to_nwb(network.recording)
    _add_synapses(nwbfile, network)
    return write_nwb(nwbfile, path, overwrite=overwrite)


def read_stdp(path: PathLike) -> SimulatedNetwork:
    """Read back the recording and the weights that `write_stdp` wrote.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    SimulatedNetwork
        The recording, the synapses between excitatory cells, and their weights over time.

    Examples
    --------
    >>> import cofire, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cofire.read_stdp(cofire.write_stdp(f"{folder}/stdp.nwb")).weights_at(11.5).shape
    (100, 100)
    """
    with open_source(path) as nwbfile:
        module = nwbfile.processing.get(_MODULE)
        if module is None or not {_SYNAPSES, _WEIGHTS} <= set(module.data_interfaces):
            raise InputError(
                f"{location(path)}: holds no synaptic weights in processing/{_MODULE}. Give a "
                "file from `cofire simulate stdp`."
            )
        sources, targets, modifiable = (module[_SYNAPSES][name].data[:] for name in _COLUMNS)
        series = module[_WEIGHTS]
        times = np.arange(len(series.data)) / series.rate
        weights = TimeCourse(times, series.data[:], 1 / series.rate)
    return SimulatedNetwork(read_nwb(path), sources, targets, modifiable, weights)


def _add_synapses(nwbfile: Any, network: SimulatedNetwork) -> None:
    from hdmf.common import DynamicTable, VectorData
    from pynwb import H5DataIO, TimeSeries

    module = nwbfile.create_processing_module(_MODULE, "The simulated network's synapses.")
    contents = (network.source_ids, network.target_ids, network.modifiable)
    columns = [
        VectorData(name=name, description=meaning, data=data)
        for (name, meaning), data in zip(_COLUMNS.items(), contents, strict=True)
    ]
    meaning = "One row per synapse between excitatory cells."
    rows = np.arange(len(network.source_ids))
    module.add(DynamicTable(name=_SYNAPSES, description=meaning, columns=columns, id=rows))
    module.add(
        TimeSeries(
            name=_WEIGHTS,
            description=f"The weights over time, with one column per row of {_SYNAPSES}.",
            data=H5DataIO(network.weights.values, compression="gzip"),
            unit="dimensionless",
            starting_time=0.0,
            rate=float(1 / network.weights.times[1]),
        )
    )
