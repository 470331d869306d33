"""Keepalive toward servers, and servers that reject it or EDNS."""
import dns.edns
import dns.rcode
import pytest

from harness.client import KEEPALIVE, keepalive_option, option_codes, query, wait_until
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.upstream import Asked, hold


def state_timeout(seconds):
    return lambda asked: asked.answer(options=[keepalive_option(seconds)])


def idle_time(upstream):
    connection = upstream.connections[0]
    return wait_until(lambda: connection.closed_at) - connection.queries[-1].answered_at


def test_every_query_asks_with_an_empty_option(proxy, upstream):
    running = proxy(**NO_CACHE, **NO_HEDGING)
    running.ask()
    running.ask(query(options=[keepalive_option()]), "tcp")
    assert [asked.message.options for asked in upstream.queries] == [(keepalive_option(),)] * 2


def test_idle_connection_is_closed_without_the_option(proxy, upstream):
    proxy({"url": upstream.url, "idle_timeout": 0.3}).ask()
    assert 0.25 < idle_time(upstream) < 5


def test_latest_timeout_is_obeyed_and_beaten(proxy, upstream):
    running = proxy({"url": upstream.url, "idle_timeout": 0.2}, **NO_CACHE)
    for seconds in 600, 4:
        upstream.handler = state_timeout(seconds)
        running.ask()
    assert 3 < idle_time(upstream) < 4


def test_response_without_the_option_withdraws_it(proxy, upstream):
    running = proxy({"url": upstream.url, "idle_timeout": 0.2}, **NO_CACHE)
    upstream.handler = state_timeout(600)
    running.ask()
    upstream.handler = lambda asked: asked.answer()
    running.ask()
    assert idle_time(upstream) < 5


def test_zero_drains_then_closes(proxy, upstream):
    upstream.handler = hold
    with proxy(**NO_HEDGING).udp() as client:
        client.send(query("a.net"), query("b.net"))
        first, second = upstream.wait_queries(2)
        state_timeout(0)(first)
        assert client.receive().answer
        upstream.handler = state_timeout(600)
        assert client.ask(query("c.net")).answer
        assert first.connection.queries == [first, second] and not first.connection.closed_at
        state_timeout(600)(second)
        assert client.receive().answer
    wait_until(lambda: first.connection.closed_at, "the close")


@pytest.mark.parametrize("reject", [
    lambda asked: asked.answer(rcode=dns.rcode.FORMERR),
    lambda asked: asked.answer(rcode=dns.rcode.BADVERS),
    lambda asked: asked.connection.close(),
    hold,
], ids=["formerr", "badvers", "hangs up", "ignores"])
def test_rejected_keepalive_is_left_out_and_remembered(proxy, upstream, reject):
    upstream.handler = lambda asked: (
        reject(asked) if KEEPALIVE in option_codes(asked.message) else asked.answer())
    running = proxy(timeout=2, **NO_CACHE, **NO_HEDGING)
    assert running.ask().answer
    running.wait_for("upstream_edns", mode="no_keepalive")
    assert running.ask().answer
    assert [(asked.message.edns, option_codes(asked.message)) for asked in upstream.queries] == [
        (0, [KEEPALIVE]), (0, []), (0, [])]


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
def test_rejected_edns_is_left_out_and_remembered(proxy, upstream, scheme):
    upstream.handler = lambda asked: (
        asked.send(asked.wire[:2] + b"\x80\x01" + bytes(8)) if asked.message.edns == 0
        else asked.answer())
    running = proxy(getattr(upstream, scheme), **NO_CACHE, **NO_HEDGING)
    reply = running.ask(query())
    assert reply.answer and reply.edns == 0
    running.wait_for("upstream_edns", mode="no_edns")
    asked_before = len(upstream.queries)
    assert running.ask().answer and len(upstream.queries) == asked_before + 1


def test_one_clients_option_does_not_turn_edns_off(proxy, upstream):
    upstream.handler = lambda asked: asked.answer(rcode=int(65002 in option_codes(asked.message)))
    running = proxy()
    assert running.ask(query(options=[dns.edns.GenericOption(65002, b"x")])).answer
    running.ask()
    assert option_codes(upstream.queries[-1].message) == [KEEPALIVE]


def settled_mode(running, upstream):
    """The options of a query that follows the probe."""
    wait_until(lambda: upstream.probes and upstream.probes[-1].connection.closed_at, "a probe")
    assert running.ask("later.net").answer
    return option_codes(upstream.queries[-1].message)


@pytest.mark.parametrize("plain_rcode", [dns.rcode.NOERROR, dns.rcode.SERVFAIL])
@pytest.mark.parametrize("earlier", [[], ["a.net"]])
def test_one_name_does_not_turn_edns_off(proxy, upstream, earlier, plain_rcode):
    upstream.handler = lambda asked: asked.answer(rcode=0 if asked.name != "legacy.net" else (
        dns.rcode.FORMERR if asked.message.edns == 0 else plain_rcode))
    running = proxy()
    assert all(running.ask(name).answer for name in earlier)
    assert running.ask("legacy.net").rcode() == plain_rcode
    assert settled_mode(running, upstream) == [KEEPALIVE]


def test_retry_that_overtakes_a_slow_answer_leaves_keepalive_on(proxy, upstream):
    upstream.handler = lambda asked: asked is upstream.queries[0] or asked.answer()
    running = proxy(timeout=2, **NO_HEDGING)
    assert running.ask().answer
    assert settled_mode(running, upstream) == [KEEPALIVE]


def test_server_that_wakes_during_a_probe_keeps_keepalive(proxy, upstream):
    def probes():
        """Without the pings, which follow a query on its connection."""
        return [asked for asked in upstream.probes if asked is asked.connection.queries[0]]
    upstream.handler = lambda asked: asked.is_probe and len(probes()) > 1 and asked.answer()
    running = proxy(timeout=2)
    running.ask()
    wait_until(lambda: len(probes()) >= 3)
    upstream.handler = Asked.answer
    assert settled_mode(running, upstream) == [KEEPALIVE]


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
def test_path_that_drops_every_query_with_opt_is_learned(proxy, upstream, scheme):
    upstream.handler = lambda asked: asked.message.edns == 0 or asked.answer()
    running = proxy(getattr(upstream, scheme), timeout=1, **NO_CACHE)
    running.ask()
    running.wait_for("upstream_edns", mode="no_edns")
    assert running.ask().answer
