"""Ask a DANDI archive which files a link stands for, and where they are served."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import urlencode

from cofire.nwb.files.links import NWB_ENDINGS, DandiLink
from cofire.nwb.files.web import get_json
from cofire.runtime import shell
from cofire.runtime.errors import InputError

_PAGE_SIZE = 1000  # the most that the archive allows


def nwb_assets(link: DandiLink) -> tuple[list[DandiLink], list[str]]:
    """A link to each NWB file under this one, all of one version, and the other files' paths."""
    with _understood(link):
        link = _with_version(link)
        paths = sorted(asset["path"] for asset in _assets(link))
    nwb_paths = [path for path in paths if path.lower().endswith(NWB_ENDINGS)]
    if not nwb_paths:
        raise InputError(f"{link}: holds no NWB file. Check the id, the version and the path.")
    return [replace(link, path=path) for path in nwb_paths], sorted({*paths} - {*nwb_paths})


def asset_address(link: DandiLink) -> str:
    """The download link of the one asset that is meant, or for Zarr its folder in the store."""
    with _understood(link):
        link = _with_version(link)
        assets = list(_assets(link))
        if not assets:
            raise InputError(f"{link}: there is no such file. Check the path and the version.")
        if [asset["path"] for asset in assets] != [link.path]:
            raise InputError(
                f"{link}: stands for a set of files, such as "
                f"{replace(link, path=assets[0]['path'])}. Give one, or run them all with: "
                f"cofire cohort {shell.quote(str(link))} -o study"
            )
        record = f"{link.api}/versions/{link.version}/assets/{assets[0]['asset_id']}/"
        if assets[0].get("zarr"):
            return str(get_json(record, str(link))["contentUrl"][-1]).rstrip("/")
        return f"{record}download/"


def _with_version(link: DandiLink) -> DandiLink:
    if link.version:
        return link
    published = get_json(f"{link.api}/", str(link))["most_recent_published_version"]
    return replace(link, version=published["version"] if published else "draft")


def _assets(link: DandiLink) -> Iterator[dict[str, Any]]:
    start, star, _ = link.path.partition("*")
    query = urlencode({"path": start, "order": "path", "page_size": _PAGE_SIZE})
    address, seen = f"{link.api}/versions/{link.version}/assets/?{query}", set()
    folder = f"{link.path.rstrip('/')}/" if link.path else ""
    while address and address not in seen:
        seen.add(address)
        page = get_json(address, str(link))
        # The archive matches any path that starts so, in either case: sub-1 would bring sub-10.
        for asset in page["results"]:
            path = asset["path"]
            if (
                path == link.path
                or path.startswith(folder)
                or (star and fnmatchcase(path, link.path))
            ):
                yield asset
        address = page["next"]


@contextmanager
def _understood(link: DandiLink) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, AttributeError):
        raise InputError(
            f"{link}: the server does not answer as a DANDI archive does. Check DANDI_API_URL, or "
            "give the asset's download link."
        ) from None
