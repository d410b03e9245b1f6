"""A web server on the loopback address that serves a folder as Apache does, and fails on request.

with serve(folder) as server:
    server.fail("_n0_", cut=1000)                # the next request whose path matches breaks after 1,000 bytes
    server.fail("current/$", status=503, times=ALWAYS)
    ... server.url ... server.requests
"""

import email.utils
import html
import math
import re
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

ALWAYS = math.inf


class Request(NamedTuple):
    path: str
    headers: dict[str, str]


@dataclass
class Fault:
    """How answers differ from the right one."""

    pattern: str = ""
    times: float = 1
    status: int | None = None
    """Answer with this status and an error page."""
    body: bytes | Callable[[bytes], bytes] | None = None
    """Serve this in place of the content, or what this makes of the content."""
    headers: dict[str, str | None] = field(default_factory=dict)
    """Add or replace these headers. None takes one out."""
    cut: int | None = None
    """Hang up after so many bytes of the body."""
    stall: bool = False
    """Stay silent after ``cut`` bytes, until the client hangs up."""
    ignore_range: bool = False


class Server(ThreadingHTTPServer):
    def __init__(self, folder: Path) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder = folder
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.requests: list[Request] = []
        self._faults: list[Fault] = []
        self._lock = threading.Lock()

    def fail(self, pattern: str, **how: Any) -> None:
        """Queue a Fault for paths in which a regular expression is found. The first that has turns left applies."""
        self._faults.append(Fault(pattern, **how))

    def asked(self, pattern: str) -> list[Request]:
        """Return the requests so far in whose path a regular expression is found."""
        return [request for request in self.requests if re.search(pattern, request.path)]

    def note(self, request: Request) -> Fault:
        with self._lock:
            self.requests.append(request)
            for fault in self._faults:
                if fault.times > 0 and re.search(fault.pattern, request.path):
                    fault.times -= 1
                    return fault
        return Fault()


@contextmanager
def serve(folder: Path) -> Iterator[Server]:
    with Server(folder) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True)
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


def _page(title: str, text: str = "") -> bytes:
    return f"<html>\n<head><title>{title}</title></head>\n<body>\n<h1>{title}</h1>\n{text}</body></html>\n".encode()


def _listing(path: str, folder: Path) -> bytes:
    rows = ['<a href="?C=N;O=D">Name</a><hr>', f'<a href="{quote(str(Path(path).parent))}">Parent Directory</a>']
    for entry in sorted(folder.iterdir()):
        name = entry.name + "/" * entry.is_dir()
        shown = name if len(name) <= 23 else f"{name[:20]}..>"
        rows.append(f'<a href="{quote(name)}">{html.escape(shown)}</a> 17-Aug-2017 12:41')
    return _page(f"Index of {html.escape(path)}", "<pre>" + "\n".join(rows) + "\n<hr></pre>\n")


class _Handler(BaseHTTPRequestHandler):
    server: Server

    def do_GET(self) -> None:
        path = unquote(urlsplit(self.path).path)
        fault = self.server.note(Request(path, dict(self.headers)))
        status, headers, body = self._content(path)
        if fault.status:
            status, headers, body = fault.status, {"Content-Type": "text/html"}, _page(f"Error {fault.status}")
        if fault.body is not None:
            body = fault.body(body) if callable(fault.body) else fault.body
        if "Last-Modified" in headers:
            headers["ETag"] = f'"{zlib.crc32(body):x}"'
            wanted = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
            same = self.headers.get("If-Range") in (None, headers["ETag"], headers["Last-Modified"])
            if wanted and same and not fault.ignore_range:
                start = int(wanted[1])
                status, part = (206, f"{start}-{len(body) - 1}") if start < len(body) else (416, "*")
                headers["Content-Range"] = f"bytes {part}/{len(body)}"
                body = body[start:]
        with suppress(ConnectionError):
            self.send_response(status)
            for key, value in {**headers, "Content-Length": str(len(body)), **fault.headers}.items():
                if value is not None:
                    self.send_header(key, value)
            self.end_headers()
            self.wfile.write(body[: fault.cut])
            if fault.stall:
                self.rfile.read(1)

    def _content(self, path: str) -> tuple[int, dict[str, str], bytes]:
        target = self.server.folder / path.lstrip("/")
        if ".." in path.split("/") or not target.exists():
            return 404, {"Content-Type": "text/html"}, _page("404 Not Found")
        if target.is_file():
            modified = email.utils.formatdate(target.stat().st_mtime, usegmt=True)
            return 200, {"Content-Type": "application/octet-stream", "Last-Modified": modified}, target.read_bytes()
        if not path.endswith("/"):
            return 301, {"Location": quote(path) + "/"}, b""
        return 200, {"Content-Type": "text/html"}, _listing(path, target)

    def log_message(self, *_: object) -> None:
        pass
