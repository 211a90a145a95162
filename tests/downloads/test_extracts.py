"""Downloading an extract from a server that misbehaves."""

import logging
import shutil
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from geofabrik import checksum, dated, downloads, extract_of, latest, publish, sending

from geopmed.base.cache import refreshing
from geopmed.downloads import extracts, service
from geopmed.downloads.extracts import extracts_folder, fetch_extract, listed_extracts
from geopmed.errors import GeopmedError, ServiceError
from geopmed.readers.pbf.blocks import is_intact

TODAY, TOMORROW = (np.random.default_rng(seed).bytes(100_000) for seed in (1, 2))
pytestmark = pytest.mark.usefixtures("waits")


@pytest.fixture(autouse=True)
def published(server):
    publish(server, TODAY)


def fetched():
    return fetch_extract(listed_extracts()[0], is_intact).path.read_bytes()


def whole_files():
    return [path.read_bytes() for path in extracts_folder().glob("*.pbf")]


def dropping(content, after=40_000):
    return sending(content, lambda body: body[:after])


def stalling(body):
    yield body[:40_000]
    threading.Event().wait(1)


def test_the_file_its_date_and_its_size_are_told_first_and_it_is_fetched_once(server, caplog):
    caplog.set_level(logging.INFO, "geopmed")
    assert fetched() == fetched() == TODAY
    assert [each.path for each in server.requests] == ["/index-v1.json", latest(), dated(), f"{dated()}.md5"]
    assert caplog.messages[1] == "Downloading the extract nordeste-250401.osm.pbf of 2025-04-01 from 127.0.0.1: 100 kB."
    assert "Downloading nordeste: 100 kB of 100 kB" in caplog.messages
    assert "of 2025-04-01 is in the cache" in caplog.messages[-1]


def test_a_dropped_connection_resumes_from_the_dated_address(server):
    server.replies[dated()] = [dropping(TODAY)]
    assert fetched() == TODAY
    assert [start for _, start in downloads(server)] == [None, None, "bytes=40000-", "bytes=80000-"]  # it looks first
    assert not any(each.headers["Range"] for each in server.requests if each.path == latest())


def test_a_server_with_no_ranges_and_no_redirect_starts_again(server):
    length = "Content-Length", len(TODAY)
    server.replies[latest()] = [(200, TODAY[:40_000], length), (200, TODAY, length)]
    assert fetched() == TODAY


def test_a_stall_is_given_up_and_resumed(server, monkeypatch):
    monkeypatch.setattr(extracts, "SILENT_SECONDS", 0.3)
    server.replies[dated()].insert(0, sending(TODAY, stalling))
    assert fetched() == TODAY and downloads(server)[-1][1] == "bytes=40000-"


def test_a_trickle_ends_in_an_error_and_the_next_run_goes_on_from_there(server, monkeypatch):
    def trickle(body):
        for at in range(100):
            yield body[at : at + 1]
            threading.Event().wait(0.02)

    monkeypatch.setattr(service, "IN_SECONDS", 0.1)
    server.replies[dated()] = [sending(TODAY, trickle)]
    with pytest.raises(ServiceError, match="too slowly, after 3 attempt"):
        fetched()
    assert not whole_files()
    monkeypatch.setattr(service, "IN_SECONDS", 30)
    server.replies[dated()] = [sending(TODAY)]
    assert fetched() == TODAY and downloads(server)[-1][1]


@pytest.mark.parametrize("how", ["another address", "the old one is gone", "in place", "in place, unannounced"])
def test_a_file_that_changes_halfway_is_never_a_mix_of_two(server, how):
    def change(request):
        publish(server, TOMORROW, day="250402")
        if how == "the old one is gone":
            server.replies[dated()] = [(404, "")]
        elif how.startswith("in place"):
            server.replies[latest()] = [(302, "", ("Location", dated()))]
            later = {"modified": "Wed, 02 Apr 2025 23:00:00 GMT"} if how == "in place" else {}
            server.replies[dated()] = [sending(TOMORROW, **later)]
            server.replies[f"{dated()}.md5"] = [checksum(TOMORROW)]
        return dropping(TODAY)(request)

    server.replies[dated()] = [dropping(TODAY, 20_000), dropping(TODAY, 20_000), change, sending(TODAY)]
    assert fetched() == (TODAY if how == "another address" else TOMORROW)
    assert len(whole_files()) == 1 and not list(extracts_folder().glob("*.part"))


def test_yesterday_s_half_is_not_joined_to_today_s(server):
    server.replies[dated()] = [dropping(TODAY), "drop"]
    with pytest.raises(ServiceError, match="dropped the connection"):
        fetched()
    publish(server, TOMORROW, day="250402")
    assert fetched() == TOMORROW and downloads(server)[-1] == ("nordeste-250402.osm.pbf", None)
    assert not list(extracts_folder().glob("*.part"))


def test_a_wrong_checksum_keeps_nothing_and_costs_one_download(server):
    server.replies[f"{dated()}.md5"] = [checksum(TOMORROW)]
    with pytest.raises(ServiceError, match="does not match its checksum"):
        fetched()
    assert len(downloads(server)) == 1 and not any(path.stat().st_size > 100 for path in extracts_folder().iterdir())


@pytest.mark.parametrize("beside_latest", [checksum(TOMORROW), (404, ""), (200, "<html>Sign in</html>")])
@pytest.mark.parametrize("how", ["its own checksum", "no checksum", "damaged"])
def test_a_file_is_not_held_to_another_files_checksum(server, beside_latest, how):
    content = publish(server, extract_of())
    server.replies[f"{latest()}.md5"] = [beside_latest]
    if how in ("no checksum", "damaged"):
        del server.replies[f"{dated()}.md5"]
    if how == "damaged":
        server.replies[dated()] = [sending(content[:-20] + bytes(20))]
        with pytest.raises(ServiceError, match="has no checksum and is damaged"):
            fetched()
    assert (whole_files() == [] if how == "damaged" else fetched() == content) and len(downloads(server)) == 1


@pytest.mark.parametrize(
    ("address", "reply", "message", "tries"),
    [
        (latest(), (404, ""), "has no .*nordeste-latest.osm.pbf.*404.*--network", 1),
        (latest(), (429, ""), "429.*after 3 attempt", 3),
        (latest(), (429, "", ("Retry-After", "86400")), "429.*after 1 attempt", 1),
        (latest(), (403, ""), "403", 1),
        (latest(), (302, "", ("Location", latest())), "redirects without end", 5),
        ("/index-v1.json", (200, "<html>Sign in</html>"), "not JSON", 1),
        ("/index-v1.json", {"features": [None, {"geometry": 3}]}, "holds no extract", 1),
    ],
)
def test_a_refusal_is_a_clear_error_after_few_requests(server, waits, address, reply, message, tries):
    server.replies[address] = [reply]
    with pytest.raises(ServiceError, match=message):
        fetched()
    assert sum(each.path == address for each in server.requests) == tries and sum(waits) <= 60 and not whole_files()


def test_too_many_requests_are_waited_out(server, waits):
    server.replies[latest()].insert(0, (429, "", ("Retry-After", "45")))
    assert fetched() == TODAY and sum(waits) == 45


def test_a_full_disk_is_told_before_the_download(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5_000_000))
    with pytest.raises(GeopmedError, match="needs 100 MB of disk space, and 5 MB is free.*GEOPMED_CACHE_DIR"):
        fetched()
    assert not list(extracts_folder().glob("*.p*"))


def test_a_refresh_replaces_the_file_and_one_that_fails_keeps_it(server):
    fetched()
    publish(server, TOMORROW, day="250402")
    server.replies[dated(day="250402")].insert(0, (403, ""))
    with refreshing(True), pytest.raises(ServiceError):
        fetched()
    assert fetched() == TODAY
    with refreshing(True):
        assert fetched() == fetched() == TOMORROW
    assert whole_files() == [TOMORROW] and len(downloads(server)) == 3


def test_two_runs_at_once_download_once(server):
    is_waiting = threading.Event()

    def held_up(body):
        yield body[:40_000]
        is_waiting.wait(60)
        yield body[40_000:]

    def watch(run):
        for line in run.stdout:
            if "Waiting for another run" in line:
                is_waiting.set()

    server.replies[dated()] = [sending(TODAY, held_up)]
    program = (
        "import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout);"
        "from geopmed.downloads import extracts;"
        "extracts.fetch_extract(extracts.listed_extracts()[0], bool)"
    )
    runs = [subprocess.Popen([sys.executable, "-uc", program], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    for run in runs:
        threading.Thread(target=watch, args=[run]).start()
    assert [run.wait(120) for run in runs] == [0, 0]
    assert is_waiting.is_set() and len(downloads(server)) == 1 and whole_files() == [TODAY]
