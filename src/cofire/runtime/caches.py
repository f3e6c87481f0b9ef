"""A place for the caches of libraries where the home folder cannot be written, as in containers."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

# Without the first, importing pynwb fails and numba may have no cache. Matplotlib only complains.
_HOMES = {
    "XDG_CACHE_HOME": ("XDG_CACHE_HOME", "~/.cache"),
    "MPLCONFIGDIR": ("XDG_CONFIG_HOME", "~/.config"),
}


def provide_cache_folders() -> None:
    """Point libraries, here and in child processes, at a private folder if they have none."""
    for variable, (parent, usual) in _HOMES.items():
        place = os.environ.get(variable) or os.environ.get(parent) or os.path.expanduser(usual)
        if not _can_write(Path(place)):
            with suppress(OSError):  # there is no temporary folder either
                os.environ[variable] = _private_folder()


def _can_write(folder: Path) -> bool:
    folder = folder.absolute()
    nearest = next((p for p in (folder, *folder.parents) if os.path.exists(p)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK)


def _private_folder() -> str:
    """The caches hold pickles and machine code, so nobody else may be able to write there."""
    import tempfile

    if sys.platform != "win32":
        lasting = Path(tempfile.gettempdir(), f"cofire-cache-{os.getuid()}")
        with suppress(OSError):
            lasting.mkdir(0o700, exist_ok=True)
            status = lasting.lstat()
            is_own = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
            if is_own and not status.st_mode & 0o077:
                return str(lasting)
    return tempfile.mkdtemp(prefix="cofire-cache-")
