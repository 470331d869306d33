"""Servers with quirks, which hedging and pings must not take for faults."""
import contextlib
import threading
import time

import dns.rcode
import pytest

from harness.client import answers_of, query, wait_until
from harness.proxy import NO_CACHE
from harness.upstream import ADDRESS, hold


def answer_after(seconds, asked):
    def answer():
        with contextlib.suppress(OSError):  # the test may be over
            asked.answer()
    threading.Timer(seconds, answer).start()


@pytest.mark.parametrize("others, first", [("closed", 0.15), ("refused", 0.15), ("ignored", 0.15),
                                           ("ignored", 0.18)])
def test_slow_name_at_a_server_that_allows_one_connection(hedging, upstream, others, first):
    """After 0.18 s, the slow name is answered just before the second connection's ping."""
    def serve(asked):
        if asked.connection is upstream.connections[0]:
            answer_after({"slow.first": first, "slow.net": 0.7}.get(asked.name, 0), asked)
        elif others != "ignored":
            asked.connection.close()
    upstream.handler = serve
    running = hedging()
    assert running.ask("slow.first").answer  # for a limit that a busy machine does not use up
    if others == "refused":
        upstream.stop_listening()
    assert running.ask("slow.net").answer
    wait_until(lambda: all(other.closed_at for other in upstream.connections[1:]))
    assert not running.events("upstream_down")
    assert all(other.queries[0].name.startswith("slow") for other in upstream.connections)


def test_slow_name_does_not_block_one_connection_after_another(hedging, upstream):
    released = threading.Event()
    upstream.handler = lambda asked: (asked.name == "slow.net" and released.wait(20),
                                      asked.answer())
    running = hedging(**NO_CACHE)
    assert running.ask().answer
    with running.udp() as client:
        client.send(query("slow.net"))
        start = time.monotonic()
        while time.monotonic() < start + 2:
            assert running.ask().answer
        copies, seconds = upstream.names().count("slow.net"), time.monotonic() - start
        released.set()
        assert client.receive().answer
    assert copies <= 2 + 2 * seconds


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
def test_server_that_ignores_the_root_is_asked_something_else(hedging, upstream, backup, scheme):
    upstream.handler = lambda asked: asked.name in (".", "slow.net") or asked.answer()
    running = hedging(getattr(upstream, scheme), backup.url, **NO_CACHE)
    assert running.ask().answer and running.ask("slow.net").answer
    running.wait_for("upstream_up")
    asked_before = len(upstream.probes)
    wait_until(lambda: running.ask("slow.net") and len(upstream.probes) >= asked_before + 2)
    assert {asked.name for asked in upstream.probes[asked_before:]} == {"id.server"}
    assert len(running.events("upstream_down")) == 1


def test_one_lost_probe_does_not_condemn_a_udp_server(hedging, upstream, backup):
    upstream.handler = lambda asked: (
        asked.name == "slow.net" or [asked] == upstream.probes or asked.answer())
    running = hedging(upstream.udp_url, backup.url)
    assert running.ask().answer and running.ask("slow.net").answer
    wait_until(lambda: len(upstream.probes) >= 2)
    assert not running.events("upstream_down")


def test_udp_server_that_has_become_slower_is_measured_anew(hedging, upstream, backup):
    running = hedging(upstream.udp_url, backup.url, **NO_CACHE)
    assert running.ask().answer
    upstream.handler = lambda asked: answer_after(0.4, asked)
    wait_until(lambda: answers_of(running.ask()) == [ADDRESS])


def test_full_connections_to_a_frozen_server_are_left_early(rig, upstream, backup):
    running = rig.start(timeout=60, log={"level": "debug"}, upstreams={
        "default": [{"url": upstream.url, "max_in_flight": 4}, backup.url]})
    assert running.ask().answer
    upstream.handler = hold
    with running.udp() as client:
        client.send(*(query(f"n{i}.net") for i in range(100)))
        assert all(client.receive().answer for _ in range(100))
    assert not running.events("upstream_closed", reason="silent")


@pytest.mark.parametrize("rcode", [dns.rcode.NOTIMP, dns.rcode.FORMERR])
def test_no_error_beats_an_answer_under_way(hedging, upstream, backup, rcode):
    upstream.handler = lambda asked: answer_after(0 if asked.is_probe else 0.6, asked)
    backup.handler = lambda asked: asked.answer(rcode=rcode)
    assert answers_of(hedging(upstream.url, backup.url).ask("slow.net")) == [ADDRESS]
