"""A file on an HTTP(S) server, read by range requests."""

import io
import re
from email.message import Message
from typing import Any

from requests import Response

from cofire.nwb.files.web import ATTEMPTS, get, require_success, unreachable
from cofire.runtime.errors import InputError

_BLOCK = 1 << 16
_EXPIRED = (400, 401, 403, 404, 410)  # stores differ in how they refuse an old signature


class RemoteFile(io.RawIOBase):
    """What h5py needs of a file. A server that ignores ranges is refused, not downloaded."""

    def __init__(self, url: str, label: str) -> None:
        self._url = self._redirected = url
        self._label = label
        self._position = self.size = 0
        self.etag = self.file_name = ""  # as the server states them, if it does
        self._blocks: dict[int, bytes] = {}
        self.failure: InputError | None = None  # whoever catches it might go on without the part
        self._fetch(0, 1)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, stop = self._position, min(self._position + len(view), self.size)
        if stop <= start:
            return 0
        if stop - start > _BLOCK:  # a dataset, which is read once
            view[: stop - start] = self._fetch(start, stop)
        else:
            blocks = range(start // _BLOCK, (stop - 1) // _BLOCK + 1)
            for block in set(blocks) - self._blocks.keys():
                self._blocks[block] = self._fetch(block * _BLOCK, (block + 1) * _BLOCK)
            data = b"".join(self._blocks[block] for block in blocks)
            view[: stop - start] = data[start % _BLOCK :][: stop - start]
        self._position = stop
        return stop - start

    def _fetch(self, start: int, stop: int) -> bytes:
        try:
            return self._range(start, stop)
        except InputError as error:
            self.failure = error
            raise

    def _range(self, start: int, stop: int) -> bytes:
        headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
        for attempts_left in reversed(range(ATTEMPTS)):
            with get(self._redirected, self._label, headers) as response:
                was_redirected = response.history or self._redirected != self._url
                if response.status_code in _EXPIRED and was_redirected and attempts_left:
                    self._redirected = self._url
                    continue
                self._accept(response, start)
                wanted = min(stop, self.size) - start
                try:
                    # Reading to the end hands the connection back for the next request.
                    data = response.content[:wanted]
                except OSError:
                    continue
            if len(data) == wanted:
                return data
        raise unreachable(self._label, "the connection closed early")

    def _accept(self, response: Response, start: int) -> None:
        require_success(response, self._label)
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        if response.status_code != 206 or not span or int(span[1]) != start:
            raise InputError(
                f"{self._label}: the server does not answer range requests. "
                "Download the file, and give its path."
            )
        stated = int(span[2]), response.headers.get("ETag", "")
        if self.size and (self.size, self.etag) != stated:
            raise InputError(f"{self._label}: changed while it was being read. Try again.")
        self.size, self.etag = stated
        self._redirected = response.url  # followed once, and again only when it has expired
        for hop in (*response.history, response):
            self.file_name = _file_name(hop.headers.get("Content-Disposition")) or self.file_name


def _file_name(disposition: str | None) -> str:
    header = Message()
    # HTTP libraries read a header as Latin-1, but a name is sent as UTF-8.
    header["Content-Disposition"] = (disposition or "").encode("latin-1").decode(errors="replace")
    return header.get_filename("")
