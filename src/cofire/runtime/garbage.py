"""Fewer searches for garbage, in processes that are cofire's own.

Imports, NWB objects and figures make millions of objects, which Python would search again and
again. That was a tenth of a short run.
"""

import atexit
import gc

_YOUNG_OBJECTS = 20_000  # more would let cycles that hold large arrays raise the peak of memory


def collect_seldom() -> None:
    gc.set_threshold(_YOUNG_OBJECTS, *gc.get_threshold()[1:])
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)  # no file is left for a finaliser to close


def collect_between_jobs() -> None:
    """Free what a job left in cycles, which seldom searches would let pile up over many jobs."""
    gc.collect()
    gc.freeze()  # what survives is modules and caches, which the next search can pass by
