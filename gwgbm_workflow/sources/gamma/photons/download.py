"""Downloading over HTTP: at a limited rate, resumed where a transfer broke, and tried again after a fault."""

import email.utils
import http.client
import io
import re
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, TypeVar
from urllib.parse import urljoin, urlsplit

from .... import __version__
from ....core.errors import InputError, NetworkError

T = TypeVar("T")

TIMEOUT_S = 60.0
FIRST_PAUSE_S = 5.0
"""The pause after a fault. It doubles with each further fault in a row."""
LONGEST_PAUSE_S = 300.0
"""It also bounds the pause that a server asks for."""
PROGRESS_BYTES = 1 << 16
"""A try that gets this much further than any before it does not count."""

_SLOWEST_BYTES_PER_S = 1000
_CHUNK = 1 << 16
_REDIRECTS = 5
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_REMEDY = "Check archive-url and that this machine can reach it, or try again later."


class NotFound(NetworkError):
    """The server answered 404."""


class Fault(Exception):
    """Why one try failed, in words that follow "<URL>: ", and how long the server asked us to wait."""

    def __init__(self, cause: str, wait_s: float = 0.0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


@dataclass
class _Transfer:
    """What has arrived of one URL, and what is needed to ask for the rest."""

    url: str
    file: BinaryIO
    limit: int
    length: int | None = None
    version: str | None = None
    furthest: int = 0

    def start_over(self) -> None:
        self.file.seek(0)
        self.file.truncate()
        self.length = self.version = None

    def check_size(self, size: int) -> None:
        if size > self.limit:
            raise InputError(f"{self.url}: is larger than the limit of {self.limit / 1e6:g} MB. Check archive-url.")


class Client:
    """Downloads from the server of ``url``, one at a time. It gives up after ``tries`` faults in a row."""

    def __init__(self, url: str, mb_per_s: float, tries: int) -> None:
        self._bytes_per_s = mb_per_s * 1e6
        self._tries = tries
        # Unlike urllib's usual opener, this one knows no other scheme and leaves every status to the caller.
        self._opener = urllib.request.OpenerDirector()
        self._opener.addheaders = [("User-Agent", f"gwgbm_workflow/{__version__}")]
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler())
        self._opener.add_handler(urllib.request.UnknownHandler())
        if urlsplit(url).hostname not in _LOOPBACK:
            self._opener.add_handler(urllib.request.ProxyHandler())

    def page(self, url: str, limit: int, parse: Callable[[str, str], T]) -> T:
        """Return ``parse(text, address after redirects)``. A Fault from ``parse`` leads to another try."""
        content = io.BytesIO()
        transfer = _Transfer(url, content, limit)

        def once() -> T:
            transfer.start_over()
            address = self._receive(transfer)
            return parse(content.getvalue().decode("utf-8", "replace"), address)

        return self._persist(transfer, once)

    def save(self, url: str, file: BinaryIO, limit: int) -> None:
        """Write what is at ``url`` to a new file that is open for reading too. A web page counts as a fault."""
        transfer = _Transfer(url, file, limit)

        def once() -> None:
            self._receive(transfer)
            file.seek(0)
            if re.match(rb"(\xef\xbb\xbf)?\s*(<|\Z)", file.read(1024)):
                transfer.start_over()
                raise Fault("the server sent a web page, or nothing, in place of the file")

        self._persist(transfer, once)

    def _persist(self, transfer: _Transfer, once: Callable[[], T]) -> T:
        failures = 0
        while True:
            before = transfer.furthest
            try:
                return once()
            except Fault as fault:
                failures = 0 if transfer.furthest >= before + PROGRESS_BYTES else failures + 1
                if failures >= self._tries:
                    tries = f" ({failures} tries)" if failures > 1 else ""
                    raise NetworkError(f"{transfer.url}: {fault}{tries}. {_REMEDY}") from None
                time.sleep(min(max(FIRST_PAUSE_S * 2 ** max(failures - 1, 0), fault.wait_s), LONGEST_PAUSE_S))

    def _receive(self, transfer: _Transfer) -> str:
        """Try once to complete a transfer, and return the address that answered."""
        have = transfer.file.tell()
        headers = {}
        if transfer.version and 0 < have < (transfer.length or 0):
            headers = {"Range": f"bytes={have}-", "If-Range": transfer.version}
        response, address = self._open(transfer.url, headers)
        with response:
            if response.status == 200:
                transfer.start_over()
                transfer.length, transfer.version = response.length, _version(response)
                transfer.check_size(transfer.length or 0)
            elif response.status not in (206, 416):
                raise _failure(transfer.url, response)
            elif not (headers and _continues(transfer, response)):
                transfer.start_over()
                raise Fault("the server sent another part of the file than was asked for")
            self._copy(response, transfer)
        if transfer.length not in (None, transfer.file.tell()):
            raise Fault(f"the transfer ended after {transfer.file.tell()} of {transfer.length} bytes")
        return address

    def _open(self, url: str, headers: dict[str, str]) -> tuple[http.client.HTTPResponse, str]:
        address = url
        for _ in range(_REDIRECTS + 1):
            with _on_the_network():
                response = self._opener.open(urllib.request.Request(address, headers=headers), timeout=TIMEOUT_S)
                if response.status not in (301, 302, 303, 307, 308):
                    return response, address
                response.close()
                target = urljoin(address, response.headers.get("Location", ""))
                allowed = may_follow(address, target)
            if not allowed:
                raise NetworkError(
                    f"{url}: is redirected to {target[:200]!r}, which is another server or a less secure one. "
                    "If the archive has moved there, change archive-url. Otherwise try again later."
                )
            address = target
        raise Fault(f"the server redirected more than {_REDIRECTS} times")

    def _copy(self, response: http.client.HTTPResponse, transfer: _Transfer) -> None:
        patience_s = TIMEOUT_S  # runs out if the data trickle in, which the socket's own timeout never notices
        due = time.monotonic()
        while True:
            asked = time.monotonic()
            with _on_the_network():
                chunk = response.read1(_CHUNK)
            if not chunk:
                return
            patience_s = min(patience_s - (time.monotonic() - asked) + len(chunk) / _SLOWEST_BYTES_PER_S, TIMEOUT_S)
            transfer.check_size(transfer.file.tell() + len(chunk))
            transfer.file.write(chunk)
            transfer.furthest = max(transfer.furthest, transfer.file.tell())
            if patience_s < 0:
                raise Fault(f"the transfer was slower than {_SLOWEST_BYTES_PER_S} bytes a second")
            due = max(due, asked) + len(chunk) / self._bytes_per_s
            if (early_s := due - time.monotonic()) > 0:
                time.sleep(early_s)


def may_follow(source: str, target: str) -> bool:
    """Say whether a redirect stays on its server. It may go from http to https, but not back."""
    old, new = urlsplit(source), urlsplit(target)
    if new.hostname != old.hostname or "@" in new.netloc:
        return False
    if new.scheme != old.scheme:
        return new.scheme == "https"
    usual = 443 if old.scheme == "https" else 80
    return (new.port or usual) == (old.port or usual)


@contextmanager
def _on_the_network() -> Iterator[None]:
    """Turn errors into Faults. Writing stays outside this block, so that a full disk is reported as such."""
    try:
        yield
    except (OSError, http.client.HTTPException, ValueError) as error:
        cause = getattr(error, "reason", None) or error
        raise Fault(f"the connection failed: {ascii(str(cause))[1:-1][:200]}") from None


def _version(response: http.client.HTTPResponse) -> str | None:
    """Return what tells this content from a later one, in a form that If-Range accepts."""
    tag = response.headers.get("ETag", "")
    return tag if tag.startswith('"') else response.headers.get("Last-Modified")


def _continues(transfer: _Transfer, response: http.client.HTTPResponse) -> bool:
    """Say whether a partial answer is the rest of the same content."""
    rest = f"bytes {transfer.file.tell()}-{(transfer.length or 0) - 1}/{transfer.length}"
    return response.headers.get("Content-Range") == rest and _version(response) in (None, transfer.version)


def _failure(url: str, response: http.client.HTTPResponse) -> Exception:
    status = response.status
    cause = f"the server answered {status} {http.client.responses.get(status, '')}".rstrip()
    if status in (408, 429) or status >= 500:
        return Fault(cause, _retry_after_s(response.headers.get("Retry-After", "")))
    return (NotFound if status == 404 else NetworkError)(f"{url}: {cause}. {_REMEDY}")


def _retry_after_s(text: str) -> float:
    if re.fullmatch(r"[0-9]+", text.strip()):
        return float(text)
    try:
        return email.utils.parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
