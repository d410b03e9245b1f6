"""Listing and downloading from the archive, against servers on the loopback address that fail in every known way."""

import datetime
import errno
import functools
import gzip
import http.server
import io
import random
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
from astropy.io import fits

from gwgbm_workflow.core.errors import InputError, NetworkError
from gwgbm_workflow.formats.files import read_bytes
from gwgbm_workflow.sources.gamma.photons import archive, download
from gwgbm_workflow.sources.gamma.photons.archive import Archive
from gwgbm_workflow.tool._common import reports_input_errors
from tests.archive_server import ALWAYS, serve

DAY = datetime.date(2017, 8, 17)
NAME = "glg_tte_n0_170817_12z_v01.fit.gz"
POSHIST = "glg_poshist_all_170817_v01.fit"
HOUR = {"n0": NAME, "b1": "glg_tte_b1_170817_12z_v00.fit"}
CONTENT = random.Random(1).randbytes(400_000)
PACKED = gzip.compress(CONTENT)
LOGIN = b'<html><head><title>Log in</title></head><body><a href="/help/">Help</a></body></html>'


class Clock:
    """Stands in for the time module. It moves only in sleep, and by ``tick`` whenever it is read."""

    def __init__(self):
        self.now, self.tick, self.sleeps = 0.0, 0.0, []

    def monotonic(self):
        self.now += self.tick
        return self.now

    time = monotonic

    def sleep(self, seconds):
        self.now += seconds
        self.sleeps.append(seconds)

    @property
    def pauses(self):
        return [seconds for seconds in self.sleeps if seconds >= 1]


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(download, "time", clock := Clock())
    return clock


@pytest.fixture
def current(tmp_path):
    (folder := tmp_path / "gbm/daily/2017/08/17/current").mkdir(parents=True)
    (folder / NAME).write_bytes(PACKED)
    others = "n0_170817_12z_v00.fit.gz n0_170817_12z_v01.fit n0_170817_12z_v02.fit.gz.part b1_170817_12z_v00.fit"
    others += " n1_170817_13z_v00.fit.gz n2_170816_12z_v00.fit.gz nc_170817_12z_v00.fit.gz"
    for name in POSHIST, "glg_poshist_all_170817_v00.fit", *(f"glg_tte_{end}" for end in others.split()):
        (folder / name).write_bytes(b"other")
    return folder


@pytest.fixture
def server(tmp_path, current):
    with serve(tmp_path / "gbm") as server:
        yield server


@pytest.fixture
def scratch(tmp_path):
    yield tmp_path / "scratch"
    assert not list(tmp_path.glob("scratch/*"))


@pytest.fixture
def daily(server, scratch):
    return Archive(server.url + "daily", scratch, 1000)


def unpack(path):
    return read_bytes(path, 10**6)


def flip(data, at=5000):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def ranges(server):
    return [request.headers.get("Range") for request in server.asked(NAME)]


@pytest.mark.parametrize("text", ["https://host.invalid/daily/", "http://127.0.0.1:8000", "http://[::1]/a%20b"])
def test_a_url_is_kept_as_given(text):
    assert archive.url(text) == text


@pytest.mark.parametrize(
    "text",
    [
        "",
        "/daily",
        "ftp://h/",
        "file:///daily",
        "http://",
        "http://u:p@h/",
        "http://h:x/",
        "http://h/a b",
        "http://h?a",
    ],
)
def test_a_bad_url_is_refused(text):
    with pytest.raises(ValueError, match=r"^must"):
        archive.url(text)


def test_importing_loads_no_network_library():
    code = f"import sys, {archive.__name__}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"http.client", "urllib.request", "ssl"} & set(loaded)


def test_one_listing_gives_the_latest_versions(daily, server):
    assert daily.photon_files(DAY, 12) == HOUR
    assert daily.photon_files(DAY, 11) == {}
    assert daily.position_history(DAY) == POSHIST
    assert len(server.requests) == 1


@pytest.mark.parametrize("folder", ["", "daily", "daily/"])
def test_the_url_names_the_daily_folder_or_its_parent(server, scratch, folder):
    assert Archive(server.url + folder, scratch, 1000).fetch(DAY, NAME, unpack) == CONTENT


def test_pythons_own_server_will_do(tmp_path, current, scratch):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "gbm/daily")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as plain:
        threading.Thread(target=plain.serve_forever, args=(0.005,), daemon=True).start()
        try:
            daily = Archive(f"http://127.0.0.1:{plain.server_port}", scratch, 1000)
            assert daily.photon_files(DAY, 12) == HOUR
            assert daily.photon_files(DAY.replace(day=18), 12) == {}
            assert daily.fetch(DAY, NAME, unpack) == CONTENT
        finally:
            plain.shutdown()


@pytest.mark.parametrize("day", ["2017-08-18", "2017-08-19", "2017-08-20", "2017-09-17", "2018-08-17"])
def test_an_absent_or_empty_day_has_no_files(daily, server, day):
    (server.folder / "daily/2017/08/19").mkdir()
    (server.folder / "daily/2017/08/20/current").mkdir(parents=True)
    assert daily.photon_files(datetime.date.fromisoformat(day), 12) == {}
    assert daily.position_history(datetime.date.fromisoformat(day)) is None
    assert len(server.asked("current/")) == 1


@pytest.mark.parametrize(
    ("folder", "words"), [("dayly", "no such folder"), ("daily/2017", "no folders of years"), ("bursts", "not months")]
)
def test_a_wrong_url_is_bad_input(server, scratch, folder, words):
    (server.folder / "bursts/2017/bn170817529").mkdir(parents=True)
    with pytest.raises(InputError, match=f"{words}.*archive-url"):
        Archive(server.url + folder, scratch, 1000).photon_files(DAY, 12)


@pytest.mark.parametrize(
    ("fault", "words", "requests"),
    [
        ({"status": 500}, "500", 5),
        ({"status": 429}, "429", 5),
        ({"status": 403}, "403 Forbidden", 1),
        ({"status": 404}, "404", 1),
        ({"status": 204}, "204", 1),
        ({"status": 206}, "another part", 5),
        ({"cut": 400}, "ended after 400 of", 5),
        ({"cut": 400, "headers": {"Content-Length": None}}, "cut short", 5),
        ({"body": lambda page: page[:100]}, "cut short", 5),
        ({"headers": {"Content-Length": None, "Transfer-Encoding": "chunked"}}, "connection failed", 5),
        ({"body": LOGIN}, "not the listing", 5),
        ({"body": b""}, "not the listing", 5),
        ({"status": 302, "headers": {"Location": "/daily/"}}, "another folder", 5),
        ({"status": 302, "headers": {"Location": "."}}, "redirected more than", 30),
    ],
)
def test_a_fault_never_looks_like_a_missing_hour(daily, server, fault, words, requests):
    server.fail("current/$", times=requests, **fault)
    with pytest.raises(NetworkError, match=f"^{server.url}daily/2017/08/17/current/: .*{words}"):
        daily.photon_files(DAY, 12)
    assert daily.photon_files(DAY, 12) == HOUR


def test_a_day_is_not_absent_while_the_folders_above_it_fail(daily, server):
    server.fail("2017/08/$", status=503, times=ALWAYS)
    with pytest.raises(NetworkError, match="503"):
        daily.photon_files(DAY.replace(day=18), 12)


def test_a_refused_connection_is_retried_with_growing_pauses(scratch, clock):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(NetworkError, match=r"refused \(5 tries\)"):
            Archive(f"http://127.0.0.1:{deaf.getsockname()[1]}", scratch, 1000).position_history(DAY)
    assert clock.pauses == [5, 10, 20, 40]


@pytest.mark.parametrize(
    ("asked", "pause"), [("42", 42), ("86400", 300), ("soon", 5), ("Thu, 01 Jan 1970 00:01:00 GMT", 60)]
)
def test_retry_after_is_honoured_within_a_bound(daily, server, clock, asked, pause):
    server.fail("current/$", status=503, headers={"Retry-After": asked})
    assert daily.photon_files(DAY, 12) == HOUR
    assert clock.pauses == [pause]


def test_a_file_is_lent_under_its_own_name(daily, scratch):
    path = daily.fetch(DAY, NAME, lambda path: path)
    assert path.name == NAME and path.is_relative_to(scratch) and not path.exists()
    with pytest.raises(ZeroDivisionError):
        daily.fetch(DAY, NAME, lambda path: 1 / 0)
    with pytest.raises(ValueError, match="is not the name"):
        daily.fetch(DAY, f"../{NAME}", unpack)


def test_the_rate_is_limited(server, scratch, clock):
    daily = Archive(server.url + "daily", scratch, 0.1)
    daily.position_history(DAY)
    clock.now = 1000  # idle time earns no burst
    daily.fetch(DAY, NAME, unpack)
    assert clock.now - 1000 == pytest.approx(len(PACKED) / 1e5)


@pytest.mark.parametrize("headers", [{}, {"ETag": None}, {"ETag": 'W/"weak"'}])
def test_broken_transfers_are_resumed_and_progress_does_not_count(server, scratch, headers):
    server.fail(NAME, cut=70_000, times=ALWAYS, headers=headers)
    assert Archive(server.url + "daily", scratch, 1000, tries=2).fetch(DAY, NAME, unpack) == CONTENT
    assert ranges(server) == [None, *(f"bytes={70_000 * n}-" for n in range(1, 6))]
    assert server.requests[-1].headers["If-Range"].endswith("GMT" if headers else '"')


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({}, {"ignore_range": True}, [None, "bytes=9000-"]),
        ({"body": flip}, {}, [None, "bytes=9000-"]),
        ({"headers": {"ETag": None, "Last-Modified": None}}, {}, [None, None]),
        ({}, {"headers": {"Content-Range": f"bytes 0-99/{len(PACKED)}"}}, [None, "bytes=9000-", None]),
        ({}, {"headers": {"ETag": '"other"'}}, [None, "bytes=9000-", None]),
        ({}, {"status": 416}, [None, "bytes=9000-", None]),
        ({}, {"status": 502}, [None, "bytes=9000-", "bytes=9000-"]),
    ],
)
def test_only_the_rest_of_the_same_file_is_appended(daily, server, first, second, expected):
    server.fail(NAME, cut=9000, **first)
    server.fail(NAME, **second)
    assert daily.fetch(DAY, NAME, lambda path: path.read_bytes()) == PACKED
    assert ranges(server) == expected


def test_a_silent_server_times_out(daily, server, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_S", 0.2)
    server.fail(NAME, cut=9000, stall=True)
    assert daily.fetch(DAY, NAME, unpack) == CONTENT


def test_a_trickle_times_out(daily, clock):
    clock.tick = 1000
    with pytest.raises(NetworkError, match="slower than"):
        daily.position_history(DAY)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"cut": 100_000, "ignore_range": True}, "ended after 100000"),
        ({"cut": 1}, "ended after 5 of"),
        ({"body": LOGIN}, "web page"),
        ({"body": b""}, "or nothing"),
        ({"status": 404}, "404"),
    ],
)
def test_a_file_that_never_arrives_is_not_called_damaged(daily, server, fault, words):
    server.fail(NAME, times=ALWAYS, **fault)
    with pytest.raises(NetworkError, match=f"{NAME}: .*{words}"):
        daily.fetch(DAY, NAME, unpack)


def test_a_file_damaged_on_the_way_is_downloaded_afresh(daily, server):
    server.fail(NAME, body=flip)
    assert daily.fetch(DAY, NAME, unpack) == CONTENT
    assert ranges(server) == [None, None]


def test_a_file_damaged_in_the_archive_is_bad_input(daily, server, current, scratch):
    (current / NAME).write_bytes(flip(PACKED))
    with pytest.raises(InputError, match=rf"^{server.url}\S+{NAME}: its gzip .* hour out with \[workflow-gamma") as e:
        daily.fetch(DAY, NAME, unpack)
    assert str(scratch) not in str(e.value) and "Copy it again" not in str(e.value)
    assert len(server.asked(NAME)) == 2


def test_damage_that_differs_each_time_is_the_networks(daily, server):
    for at in range(5000, 5005):
        server.fail(NAME, body=functools.partial(flip, at=at))
    with pytest.raises(NetworkError, match="damaged 5 times"):
        daily.fetch(DAY, NAME, unpack)


@pytest.mark.parametrize("at", [50, 2880 + 50, 2 * 2880 + 50, -3000])
def test_fits_checksums_are_checked_where_present(daily, current, at):
    def write(checksum, change):
        tables = [fits.BinTableHDU(np.rec.fromarrays([np.arange(1000.0)], names="TIME")) for _ in range(2)]
        fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(file := io.BytesIO(), checksum=checksum)
        (current / POSHIST).write_bytes(change(file.getvalue()))

    for checksum, change in (True, bytes), (False, functools.partial(flip, at=at)):
        write(checksum, change)
        assert daily.fetch(DAY, POSHIST, unpack)
    write(True, functools.partial(flip, at=at))
    with pytest.raises(InputError, match=r"FITS checksum.* that day out"):
        daily.fetch(DAY, POSHIST, unpack)


@pytest.mark.parametrize("limit", ["FILE_LIMIT", "LISTING_LIMIT"])
@pytest.mark.parametrize("headers", [{}, {"Content-Length": None}])
def test_sizes_are_limited(daily, server, monkeypatch, limit, headers):
    monkeypatch.setattr(archive, limit, 500)
    server.fail("", times=ALWAYS, headers=headers)
    with pytest.raises(InputError, match="larger than the limit"):
        daily.fetch(DAY, NAME, unpack)


def test_a_full_disk_is_not_blamed_on_the_network(server):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "full")

    with pytest.raises(OSError) as error:
        download.Client(server.url, 1000, 5).save(server.url, Full(), 10**6)
    assert error.value.errno == errno.ENOSPC


def test_redirects_are_followed_on_the_same_server_only(daily, server):
    (server.folder / "moved").symlink_to("daily")
    path = f"moved/2017/08/17/current/{NAME}"
    server.fail(f"daily.*{NAME}", status=301, headers={"Location": f"/{path}"})
    assert daily.fetch(DAY, NAME, unpack) == CONTENT
    with serve(server.folder) as other:
        server.fail(NAME, status=302, headers={"Location": other.url + path})
        with pytest.raises(NetworkError, match="another server"):
            daily.fetch(DAY, NAME, unpack)
    assert not other.requests


def test_which_redirects_stay_on_a_server():
    assert download.may_follow("http://h/a", "https://H/b") and download.may_follow("https://h/a", "https://h:443/b")
    for target in "http://h/", "https://g/", "https://h:8443/", "https://u@h/", "ftp://h/":
        assert not download.may_follow("https://h/", target)


def test_a_proxy_is_not_used_for_the_loopback_address(server, scratch, monkeypatch):
    with serve(server.folder) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        assert Archive(server.url + "daily", scratch, 1000).photon_files(DAY, 12) == HOUR
    assert not proxy.requests


def test_a_tool_reports_a_network_fault_with_the_status_that_is_retried(daily, server, capsys):
    server.fail("", status=503, times=ALWAYS)
    with pytest.raises(SystemExit) as stop:
        reports_input_errors(lambda argv: daily.position_history(DAY))()
    assert stop.value.code == 1
    assert capsys.readouterr().err.endswith("or try again later.\n")
