"""What the address of a remote source means. Nothing here uses the network."""

import os
import re
from dataclasses import dataclass
from hashlib import sha256
from urllib.parse import SplitResult, parse_qsl, quote, unquote, urlencode, urlsplit

from cofire.runtime.errors import InputError, suggest

NWB_ENDINGS = (".nwb", ".nwb.zarr")
# The archives that run DANDI's software, under the names that the dandi client gives them.
_ARCHIVES = {
    "dandi": ("dandiarchive.org", "api.dandiarchive.org"),
    "dandi-sandbox": ("sandbox.dandiarchive.org", "api.sandbox.dandiarchive.org"),
    "ember-dandi": ("dandi.emberarchive.org", "api-dandi.emberarchive.org"),
    "ember-dandi-sandbox": ("dandi.sandbox.emberarchive.org", "api-dandi.sandbox.emberarchive.org"),
    "linc": ("lincbrain.org", "api.lincbrain.org"),
    "linc-staging": ("staging.lincbrain.org", "staging-api.lincbrain.org"),
}
_OTHER_SITES = {"gui.dandiarchive.org": "dandi", "www.dandiarchive.org": "dandi"}
_ID = r"(?P<id>\d{6})"
_VERSION = r"(?P<version>draft|\d+\.\d+\.\d+)"
_LINK = re.compile(rf"dandi://(?P<archive>[\w.-]+)/{_ID}(?:@{_VERSION})?(?:/(?P<path>.*))?", re.I)
_IDENTIFIER = re.compile(
    rf"(?:(?P<archive>{'|'.join(_ARCHIVES)}):)?{_ID}(?:[/@]{_VERSION})?", re.I | re.A
)
# Resolvers that only lead to the dandiset's page. 10.48324 begins every DOI of DANDI itself.
_RESOLVED = re.compile(
    r"(?:https?://identifiers\.org/dandi[:/]|(?:https?://(?:dx\.)?doi\.org/|doi:)10\.48324/dandi\.)"
    rf"{_ID}(?:/{_VERSION})?/?",
    re.I,
)
_PAGE = re.compile(rf"/dandisets?/{_ID}(?:/versions)?(?:/{_VERSION})?(?:/files|/assets)?/?")
_ASSET = re.compile(r"(?P<asset>.*/assets/(?P<id>[0-9a-f-]{36}))(?:/download)?/?")
# Parts of a query that grant access to a file, and do not say which file it is.
_GRANT = re.compile(
    r"x-amz-.*|x-goog-.*|awsaccesskeyid|signature|expires|policy|key-pair-id|sig|(access_)?token",
    re.I,
)


@dataclass(frozen=True)
class DandiLink:
    """A dandiset, or a folder or file in it. Without a version, the latest is meant."""

    archive: str
    dandiset: str
    version: str | None = None
    path: str = ""

    def __str__(self) -> str:
        version = f"@{self.version}" if self.version else ""
        return f"dandi://{self.archive}/{self.dandiset}{version}/{quote(self.path, safe='/+=,@*')}"

    @property
    def is_one_file(self) -> bool:
        return self.path.lower().endswith(NWB_ENDINGS) and "*" not in self.path

    @property
    def api(self) -> str:
        return f"{_api(self.archive)}/dandisets/{self.dandiset}"


def split_url(url: str) -> SplitResult:
    try:
        return urlsplit(url)
    except ValueError as error:
        raise InputError(f"A URL is malformed ({error}). Copy it again.") from None


def is_link(text: str) -> bool:
    return text.lower().startswith(("http://", "https://", "s3://", "dandi://")) or (
        ":" in text and bool(_IDENTIFIER.fullmatch(text) or _RESOLVED.fullmatch(text))
    )


def dandi_link(text: str) -> DandiLink | None:
    """The meaning of a ``dandi://`` link, a dandiset's id or DOI, or the address of its page."""
    if match := _IDENTIFIER.fullmatch(text):
        return DandiLink((match["archive"] or "dandi").lower(), match["id"], match["version"])
    if match := _RESOLVED.fullmatch(text):
        return DandiLink("dandi", match["id"], match["version"])
    if text.lower().startswith("dandi://"):
        if not (match := _LINK.fullmatch(text)):
            raise InputError(
                f"{text}: is not a DANDI link. Write dandi://dandi/ID/PATH, with the dandiset's "
                "six digits as ID, or ID@VERSION."
            )
        if (archive := match["archive"].lower()) not in _ARCHIVES:
            raise InputError(f"{text}: names no known archive. {suggest(archive, _ARCHIVES)}")
        return DandiLink(
            archive, match["id"], match["version"], _asset_path(unquote(match["path"] or ""))
        )
    parts = split_url(text)
    host = parts.netloc.lower()
    if parts.path in ("", "/") and parts.fragment:  # the earlier form, /#/dandiset/ID
        parts = split_url(parts.fragment)
    for archive, (site, _) in _ARCHIVES.items():
        api = urlsplit(_api(archive))
        match = _PAGE.fullmatch(parts.path.removeprefix(api.path))
        if match and (host in (site, api.netloc) or _OTHER_SITES.get(host) == archive):
            query = dict(parse_qsl(parts.query))
            path = query.get("location") or query.get("path") or query.get("glob") or ""
            return DandiLink(archive, match["id"], match["version"], _asset_path(path.lstrip("/")))
    return None


def _asset_path(path: str) -> str:
    """A Zarr asset is often written as the folder that it is."""
    return path.rstrip("/") if path.lower().endswith(".zarr/") else path


def asset_id(url: str) -> str | None:
    match = _ASSET.fullmatch(urlsplit(url).path)
    return match["id"] if match else None


def http_address(url: str) -> str:
    """Where the bytes of an ``s3://`` object, or of an asset's record, are served."""
    parts = urlsplit(url)
    if parts.scheme == "s3":
        bucket, _, key = url[len("s3://") :].partition("/")
        if not (re.fullmatch(r"[\w.-]+", bucket) and key):
            raise InputError(f"{url}: names no file. Write s3://BUCKET/KEY.")
        if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
            return f"{endpoint.rstrip('/')}/{bucket}/{quote(key)}"
        if "." in bucket:  # Amazon's certificate does not cover such a name as a host
            return f"https://s3.amazonaws.com/{bucket}/{quote(key)}"
        return f"https://{bucket}.s3.amazonaws.com/{quote(key)}"
    if (match := _ASSET.fullmatch(parts.path)) and key_variable(url):
        return parts._replace(path=f"{match['asset']}/download/").geturl()
    return url


def query_digest(url: str) -> str:
    """Tells apart URLs that differ in their query, which may be secret and so is never stored."""
    pairs = parse_qsl(split_url(url).query, keep_blank_values=True)
    query = urlencode(sorted(pair for pair in pairs if not _GRANT.fullmatch(pair[0])))
    return sha256(query.encode()).hexdigest()[:12] if query else ""


def key_variable(url: str) -> str | None:
    """The environment variable with the key for this scheme, host and port, if it is an archive."""
    archive = next((name for name in _ARCHIVES if _origin(_api(name)) == _origin(url)), None)
    return archive and f"{archive.upper().replace('-', '_')}_API_KEY"


def _api(archive: str) -> str:
    chosen = os.environ.get("DANDI_API_URL") if archive == "dandi" else None
    return (chosen or f"https://{_ARCHIVES[archive][1]}/api").rstrip("/")


def _origin(url: str) -> tuple[str, str]:
    parts = urlsplit(url)
    usual_port = ":443" if parts.scheme == "https" else ":80"
    return parts.scheme, parts.netloc.lower().removesuffix(usual_port)
