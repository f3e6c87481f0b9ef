"""Find the cells that came to fire together and are replayed in sleep.

The names listed in ``__init__.pyi`` are the public interface, and are imported on first use.
"""

import lazy_loader

from cofire.runtime.caches import provide_cache_folders as _provide_cache_folders

_provide_cache_folders()

_import_on_use, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version  # too slow for every import of cofire

        return version("cofire")
    return _import_on_use(name)
