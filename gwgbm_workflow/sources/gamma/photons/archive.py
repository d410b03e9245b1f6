"""GBM's daily archive: which files a day has, and the loan of one file for as long as it is read.

A fault of the server must never pass for missing data. So a listing counts only if it is recognised and complete, and
a day counts as absent only if the folders above it agree.
"""

import datetime
import hashlib
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from ....core.errors import InputError, NetworkError
from ....core.gbm import DETECTORS

T = TypeVar("T")

FILE_LIMIT = 1_000_000_000
LISTING_LIMIT = 10_000_000
"""Both are in bytes, as transferred."""

_ENDING = r"_v([0-9]{2})\.fit(?:\.gz)?"
_NAME = rf"glg_(?:tte_(?:{'|'.join(DETECTORS)})_[0-9]{{6}}_[0-9]{{2}}z|poshist_all_[0-9]{{6}}){_ENDING}"
_WANTED = "Set archive-url to the folder named daily, which holds YYYY/MM/DD/current/."
_FITS_BLOCK = 2880


def url(text: str) -> str:
    """an http or https address"""
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not re.fullmatch(r"[!-~]+", text):
        raise ValueError("must be an address that starts with http:// or https://, in ASCII and without spaces")
    if "@" in parts.netloc:
        raise ValueError("must not hold a user name or password, since it is written to logs and results")
    if "?" in text or "#" in text:
        raise ValueError("must name a folder, without ? or #")
    return text


class Archive:
    """The tree at ``url``. Faults that may pass end in a NetworkError, and those that will not in an InputError."""

    def __init__(self, url: str, scratch: Path, mb_per_s: float, tries: int = 5) -> None:
        from .download import Client

        self._url = url.rstrip("/") + "/"
        self._scratch = scratch
        self._tries = tries
        self._client = Client(url, mb_per_s, tries)
        self._days: dict[datetime.date, set[str]] = {}

    def photon_files(self, day: datetime.date, hour: int) -> dict[str, str]:
        """Return, by detector, the name of the latest version of an hour's photons. Absent ones are left out."""
        latest = {name: self._latest(day, f"glg_tte_{name}_{day:%y%m%d}_{hour:02d}z") for name in DETECTORS}
        return {detector: name for detector, name in latest.items() if name}

    def position_history(self, day: datetime.date) -> str | None:
        """Return the name of the latest version of a day's position history, if there is one."""
        return self._latest(day, f"glg_poshist_all_{day:%y%m%d}")

    def fetch(self, day: datetime.date, name: str, read: Callable[[Path], T]) -> T:
        """Download a file, return ``read(path)`` and delete the file.

        If ``read`` raises InputError the file is downloaded afresh, until the same bytes have failed twice.
        """
        if not re.fullmatch(_NAME, name):
            raise ValueError(f"{name!r} is not the name of an hour's photons or of a position history")
        self._files(day)  # settles which folder holds the years
        address = f"{self._url}{day:%Y/%m/%d}/current/{name}"
        self._scratch.mkdir(parents=True, exist_ok=True)
        failed: set[bytes] = set()
        while len(failed) < max(self._tries, 2):
            with tempfile.TemporaryDirectory(prefix="download-", dir=self._scratch) as folder:
                path = Path(folder, name)
                with path.open("w+b") as file:
                    self._client.save(address, file, FILE_LIMIT)
                try:
                    _check_sums(path)
                    return read(path)
                except InputError as error:
                    with path.open("rb") as saved:
                        digest = hashlib.file_digest(saved, "sha256").digest()
                    if digest in failed:
                        raise _unusable(address, path, error) from None
                    failed.add(digest)
        raise NetworkError(
            f"{address}: arrived damaged {len(failed)} times, each time differently. "
            "Check this machine's network and scratch disk, or try again later."
        )

    def _latest(self, day: datetime.date, stem: str) -> str | None:
        # Versions have two digits, so the last name is the latest, and the gzipped one if there are both.
        return max((name for name in self._files(day) if re.fullmatch(stem + _ENDING, name)), default=None)

    def _files(self, day: datetime.date) -> set[str]:
        from .download import NotFound

        while day not in self._days:
            try:
                self._days[day] = {n for n in self._list(f"{day:%Y/%m/%d}/current/") if re.fullmatch(_NAME, n)}
            except NotFound as error:
                try:
                    top = self._list("")
                except NotFound:
                    raise InputError(f"{self._url}: the server has no such folder. {_WANTED}") from None
                if "daily/" in top and not self._url.endswith("/daily/"):
                    self._url += "daily/"
                elif self._is_listed(day, top):
                    raise NetworkError(str(error)) from None
                else:
                    self._days[day] = set()
        return self._days[day]

    def _is_listed(self, day: datetime.date, top: set[str]) -> bool:
        """Say whether the folders above a day lead to it. ``top`` is what the highest of them holds."""
        years = [name for name in top if re.fullmatch(r"[0-9]{4}/", name)]
        if not years:
            raise InputError(f"{self._url}: holds no folders of years. {_WANTED}")
        year = f"{day:%Y}/" if f"{day:%Y}/" in years else max(years)
        months = self._list(year)
        # The trees of bursts and of triggers have years too.
        if any(name.startswith("bn") for name in months):
            raise InputError(f"{self._url}{year}: holds triggers, not months. {_WANTED}")
        return (
            year == f"{day:%Y}/"
            and f"{day:%m}/" in months
            and f"{day:%d}/" in self._list(f"{day:%Y/%m}/")
            and "current/" in self._list(f"{day:%Y/%m/%d}/")
        )

    def _list(self, folder: str) -> set[str]:
        """Return the last parts of the links in a folder's listing. Those of folders end in a slash."""
        from .download import Fault

        def names(page: str, address: str) -> set[str]:
            if not urlsplit(address).path.endswith(folder):
                raise Fault("the server redirected to another folder")
            links = list(re.finditer(r"""(?i)\bhref\s*=\s*["']?([^"'\s>]+)""", page))
            found = {link[1][link[1].rstrip("/").rfind("/") + 1 :] for link in links}
            titled = re.search(r"(?i)<(title|h1)>\s*(index of|directory listing for) ", page)
            if not titled and not any(re.fullmatch(_NAME, name) for name in found):
                raise Fault("the server sent a page that is not the listing of a folder")
            if not re.search(r"(?i)</(body|html)>", page[links[-1].end() if links else 0 :]):
                raise Fault("the listing is cut short")
            return found

        return self._client.page(self._url + folder, LISTING_LIMIT, names)


def _unusable(address: str, path: Path, error: InputError) -> InputError:
    cause = str(error).removeprefix(f"{path}: ").replace(str(path), address).removesuffix(" Copy it again.")
    return InputError(
        f"{address}: {cause} Two downloads gave the same bytes, so the fault is in the archive's copy. "
        f"Take that {'hour' if '_tte_' in path.name else 'day'} out with [workflow-gamma] segments."
    )


def _check_sums(path: Path) -> None:
    """Check those parts of an uncompressed FITS file that have a CHECKSUM card, which covers header and data.

    Such a part's 32-bit words add up to a multiple of 2^32 - 1, and so does a block of them read as one number.
    """
    with path.open("rb") as file:
        block = file.read(_FITS_BLOCK)
        while block.startswith((b"SIMPLE  =", b"XTENSION=")):
            total, in_header, stated = 0, True, False
            while block and (in_header or not block.startswith(b"XTENSION=")):
                if in_header:
                    keys = {block[start : start + 8] for start in range(0, len(block), 80)}
                    stated |= b"CHECKSUM" in keys
                    in_header = b"END     " not in keys
                total += int.from_bytes(block, "big")
                block = file.read(_FITS_BLOCK)
            if stated and total % 0xFFFFFFFF:
                raise InputError(f"{path}: does not match its FITS checksum.")
