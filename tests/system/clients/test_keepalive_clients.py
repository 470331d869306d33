"""edns-tcp-keepalive toward clients: the server's side of RFC 7828."""

import signal
import time

import dns.edns
import dns.flags
import dns.rcode
import pytest

from harness.client import (KEEPALIVE, PING, answers_of, keepalive_of, keepalive_option,
                            plain_query, query, wait_until)
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.upstream import ADDRESS


@pytest.mark.parametrize("options", [[], [keepalive_option()]], ids=["unasked", "asked"])
def test_own_timeout_is_stated_never_the_upstreams(rig, options):
    client = rig.start(tcp={"idle_timeout": 12.3}).tcp()
    for name in ("www.example", "www.onion"):
        assert keepalive_of(client.ask(query(name, options=options))) == 12.3


def test_default_timeout_is_of_the_order_of_seconds(rig):
    assert keepalive_of(rig.start().ask(query(), "tcp")) == 30


def test_query_without_opt_gets_no_opt(rig):
    client = rig.start().tcp()
    client.ask(query(options=[keepalive_option()]))
    assert client.ask(plain_query("other.example")).edns == -1


@pytest.mark.parametrize("data", [b"", b"\0\1", b"\1"], ids=repr)
def test_option_is_ignored_over_udp(rig, data):
    reply = rig.start().ask(query(options=[dns.edns.GenericOption(KEEPALIVE, data)]))
    assert (answers_of(reply), keepalive_of(reply)) == ([ADDRESS], None)
    assert [option.to_wire() for option in rig.upstream.queries[0].message.options] == [b""]


def test_zero_in_a_udp_response_closes_no_connection(proxy, upstream):
    """Truncation gives the proxy a TCP connection to the server, on which a zero could act."""
    def handle(asked):
        over_udp = asked.transport == "udp"
        response = asked.response(options=[keepalive_option(0 if over_udp else 600)])
        if over_udp and asked.name == "large.example":
            response.flags |= dns.flags.TC
        asked.send(response)
    upstream.handler = handle
    client = proxy(upstream.udp_url, **NO_CACHE, **NO_HEDGING).tcp()
    for name in ("large.example", "small.example", "large.example"):
        reply = client.ask(query(name))
        assert (answers_of(reply), keepalive_of(reply)) == ([ADDRESS], 30)
    assert [len(connection.queries) for connection in upstream.connections] == [2]


def test_opt_goes_upstream_though_the_client_sent_none(rig):
    client = rig.start(**NO_CACHE, **NO_HEDGING).tcp()
    client.ask(query())
    client.ask(plain_query())
    assert [asked.message.options for asked in rig.upstream.queries] == [(keepalive_option(),)] * 2


@pytest.mark.parametrize("data", [b"\0\1", b"\1"], ids=repr)
def test_option_with_data_is_formerr_over_tcp(rig, data):
    client = rig.start().tcp()
    reply = client.ask(query(options=[dns.edns.GenericOption(KEEPALIVE, data)]))
    assert reply.rcode() == dns.rcode.FORMERR
    assert answers_of(client.ask(query())) == [ADDRESS]


def assert_closes_after_stated_timeout(client):
    start = time.monotonic()
    stated = keepalive_of(client.ask(query(PING)))
    assert client.gets_closed()
    assert stated - 0.01 <= time.monotonic() - start < stated + 1.2
    return stated


def test_stated_timeout_is_the_one_in_force(rig):
    assert assert_closes_after_stated_timeout(rig.start(tcp={"idle_timeout": 0.5}).tcp()) == 0.5


def test_shrunken_timeout_is_the_one_in_force(rig):
    proxy = rig.start(tcp={"idle_timeout": 4, "max_connections": 20,
                           "max_connections_per_client": 20})
    for _ in range(16):
        proxy.tcp()
    assert assert_closes_after_stated_timeout(proxy.tcp()) == 0.5


def test_timeout_shrinks_to_zero_as_connections_fill_and_recovers(rig):
    proxy = rig.start(tcp={"idle_timeout": 40, "max_connections": 10})
    clients = []
    stated = []
    for _ in range(9):
        clients.append(proxy.tcp())
        stated.append(keepalive_of(clients[-1].ask(query(PING))))
    assert stated == [40, 40, 40, 40, 40, 30, 20, 10, 0]
    assert clients[-1].gets_closed()
    before = proxy.descriptors()
    for client in clients[1:]:
        client.sock.close()
    wait_until(lambda: proxy.descriptors() <= before - 7)
    assert keepalive_of(clients[0].ask(query(PING))) == 40


def test_zero_is_stated_on_the_last_query_allowed(rig):
    client = rig.start(tcp={"max_queries": 2}).tcp()
    assert [keepalive_of(client.ask(query())) for _ in range(2)] == [30, 0]
    assert client.gets_closed()


def test_timeout_never_outlasts_max_duration(rig):
    assert 0 < assert_closes_after_stated_timeout(rig.start(tcp={"max_duration": 1}).tcp()) <= 1


def test_zero_is_stated_at_shutdown(rig):
    proxy = rig.start()
    client, idle = proxy.tcp(), proxy.tcp()
    idle.ask(query(PING))
    client.send(query("held.example"))
    rig.upstream.wait_for("held.example")
    proxy.process.send_signal(signal.SIGTERM)
    assert idle.gets_closed()
    rig.upstream.release()
    reply = client.receive()
    assert (answers_of(reply), keepalive_of(reply)) == ([ADDRESS], 0)
    assert client.gets_closed()


def test_burst_of_sessions_from_one_client_is_closed_at_once(rig):
    proxy = rig.start(tcp={"max_connections_per_client": 4})
    clients = [proxy.tcp() for _ in range(30)]
    assert all(client.gets_closed() for client in clients[4:])
    assert keepalive_of(proxy.ask(query(), "tcp", source="127.0.0.2")) == 30


def test_queries_sent_before_zero_was_stated_are_all_answered(rig):
    proxy = rig.start(tcp={"max_connections": 10})
    for _ in range(9):
        proxy.tcp().ask(query("a.localhost"))
    client = proxy.tcp()
    client.send(*[query("a.localhost").to_wire()] * 1000)
    assert [keepalive_of(client.receive()) for _ in range(1000)] == [0] * 1000
    assert client.gets_closed()
