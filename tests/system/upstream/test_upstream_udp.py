"""udp:// upstreams and udp_fallback."""
import time

import dns.flags
import dns.rcode
import dns.update
import pytest

from harness.client import (KEEPALIVE, extended_errors, keepalive_option, option_codes, query,
                            wait_until)
from harness.proxy import NO_CACHE, NO_HEDGING, with_and_without_hedging
from harness.upstream import Asked, hold, truncate


def truncate_udp(asked):
    response = asked.response(address=asked.transport == "tcp" and "192.0.2.9")
    if asked.transport == "udp":
        response.flags |= dns.flags.TC
    asked.send(response)


def test_ports_and_ids_are_random(proxy, upstream):
    running = proxy(upstream.udp_url, **NO_CACHE)
    assert all(running.ask(query(id=1)).answer for _ in range(40))
    for values in ([asked.peer[1] for asked in upstream.queries],
                   [asked.message.id for asked in upstream.queries]):
        assert len({after - before for before, after in zip(values, values[1:])}) > 30
    assert not upstream.connections


def test_keepalive_is_neither_sent_nor_heeded(proxy, upstream):
    upstream.handler = lambda asked: asked.answer(options=[keepalive_option(0)])
    running = proxy(upstream.udp_url, **NO_CACHE)
    with running.tcp() as client:
        for _ in range(2):
            assert client.ask(query(options=[keepalive_option()])).answer
    assert all(KEEPALIVE not in option_codes(asked.message) for asked in upstream.queries)


def test_truncated_answer_is_fetched_over_tcp(proxy, upstream):
    upstream.handler = truncate_udp
    assert proxy(upstream.udp_url, **NO_HEDGING).ask().answer[0][0].address == "192.0.2.9"
    assert [asked.transport for asked in upstream.queries] == ["udp", "tcp"]


def test_forged_responses_are_ignored(proxy, upstream):
    def handle(asked):
        wire = asked.response(address="203.0.113.6").to_wire()
        for forged in bytes([wire[0] ^ 1]) + wire[1:], wire[:13] + b"X" + wire[14:], b"x":
            asked.send(forged)
        asked.answer()
    upstream.handler = handle
    running = proxy(upstream.udp_url, **NO_HEDGING)
    assert running.ask().answer[0][0].address == "192.0.2.1"
    assert running.counters()["upstream_malformed"] == 3


@with_and_without_hedging
def test_lost_datagram_is_sent_again(proxy, upstream, hedge):
    upstream.handler = lambda asked: len(upstream.queries) == 1 or asked.answer()
    running = proxy(upstream.udp_url, timeout=1, **hedge)
    assert running.ask().answer
    assert not running.events("upstream_down")


def test_fallback_only_where_allowed(proxy, make_upstream):
    server = make_upstream(tcp=False)
    assert proxy(server.url).ask().rcode() == dns.rcode.SERVFAIL
    assert not server.queries
    running = proxy({"url": server.url, "udp_fallback": True}, timeout=60, **NO_CACHE, **NO_HEDGING)
    assert running.ask().answer
    running.wait_for("upstream_udp_fallback")
    server.handler = truncate_udp
    assert running.ask().rcode() == dns.rcode.SERVFAIL
    assert len(server.queries) == 2 and not running.events("upstream_down")


@with_and_without_hedging
def test_retries_use_the_same_socket(proxy, upstream, hedge):
    upstream.handler = lambda asked: asked.is_probe and asked.answer()
    with proxy({"url": upstream.udp_url, "max_in_flight": 2}, timeout=2, **hedge).udp() as client:
        client.send(query("slow.net"))
        attempts = upstream.wait_queries(3)
        assert len({(asked.peer, asked.message.id) for asked in attempts}) == 1
        attempts[0].answer()
        assert client.receive().answer


@pytest.mark.parametrize("on_tcp", [lambda asked: asked.connection.close(), hold],
                         ids=["hangs up", "silent"])
@with_and_without_hedging
def test_fallback_when_tcp_is_accepted_but_not_served(proxy, upstream, on_tcp, hedge):
    upstream.handler = lambda asked: on_tcp(asked) if asked.connection else asked.answer()
    running = proxy({"url": upstream.url, "udp_fallback": True}, **hedge)
    assert running.ask().answer
    running.wait_for("upstream_udp_fallback")


def test_tcp_returns_while_fallback_udp_is_filtered(proxy, upstream):
    upstream.handler = hold
    running = proxy({"url": upstream.url, "udp_fallback": True}, timeout=1)
    running.ask()
    running.wait_for("upstream_udp_fallback")
    upstream.handler = lambda asked: asked.connection and asked.answer()
    wait_until(lambda: running.ask().answer, "an answer over TCP", timeout=8)


@with_and_without_hedging
def test_queued_queries_follow_the_fallback_to_udp(proxy, upstream, hedge):
    upstream.handler = lambda asked: asked.connection or asked.answer()
    server = {"url": upstream.url, "udp_fallback": True, "max_in_flight": 4, "max_connections": 1}
    with proxy(server, **hedge).udp() as client:
        client.send(*(query(f"n{i}.net") for i in range(40)))
        assert sum(bool(client.receive().answer) for _ in range(40)) == 40


def test_one_name_and_a_closed_udp_port_leave_tcp_up(proxy, make_upstream):
    server = make_upstream(
        lambda asked: asked.connection.close() if asked.name == "odd.net" else asked.answer(),
        udp=False)
    running = proxy({"url": server.url, "udp_fallback": True})
    assert running.ask().answer
    running.ask("odd.net")
    rcode = running.ask("fine.net").rcode()
    running.counters()
    assert (rcode, running.events("upstream_down")) == (0, [])


def test_update_is_not_repeated_after_tc(proxy, upstream):
    upstream.handler = lambda asked: (
        asked.answer(address=None) if asked.connection else truncate(asked))
    proxy(upstream.udp_url).ask(dns.update.UpdateMessage("a.net"))
    assert [asked.transport for asked in upstream.queries] == ["udp"]


def opt_with(options):
    return b"\0\0\x29\4\xd0\0\0\0\0" + bytes([0, len(options)]) + options


KEEPALIVE_WIRE = b"\0\x0b\0\2\0\1"


@pytest.mark.parametrize("count, records", [
    (1, opt_with(KEEPALIVE_WIRE + b"\xfd\xe9\0\xc8")),
    (3, opt_with(KEEPALIVE_WIRE) + b"\0\0\x10\0\1\0\0\0\0\0\0" + b"\x3fcut")],
    ids=["in an option", "in a name"])
def test_response_to_an_update_that_is_cut_short_goes_on_as_it_came(proxy, upstream, count,
                                                                    records):
    """Nothing that lies beyond its end, such as an earlier response, may be added to it."""
    update = dns.update.UpdateMessage("a.net")
    update.use_edns(0, payload=1232)
    rest = b"\xaa\0\0\1\0\0\0\0\0" + bytes([count]) + b"\1a\3net\0\0\6\0\1" + records
    upstream.handler = lambda asked: asked.send(asked.wire[:2] + rest)
    with proxy(upstream.udp_url).udp() as client:
        client.send(update)
        assert client.receive_wire()[2:] == rest


@with_and_without_hedging
def test_query_due_for_a_retry_during_a_restart_does_not_time_out(proxy, upstream, hedge):
    upstream.handler = hold
    running = proxy(upstream.udp_url, timeout=8, **hedge)
    with running.udp() as client:
        client.send(query("first.net"))
        upstream.wait_queries(1)
        upstream.stop()
        retried_by = time.monotonic() + 1.3
        wait_until(lambda: running.ask("other.net") and time.monotonic() > retried_by)
        upstream.handler = Asked.answer
        upstream.start()
        assert 22 not in extended_errors(client.receive())
