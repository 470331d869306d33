"""Groups: failing over, backing off, recovering; and forwarding loops."""
import contextlib
import socket
import subprocess
import threading
import time

import dns.rcode
import dns.update
import pytest

from harness.client import answers_of, extended_errors, query, wait_until
from harness.ports import free_port
from harness.proxy import BINARY, NO_CACHE, NO_HEDGING, with_and_without_hedging
from harness.upstream import BACKUP, Asked, hold, truncate


def source(running):
    return running.ask().answer[0][0].address


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
@pytest.mark.parametrize("fault", ["stopped", "frozen"])
def test_backup_is_used_only_while_the_primary_is_down(proxy, upstream, backup, scheme, fault):
    url = getattr(upstream, scheme)
    running = proxy(url, backup.url, timeout=2, **NO_CACHE, **NO_HEDGING)
    assert source(running) != BACKUP and not backup.queries
    if fault == "stopped":
        upstream.stop()
    else:
        upstream.handler = hold
    assert source(running) == BACKUP
    running.wait_for("upstream_down", upstream=url)

    upstream.handler = Asked.answer
    if fault == "stopped":
        upstream.start()
    wait_until(lambda: source(running) and running.events("upstream_up", upstream=url))
    running.counters()
    asked_of_backup = len(backup.queries)
    assert all(source(running) != BACKUP for _ in range(5))
    assert len(backup.queries) == asked_of_backup


def test_probes_of_a_dead_server_back_off_to_a_cap(proxy, upstream, backup):
    """Once at the cap, ten minutes down are no different from ten seconds."""
    tested_at = []

    def hang_up(asked):
        if asked.is_probe and asked.message.options:
            tested_at.append(time.monotonic())
        asked.connection.close()
    upstream.handler = hang_up
    running = proxy(upstream.url, backup.url, **NO_CACHE)
    wait_until(lambda: source(running) == BACKUP and len(tested_at) >= 7, timeout=20)
    assert tested_at[6] - tested_at[5] > 2.5
    upstream.handler = Asked.answer
    wait_until(lambda: source(running) != BACKUP, "the primary's return", timeout=5)


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
@pytest.mark.parametrize("mishap", ["slow", "hangs up"])
def test_one_name_does_not_mark_a_server_down(proxy, upstream, backup, scheme, mishap):
    def handle(asked):
        if asked.name != "odd.net":
            asked.answer()
        elif mishap == "hangs up" and asked.connection:
            asked.connection.close()
    upstream.handler = handle
    running = proxy(getattr(upstream, scheme), backup.url, timeout=2, **NO_HEDGING)
    running.ask("odd.net")
    wait_until(lambda: upstream.probes)
    assert source(running) != BACKUP and not running.events("upstream_down")
    assert set(backup.names()) <= {"odd.net"}


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
@with_and_without_hedging
def test_queries_that_wait_for_room_fail_over(proxy, upstream, backup, scheme, hedge):
    upstream.handler = hold
    primary = {"url": getattr(upstream, scheme), "max_in_flight": 4, "max_connections": 1}
    with proxy(primary, backup.url, **hedge).udp() as client:
        client.send(*(query(f"n{i}.net") for i in range(40)))
        assert [answers_of(client.receive()) for _ in range(40)] == [[BACKUP]] * 40


def test_server_that_is_down_sees_no_clients_query(proxy, upstream, backup):
    upstream.handler = hold
    running = proxy(upstream.url, backup.url, timeout=1, **NO_CACHE)
    assert source(running) == BACKUP
    running.wait_for("upstream_down")
    probes = len(upstream.probes)
    wait_until(lambda: running.ask("later.net").answer and len(upstream.probes) > probes + 3)
    assert "later.net" not in upstream.names()


def test_update_that_may_have_arrived_is_not_sent_again(proxy, upstream, backup):
    upstream.handler = lambda asked: asked.answer() if asked.is_probe else asked.connection.close()
    reply = proxy(upstream.url, backup.url).ask(dns.update.UpdateMessage("example.net"))
    assert (reply.rcode(), len(upstream.queries), backup.queries) == (dns.rcode.SERVFAIL, 1, [])


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
def test_update_that_cannot_have_arrived_fails_over(proxy, upstream, make_upstream, scheme):
    upstream.stop()
    backup = make_upstream(lambda asked: asked.answer(address=None))
    reply = proxy(getattr(upstream, scheme), backup.url).ask(dns.update.UpdateMessage("a.net"))
    assert (reply.rcode(), len(backup.queries)) == (dns.rcode.NOERROR, 1)


def test_known_failure_is_servfail_at_once_and_recovers(proxy, upstream, backup):
    upstream.stop()
    backup.stop()
    running = proxy(upstream.url, backup.udp_url, timeout=60)
    for _ in range(20):
        reply = running.ask(query())
        assert (reply.rcode(), extended_errors(reply)) == (dns.rcode.SERVFAIL, [23])
    backup.start()
    wait_until(lambda: running.ask().answer, "an answer", timeout=5)
    assert len(running.events("upstream_down")) == 2


def test_server_that_hangs_up_on_everything_is_given_up(proxy, upstream):
    upstream.handler = lambda asked: asked.connection.close()
    assert proxy(timeout=60, **NO_HEDGING).ask().rcode() == dns.rcode.SERVFAIL
    assert len(upstream.queries) == 3


def test_loop_through_another_forwarder_ends(proxy):
    port = free_port()
    second = proxy(f"127.0.0.1:{port}", timeout=0.5)
    first = proxy(f"127.0.0.1:{second.port}", port=port, timeout=0.5)
    assert first.ask().rcode() == dns.rcode.SERVFAIL
    assert first.ask(dns.update.UpdateMessage("example.net")).rcode() == dns.rcode.SERVFAIL
    assert first.ask(query("example.net", "AXFR"), "tcp").rcode() == dns.rcode.SERVFAIL
    wait_until(lambda: first.counters()["queries"] == first.counters()["queries"] < 200)


@pytest.mark.parametrize("url", ["127.0.0.1:5300", "tcp://dns.example.net"])
def test_upstream_that_would_need_the_proxy_itself_is_refused(url):
    result = subprocess.run([BINARY, "check", "--listen", "127.0.0.1:5300", "--upstream", url],
                            capture_output=True, text=True, timeout=10)
    assert result.returncode == 1 and url in result.stderr


@contextlib.contextmanager
def syns_dropped(port):
    """A loopback listener whose accept queue is full."""
    with socket.create_server(("127.0.0.1", port), backlog=0), \
            socket.create_connection(("127.0.0.1", port)):
        yield


@pytest.mark.parametrize("root", ["ignored", "late", "no question"])
def test_primary_that_is_bad_only_at_root_ns_returns(proxy, upstream, backup, root):
    def handle(asked):
        if asked.name != ".":
            asked.answer()
        elif root == "late":
            threading.Timer(0.35, asked.answer).start()
        elif root == "no question":
            asked.send(asked.wire[:2] + b"\x81\x80" + bytes(8))
    upstream.handler = handle
    running = proxy(upstream.url, backup.url, timeout=1, **NO_CACHE, **NO_HEDGING)
    assert answers_of(running.ask()) != [BACKUP]
    upstream.stop()
    assert answers_of(running.ask()) == [BACKUP]
    upstream.start()
    wait_until(lambda: source(running) != BACKUP, "the primary's return", timeout=7)


@with_and_without_hedging
def test_slow_name_at_a_server_that_ignores_root_ns(proxy, upstream, backup, hedge):
    upstream.handler = lambda asked: asked.name in (".", "slow.net") or asked.answer()
    running = proxy(upstream.url, backup.url, timeout=1, **NO_CACHE, **hedge)
    running.ask("slow.net")
    wait_until(lambda: source(running) != BACKUP, "the primary's return", timeout=7)


@with_and_without_hedging
def test_truncated_and_tcp_filtered_fails_over(proxy, make_upstream, backup, hedge):
    primary = make_upstream(lambda asked: asked.answer() if asked.is_probe else truncate(asked),
                            tcp=False)
    with syns_dropped(primary.port):
        assert answers_of(proxy(primary.udp_url, backup.url, timeout=2, **hedge).ask()) == [BACKUP]


def test_update_behind_an_unanswered_syn_fails_over(proxy, make_upstream):
    primary = make_upstream(tcp=False, udp=False)
    second = make_upstream(lambda asked: asked.answer(address=None))
    with syns_dropped(primary.port):
        reply = proxy(primary.url, second.url, timeout=2).ask(dns.update.UpdateMessage("a.net"))
    assert reply.rcode() == dns.rcode.NOERROR


@with_and_without_hedging
def test_malformed_udp_response_goes_to_the_next_server(proxy, upstream, backup, hedge):
    upstream.handler = lambda asked: (
        asked.answer() if asked.is_probe else asked.send(asked.response().to_wire()[:-2]))
    assert answers_of(proxy(upstream.udp_url, backup.url, timeout=2, **hedge).ask()) == [BACKUP]


@with_and_without_hedging
def test_backup_gets_three_drops_too(proxy, upstream, backup, hedge):
    upstream.handler = lambda asked: asked.answer() if asked.is_probe else asked.connection.close()
    backup.handler = lambda asked: (
        asked.connection.close() if asked is backup.queries[0] else asked.answer())
    assert proxy(upstream.url, backup.url, **hedge).ask().answer


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
@with_and_without_hedging
def test_primary_that_answers_only_probes_does_not_strand_queries(
        proxy, upstream, backup, scheme, hedge):
    upstream.handler = lambda asked: asked.is_probe and asked.answer()
    assert source(proxy(getattr(upstream, scheme), backup.url, timeout=2, **hedge)) == BACKUP
