"""Values over time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.runtime.arrays import FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class TimeCourse:
    """`values` at `times` in seconds, with time on the first axis and channels on the others.

    `sampling_period` is the step between samples where they are regular but for gaps. `unit` is
    that of a position, where its source states one.
    """

    times: FloatArray
    values: FloatArray
    sampling_period: float | None = None
    unit: str = ""

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"<TimeCourse of shape {self.values.shape}>"

    def to_neo(self, name: str | None = None, units: str = "dimensionless") -> list[Any]:
        """One ``neo.AnalogSignal`` per stretch without a gap, or one irregular signal.

        Parameters
        ----------
        name : str, optional
            The name of each signal.
        units : str, default "dimensionless"
            The unit of the values, as `quantities` spells it, such as ``"Hz"``.

        Returns
        -------
        list of neo.AnalogSignal or of neo.IrregularlySampledSignal
            The signals in order of time, with the channels flattened. Empty if there is no sample.
        """
        import neo
        import quantities as pq

        if not len(self):
            return []
        step, channels = self.sampling_period, self.values.reshape(len(self), -1)
        if step is None:
            return [
                neo.IrregularlySampledSignal(self.times * pq.s, channels, units=units, name=name)
            ]
        breaks = np.flatnonzero(np.abs(np.diff(self.times) - step) > 1e-4 * step) + 1
        return [
            neo.AnalogSignal(
                values, units=units, t_start=times[0] * pq.s, sampling_period=step * pq.s, name=name
            )
            for times, values in zip(
                np.split(self.times, breaks), np.split(channels, breaks), strict=True
            )
        ]
