"""The pool of connections, over TLS."""
import socket
import threading

import dns.edns
import dns.query
import dns.rrset
import pytest

from harness.certificates import NAME
from harness.client import (KEEPALIVE, frame, keepalive_option, name_of, option_codes,
                            plain_query, query, wait_until)
from harness.proxy import NO_CACHE, NO_HEDGING, with_and_without_hedging
from harness.tls import PADDING, every_version, server_context
from harness.upstream import hold, slow_zone


def ask_all(proxy, count):
    names = {i: f"n{i}.example" for i in range(count)}
    with proxy.udp() as client:
        client.send(*(query(name, id=i) for i, name in names.items()))
        replies = [client.receive() for _ in names]
    assert {reply.id: name_of(reply) for reply in replies if reply.answer} == names


def end_connection(proxy, upstream):
    before = proxy.descriptors()
    upstream.hang_up()
    wait_until(lambda: proxy.descriptors() < before)


@every_version
def test_one_handshake_serves_many_queries(tls, version):
    upstream = tls.upstream(version=version)
    proxy = tls.forwarder(upstream, **NO_HEDGING)
    ask_all(proxy, 50)
    assert proxy.ask(transport="tcp").answer
    [session] = upstream.sessions()
    assert (session.sni, session.selected_alpn_protocol()) == (NAME, "dot")
    assert session.compression() is None
    assert proxy.stop()["upstream_tls_handshakes"] == 1


def test_address_is_not_sent_as_sni_and_alpn_is_optional(tls):
    upstream = tls.upstream(alpn=None)
    assert tls.forwarder(upstream, {"ca_file": tls.ca.cert_file}).ask().answer
    assert upstream.sessions()[0].sni is None


@every_version
def test_upstream_session_is_resumed(tls, version):
    upstream = tls.upstream(version=version)
    proxy = tls.forwarder(upstream, {**tls.trust, "idle_timeout": 0.1}, **NO_CACHE, **NO_HEDGING)
    for _ in range(3):
        assert proxy.ask().answer
        wait_until(lambda: upstream.connections[-1].closed_at)
    assert [session.session_reused for session in upstream.sessions()] == [False, True, True]
    assert all(connection.sock.got_close_notify for connection in upstream.connections)
    assert proxy.stop()["upstream_tls_resumed"] == 2


@every_version
def test_server_that_forgot_the_session_is_checked_anew(tls, version):
    upstream = tls.upstream(version=version)
    proxy = tls.forwarder(upstream, **NO_CACHE)
    for certificate, is_good in (tls.certificate, True), (tls.ca.issue(["other.example"]), False):
        assert proxy.ask().answer
        upstream.context = server_context(certificate, version)
        end_connection(proxy, upstream)
        assert bool(proxy.ask().answer) == is_good


def test_queries_are_padded_to_128_bytes(tls):
    upstream = tls.upstream()
    client = tls.forwarder(upstream).udp()
    for length in range(1, 140):
        name = ".".join("x" * min(50, length - start) for start in range(0, length, 50))
        assert not client.ask(plain_query(name + ".example")).options
    client.ask(query(pad=300))
    assert {len(asked.wire) for asked in upstream.queries} == {128, 256}
    for asked in upstream.queries:
        assert option_codes(asked.message) == [KEEPALIVE, PADDING]
        assert not any(asked.message.options[-1].data)


def test_padding_stays_off_clear_transports(tls, proxy, upstream):
    padded = tls.upstream(handler=lambda asked: asked.answer(
        options=[dns.edns.GenericOption(PADDING, b"\xff" * 300)]))
    reply = tls.forwarder(padded).ask(query(pad=128), "tcp")
    assert reply.answer and PADDING not in option_codes(reply)
    proxy().ask(query(pad=128))
    assert PADDING not in option_codes(upstream.queries[0].message)


@pytest.mark.parametrize("size", [65400, 65470])
def test_largest_queries_are_not_padded_beyond_a_frame(tls, size):
    upstream = tls.upstream()
    large = query(options=[dns.edns.GenericOption(65002, bytes(size))])
    assert tls.forwarder(upstream).ask(large, "tcp").answer


def test_pipelined_over_tls_and_answered_out_of_order_in_one_record(tls):
    """Fifty clients all use ID 1."""
    upstream = tls.upstream(handler=hold)
    proxy = tls.forwarder(upstream, timeout=30, **NO_HEDGING)
    clients = {f"n{i}.example": proxy.udp() for i in range(50)}
    for name, client in clients.items():
        client.send(query(name, id=1))
    first, *others = upstream.wait_queries(50)
    first.connection.send(b"".join(frame(asked.response()) for asked in reversed(others)))
    assert all(name_of(clients[asked.name].receive()) == asked.name for asked in others)
    first.answer()
    assert clients[first.name].receive().answer


@pytest.mark.parametrize("layer", ["records", "segments"])
def test_response_in_single_bytes(tls, layer):
    def trickle(asked):
        sock, data = asked.connection.sock, frame(asked.response())
        for byte in data if layer == "records" else sock.seal(data):
            (sock if layer == "records" else sock.raw).sendall(bytes([byte]))
    ask_all(tls.forwarder(tls.upstream(handler=trickle)), 5)


def test_large_responses_sent_together_all_arrive(tls):
    upstream = tls.upstream(handler=hold)
    client = tls.forwarder(upstream, timeout=30, **NO_HEDGING).tcp()
    client.send(*(query(f"n{i}.example", "NULL") for i in range(10)))
    responses = [asked.response(address=None) for asked in upstream.wait_queries(10)]
    for response in responses:
        response.answer.append(dns.rrset.from_text(
            response.question[0].name, 1, "IN", "NULL", r"\# 65000 " + "00" * 65000))
    upstream.connections[0].send(b"".join(map(frame, responses)))
    assert all(len(client.receive_wire()) > 65000 for _ in responses)


@with_and_without_hedging
def test_server_that_pauses_its_reading_loses_nothing(network, rig, tls, hedge):
    host, resume = network.host("gateway"), threading.Event()
    host.sysctl("net.ipv4.tcp_wmem", "65536 65536 65536")
    upstream = tls.upstream(handler=lambda asked: resume.wait(10) and asked.answer(),
                            make_socket=host.socket)
    proxy = tls.forwarder(upstream, timeout=30, prefix=host.enter, **hedge)
    client = rig.client(socket.SOCK_STREAM, "127.0.0.1", proxy.port, make_socket=host.socket)
    filler = dns.edns.GenericOption(65002, bytes(30000))
    client.send(*(query(f"n{i}.example", options=[filler]) for i in range(30)))
    wait_until(lambda: proxy.counters()["queries"] == 30)
    resume.set()
    assert all(client.receive().answer for _ in range(30))


@pytest.mark.parametrize("answers", [1, 7])
@pytest.mark.parametrize("ending", ["close", "reset", "close_notify"])
@with_and_without_hedging
def test_tls_server_closes_after_some_answers(tls, answers, ending, hedge):
    def handle(asked):
        connection = asked.connection
        if len(connection.queries) <= answers:
            asked.answer()
        if len(connection.queries) == answers:
            if ending == "close_notify":
                connection.sock.raw.sendall(connection.sock.farewell())
            else:
                getattr(connection, ending)()
    proxy = tls.forwarder(tls.upstream(handler=handle), **hedge)
    ask_all(proxy, 20)
    assert not proxy.events("upstream_down") and not proxy.events("upstream_tls_failed")


@pytest.mark.parametrize("fault", [
    lambda connection: connection.close(),
    lambda connection: None,
    lambda connection: connection.sock.raw.sendall(b"\x17\x03\x03\x00\x20" + bytes(32)),
    lambda connection: connection.sock.raw.sendall(b"\x17\x03\x03\x10\x00"),
], ids=["idle close", "silence", "damaged record", "unfinished record"])
@with_and_without_hedging
def test_broken_tls_connection_is_replaced_silently(tls, fault, hedge):
    upstream = tls.upstream()
    proxy = tls.forwarder(upstream, timeout=1.5, **hedge)
    proxy.ask()
    first = upstream.connections[0]
    upstream.handler = lambda asked: fault(first) if asked.connection is first else asked.answer()
    assert proxy.ask("next.example").answer
    assert not proxy.events("upstream_down")


def test_limits_of_the_pool_hold_over_tls(tls):
    upstream = tls.upstream(handler=hold)
    options = {**tls.trust, "max_in_flight": 4, "max_connections": 2}
    client = tls.forwarder(upstream, options, timeout=30, **NO_HEDGING).udp()
    client.send(*(query(f"n{i}.example") for i in range(12)))
    waiting = upstream.wait_queries(8)
    assert [len(connection.queries) for connection in upstream.connections] == [4, 4]
    upstream.handler = lambda asked: asked.answer()
    for asked in waiting:
        asked.answer()
    assert all(client.receive().answer for _ in range(12))


def test_servers_keepalive_is_obeyed_over_tls(tls):
    upstream = tls.upstream(handler=lambda asked: asked.answer(options=[keepalive_option(0.2)]))
    assert tls.forwarder(upstream, {**tls.trust, "idle_timeout": 600}).ask().answer
    wait_until(lambda: upstream.connections[0].closed_at)


def test_zone_transfer_over_tls(tls):
    proxy = tls.forwarder(tls.upstream(handler=slow_zone(0.2)))
    assert len(list(dns.query.xfr("127.0.0.1", "example", port=proxy.port, lifetime=10))) == 4


def test_reload_keeps_an_unchanged_tls_connection(tls):
    upstream = tls.upstream()
    proxy = tls.forwarder(upstream, **NO_CACHE, **NO_HEDGING)
    assert proxy.ask().answer and proxy.reload()["event"] == "reloaded" and proxy.ask().answer
    assert len(upstream.connections) == 1
