"""Servers at a real distance, handshakes included: no timer may take that for a fault."""
import shutil
import subprocess
import threading

import pytest

from harness.client import answers_of, query, wait_until
from harness.netns import PATH
from harness.proxy import NO_CACHE
from harness.tls import VERSIONS
from harness.upstream import ADDRESS, BACKUP

SATELLITE = 0.7


@pytest.fixture
def far(far_path, tls, make_upstream):
    """far(scheme, round_trip) gives a scripted server, and its entry for a policy."""
    def start(scheme, round_trip, **options):
        server = tls.upstream(**options) if scheme == "tls" else make_upstream()
        far_path.delay(server, round_trip)
        return server, {"url": server.udp_url if scheme == "udp" else server.url,
                        **(tls.trust if scheme == "tls" else {})}
    return start


@pytest.mark.parametrize("scheme, options", [
    ("udp", {}), ("tcp", {}), *(("tls", {"version": version}) for version in VERSIONS)],
    ids=["udp", "tcp", "tls 1.2", "tls 1.3"])
def test_cold_query_is_sent_once_on_one_connection(far, proxy, scheme, options):
    server, entry = far(scheme, SATELLITE, **options)
    running = proxy(entry)
    assert running.ask().answer and running.ask("second.net").answer
    counters = running.stop()
    assert server.names() == ["www.example", "second.net"]
    assert (counters["upstream_connections"], counters["upstream_retries"]) == (scheme != "udp", 0)
    assert not running.events("upstream_down")


def test_cold_qrp_query_is_sent_once(far_path, serve, proxy):
    server = serve()
    far_path.delay(server.url, SATELLITE)
    running = proxy(server.url)
    assert running.ask().answer
    counters = running.stop()
    assert (counters["upstream_queries"], counters["upstream_retries"]) == (1, 0)
    assert counters["upstream_probes"] == 0


@pytest.mark.parametrize("scheme, timeout", [("udp", 4), ("tcp", 4), ("tls", 4), ("tcp", 2)])
def test_primary_that_was_never_reached_comes_back(far, proxy, scheme, timeout):
    server, entry = far(scheme, SATELLITE)
    backup, backup_entry = far(scheme, 0)
    backup.handler = lambda asked: asked.answer(address=BACKUP)
    server.stop()
    running = proxy(entry, backup_entry, timeout=timeout, **NO_CACHE)
    assert answers_of(running.ask()) == [BACKUP]
    running.wait_for("upstream_down")
    server.start(udp=scheme == "udp")
    running.wait_for("upstream_up")
    wait_until(lambda: answers_of(running.ask()) == [ADDRESS], "the primary's answer")
    assert len(running.events("upstream_down")) == 1


@pytest.mark.parametrize("scheme, round_trip", [("tcp", 0.3), ("tls", 0.3), ("tcp", 0.1)])
def test_slow_names_cause_no_copy_and_no_second_connection(far, proxy, scheme, round_trip):
    server, entry = far(scheme, round_trip)
    server.handler = lambda asked: (threading.Timer(1.5, asked.answer).start()
                                    if asked.name.startswith("slow") else asked.answer())
    names = [f"{'quick' if i % 5 else 'slow'}.n{i}.net" for i in range(460)]
    running = proxy(entry)
    with running.udp() as client:
        for start in range(0, len(names), 92):
            client.send(*map(query, names[start:start + 92]))
            assert all(client.receive().answer for _ in range(60))
        assert all(client.receive().answer for _ in range(len(names) - 5 * 60))
    assert sorted(server.names()) == sorted(names)
    assert len(server.connections) == 1


@pytest.mark.parametrize("scheme", ["udp", "tcp", "tls"])
def test_path_that_grows_long_is_followed(far, far_path, proxy, scheme):
    server, entry = far(scheme, 0)
    running = proxy(entry)
    assert running.ask().answer
    far_path.delay(server, SATELLITE)
    assert all(running.ask(f"n{i}.net").answer for i in range(7))
    assert server.names().count("n6.net") == 1


def test_dropped_query_is_sent_again_on_its_connection(far, proxy):
    server, entry = far("tcp", 0.1)
    server.handler = lambda asked: asked is server.queries[0] or asked.answer()
    assert proxy(entry).ask().answer
    assert (len(server.queries), len(server.connections)) == (2, 1)


def test_flow_that_died_while_idle_is_replaced_in_time(far, proxy):
    server, entry = far("tcp", SATELLITE)
    running = proxy(entry)
    assert running.ask().answer
    port = server.queries[0].peer[1]
    # In this module's own namespace.
    subprocess.run([shutil.which("ip", path=PATH), "-batch", "-"], text=True, check=True,
                   input=f"rule add priority 0 iif far sport {port} blackhole")
    assert running.ask("later.net").answer
    assert not running.events("upstream_down")


def test_idle_time_follows_the_cost_of_a_new_connection(far, proxy, upstream):
    distant, entry = far("tcp", 0.04)
    limited, limited_entry = far("tcp", 0.04)
    for servers in entry, {**limited_entry, "idle_timeout": 1}, upstream.url:
        assert proxy(servers).ask().answer
    wait_until(lambda: limited.connections[0].closed_at, "the policy's time")
    wait_until(lambda: upstream.connections[0].closed_at, "the near server's close", timeout=40)
    assert distant.connections[0].closed_at is None


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
def test_far_bootstrap_server_is_asked_once(far_path, proxy, upstream, make_upstream, scheme):
    bootstrap = make_upstream(lambda asked: asked.answer(address="127.0.0.1"))
    for server in bootstrap, upstream:
        far_path.delay(server, 0.7)
    running = proxy(f"tcp://dns.example.net:{upstream.port}", bootstrap=getattr(bootstrap, scheme))
    assert running.ask().answer
    assert len(bootstrap.queries) == 2  # for A and for AAAA
    assert (len(upstream.queries), len(upstream.connections)) == (1, 1)
