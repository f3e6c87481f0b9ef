"""A DANDI archive and its object store, as two servers on the loopback interface.

The routes, fields and statuses follow dandiapi/api/views in the dandi-archive repository.
"""

import gc
import json
import re
import socket
import struct
import threading
import time
from collections import namedtuple
from contextlib import contextmanager
from hashlib import md5
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from random import Random
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit
from uuid import uuid4

KEY = "0123456789abcdef0123456789abcdef01234567"
RESET = 0, {}, b""  # in place of an answer, the connection is reset
Request = namedtuple("Request", "path query headers connection status")


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        owner, parts = self.server.owner, urlsplit(self.path)
        path, query = unquote(parts.path), dict(parse_qsl(parts.query))
        status, headers, body = owner.trouble(path) or owner.answer(path, query, self.headers)
        owner.log.append(Request(path, query, self.headers, self.client_address, status))
        if not status:
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
            return self.connection.close()
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
        self.close_connection = headers.get("Content-Length", len(body)) != len(body)
        return None

    def log_message(self, *arguments):
        pass


class Server:
    def __init__(self):
        self.log = []
        self.trouble = lambda path: None  # may give an answer in place of the right one

    @contextmanager
    def running(self):
        with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
            server.owner, self.url = self, f"http://127.0.0.1:{server.server_port}"
            server.handle_error = lambda *arguments: None  # a client may hang up
            thread = threading.Thread(target=server.serve_forever, args=(0.01,))
            thread.start()
            # Collecting in a server's thread would wait for h5py, which waits for the server.
            resume = gc.enable if gc.isenabled() else gc.disable
            gc.disable()
            try:
                yield self
            finally:
                server.shutdown()
                thread.join()
                resume()

    def be_busy(self, seconds, status=503, headers=()):
        """Refuse everything for this long, counted from the next request."""
        first = []

        def trouble(path):
            first.append(time.monotonic())
            return (status, dict(headers), b"") if first[-1] < first[0] + seconds else None

        self.trouble = trouble

    def be_unreliable(self, share, seed):
        """Reset, refuse or break off this share of the requests, at random."""
        rng = Random(seed)

        def answer(path, query, headers):
            status, sent, body = type(self).answer(self, path, query, headers)
            if rng.random() >= share:
                return status, sent, body
            broken_off = status, sent | {"Content-Length": len(body)}, body[: len(body) // 2]
            return rng.choice([RESET, (500, {}, b""), (503, {}, b""), broken_off])

        self.answer = answer

    @property
    def statuses(self):
        return [request.status for request in self.log]


class Store(Server):
    """Like S3. A signed link lasts for `uses` requests, and ``?id=`` picks a variant of a path."""

    def __init__(self):
        super().__init__()
        self.objects, self.signatures = {}, {}
        self.uses, self.etags = 10**6, True

    def signed(self, path, disposition):
        self.signatures[signature := uuid4().hex] = self.uses
        query = {"response-content-disposition": disposition, "X-Amz-Signature": signature}
        return f"{self.url}{path}?{urlencode(query)}"

    def answer(self, path, query, headers):
        if signature := query.get("X-Amz-Signature"):
            self.signatures[signature] -= 1
            if self.signatures[signature] < 0:
                return 403, {}, b"<Error><Message>Request has expired</Message></Error>"
        if (data := self.objects.get(path + query.get("id", ""))) is None:
            return 404, {}, b""
        sent = {"ETag": f'"{md5(data).hexdigest()}"'} if self.etags else {}
        if disposition := query.get("response-content-disposition"):
            sent["Content-Disposition"] = disposition.encode().decode("latin-1")
        if not headers["Range"]:
            return 200, sent, data
        first, last = re.fullmatch(r"bytes=(\d*)-(\d*)", headers["Range"]).groups()
        first, last = (
            (int(first), int(last or len(data))) if first else (len(data) - int(last), len(data))
        )
        body = data[first : last + 1]
        return (
            206,
            sent | {"Content-Range": f"bytes {first}-{first + len(body) - 1}/{len(data)}"},
            body,
        )


class Archive(Server):
    def __init__(self, store):
        super().__init__()
        self.store, self.assets, self.embargoed = store, {}, set()
        self.names_files = True

    def add(self, path, content, dandiset="000001", version="draft"):
        """Publish a file or a Zarr folder, and give its download link."""
        asset, key = str(uuid4()), str(uuid4())
        is_zarr = content.is_dir()
        place = f"/dandiarchive/{'zarr' if is_zarr else 'blobs'}/{key}"
        if is_zarr:
            for file in filter(lambda found: found.is_file(), content.rglob("*")):
                name = file.relative_to(content).as_posix()
                self.store.objects[f"{place}/{name}"] = file.read_bytes()
        else:
            self.store.objects[place] = content.read_bytes()
        record = {"asset_id": asset, "path": path, "blob": None, "zarr": None}
        record["zarr" if is_zarr else "blob"] = key
        self.assets[asset] = record, place, dandiset, version
        return f"{self.url}/api/assets/{asset}/download/"

    def answer(self, path, query, headers):
        route = re.fullmatch(
            r"/api(?:/dandisets/(\d{6})(?:/versions/([^/]+))?)?"
            r"(/assets(?:/([0-9a-f-]{36})(/download)?)?)?/",
            path,
        )
        if not route:
            return _json({"detail": "Not found."}, 404)
        dandiset, version, in_assets, asset, download = route.groups()
        held = [
            (record, place, own_set, own_version)
            for record, place, own_set, own_version in self.assets.values()
            if dandiset in (None, own_set) and version in (None, own_version)
            if asset in (None, record["asset_id"])
        ]
        if not held:
            return _json({"detail": "Not found."}, 404)
        needs_key = headers["Authorization"] or held[0][2] in self.embargoed
        if needs_key and headers["Authorization"] != f"token {KEY}":
            return _json({"detail": "Authentication credentials were not provided."}, 401)
        if not in_assets:
            published = max({entry[3] for entry in held} - {"draft"}, default=None)
            return _json({"most_recent_published_version": published and {"version": published}})
        if not asset:
            return self._page(path, query, [entry[0] for entry in held])
        record, place = held[0][:2]
        if not download:
            stored = f"{self.store.url}{place}{'/' if record['zarr'] else ''}"
            return _json({"contentUrl": [f"{self.url}/api/assets/{asset}/download/", stored]})
        if record["zarr"]:
            return _json("Unable to provide download link for zarr assets.", 400)
        disposition = f'attachment; filename="{record["path"].split("/")[-1]}"'
        return 302, {"Location": self.store.signed(place, disposition * self.names_files)}, b""

    def _page(self, path, query, records):
        start, number, size = query.get("path", ""), int(query.get("page", 1)), 2
        found = [record for record in records if record["path"] == start] or [
            record for record in records if record["path"].lower().startswith(start.lower())
        ]
        following = f"{self.url}{path}?{urlencode(query | {'page': number + 1})}"
        return _json(
            {
                "count": len(found) if number == 1 else None,
                "next": following if len(found) > number * size else None,
                "results": found[(number - 1) * size : number * size],
            }
        )


def _json(content, status=200):
    return status, {"Content-Type": "application/json"}, json.dumps(content).encode()


@contextmanager
def mock_archive(monkeypatch):
    """The archive, with every kind of link pointed at it and at its store."""
    with Store().running() as store, Archive(store).running() as archive:
        monkeypatch.setenv("DANDI_API_URL", f"{archive.url}/api")
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", store.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("DANDI_API_KEY", raising=False)
        yield archive
