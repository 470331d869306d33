"""Pooled, pipelined TCP toward one server."""
import socket
import sys
import threading
import time

import dns.edns
import dns.rcode
import pytest

from harness.client import PING, extended_errors, frame, query, read_frame, ready, wait_until
from harness.proxy import NO_CACHE, NO_HEDGING, with_and_without_hedging
from harness.upstream import hold


def names(count):
    return [f"n{i}.example.net" for i in range(count)]


def ask_all(running, count):
    """Sends all at once, and requires an answer to each."""
    with running.udp() as client:
        client.send(*(query(name, id=i) for i, name in enumerate(names(count))))
        replies = [client.receive() for _ in range(count)]
    assert {(reply.id, str(rrset.name)) for reply in replies for rrset in reply.answer} == {
        (i, name + ".") for i, name in enumerate(names(count))}


def test_one_connection_opened_on_first_need(proxy, upstream):
    running = proxy(**NO_CACHE, **NO_HEDGING)
    assert running.counters()["upstream_connections"] == 0
    for name in names(10):
        assert running.ask(name).answer and running.ask(name, "tcp").answer
    assert len(upstream.connections) == 1
    assert {asked.transport for asked in upstream.queries} == {"tcp"}
    assert running.counters()["upstream_reused"] == 19


def test_pipelined_with_distinct_ids_and_answered_out_of_order(proxy, upstream):
    """Fifty clients all use ID 1."""
    upstream.handler = hold
    running = proxy(**NO_HEDGING)
    clients = [running.udp() for _ in range(50)]
    for client, name in zip(clients, names(50)):
        client.send(query(name, id=1))
    waiting = upstream.wait_queries(50)
    assert len({asked.message.id for asked in upstream.connections[0].queries}) == 50
    for asked in reversed(waiting):
        asked.answer()
    for client, name in zip(clients, names(50)):
        reply = client.receive()
        assert (reply.id, str(reply.answer[0].name)) == (1, name + ".")


def test_fifty_pass_an_answer_held_for_three_seconds(proxy, upstream):
    upstream.handler = lambda asked: (
        threading.Timer(3, asked.answer).start() if asked.name == "slow.net" else asked.answer())
    running = proxy()
    with running.udp() as client:
        client.send(query("slow.net"))
        slow = upstream.wait_queries(1)[0]
        ask_all(running, 50)
        assert slow.answered_at is None
        assert client.receive().answer


def test_second_query_waits_for_no_acknowledgement(proxy):
    """The server delays its ACKs. Under Nagle's algorithm no second query could come before one."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        with proxy(f"127.0.0.1:{server.getsockname()[1]}", timeout=4, **NO_HEDGING).udp() as client:
            client.send(query())
            with server.accept()[0] as sock:
                sock.settimeout(10)

                def pair_arrives_unacknowledged():
                    while ready([sock], 0):
                        wire = read_frame(sock)
                        sock.sendall(frame(wire[:2] + b"\x81" + wire[3:]))
                        client.receive()
                    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 0)
                    sent_before = segments_sent(sock)
                    client.send(query("first.net"))
                    first = len(sock.recv(4096, socket.MSG_PEEK))
                    client.send(query("second.net"))
                    wait_until(lambda: len(sock.recv(4096, socket.MSG_PEEK)) > first)
                    return segments_sent(sock) == sent_before
                assert any(pair_arrives_unacknowledged() for _ in range(20))


def segments_sent(sock):
    """tcpi_segs_out of struct tcp_info."""
    info = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 140)
    return int.from_bytes(info[136:], sys.byteorder)


def test_length_and_message_travel_together(proxy):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        with proxy(f"127.0.0.1:{server.getsockname()[1]}", timeout=1, **NO_HEDGING).udp() as client:
            client.send(query())
            with server.accept()[0] as connection:
                first_read = connection.recv(4096)
    assert len(first_read) == 2 + int.from_bytes(first_read[:2], "big") > 14


def test_response_split_into_single_bytes(proxy, upstream):
    upstream.handler = lambda asked: [
        asked.connection.send(bytes([byte])) for byte in frame(asked.response())]
    ask_all(proxy(), 5)


def test_identical_queries_are_merged(proxy, upstream):
    upstream.handler = hold
    running = proxy(timeout=20)
    spellings = ["same.net", "SAME.net", "sAmE.nEt"]
    with running.udp() as client:
        client.send(*(query(name, id=i) for i, name in enumerate(spellings)),
                    query("same.net", want_dnssec=True, id=3), query("same.net", "MX", id=4))
        for asked in upstream.wait_queries(3):
            asked.answer()
        replies = {reply.id: reply for reply in (client.receive() for _ in range(5))}
    assert [str(replies[i].question[0].name)[:-1] for i in range(3)] == spellings
    assert running.counters()["merged"] == 2


def test_more_connections_only_when_full(proxy, upstream):
    upstream.handler = hold
    running = proxy({"url": upstream.url, "max_in_flight": 4, "max_connections": 2}, **NO_HEDGING)
    with running.udp() as client:
        client.send(*map(query, names(12)))
        waiting = upstream.wait_queries(8)
        assert [len(connection.queries) for connection in upstream.connections] == [4, 4]
        upstream.handler = lambda asked: asked.answer()
        for asked in waiting:
            asked.answer()
        assert all(client.receive().answer for _ in range(12))


@pytest.mark.parametrize("answers", [1, 7])
@pytest.mark.parametrize("ending", ["close", "reset"])
@with_and_without_hedging
def test_server_closes_after_some_answers(proxy, upstream, answers, ending, hedge):
    def handle(asked):
        if len(asked.connection.queries) <= answers:
            asked.answer()
        if len(asked.connection.queries) == answers:
            getattr(asked.connection, ending)()
    upstream.handler = handle
    running = proxy(**hedge)
    ask_all(running, 60)
    assert not running.events("upstream_down")


def test_idle_close_racing_a_query_is_retried_silently(proxy, upstream):
    running = proxy(**NO_HEDGING)
    running.ask()
    first = upstream.connections[0]
    upstream.handler = lambda asked: first.close() if asked.connection is first else asked.answer()
    assert running.ask("next.net").answer
    assert running.counters()["upstream_retries"] == 1
    assert not running.events("upstream_down")


@with_and_without_hedging
def test_silent_connection_is_replaced(proxy, upstream, hedge):
    running = proxy(timeout=2, **hedge)
    running.ask()
    first = upstream.connections[0]
    upstream.handler = lambda asked: asked.connection is first or asked.answer()
    ask_all(running, 5)
    wait_until(lambda: first.closed_at, "the silent connection to close")
    assert not running.events("upstream_down")


def test_retry_that_is_cut_off_is_retried(proxy, upstream):
    """The first connection stays silent, and the second is closed."""
    script = [hold, lambda asked: asked.connection.close(), lambda asked: asked.answer()]
    upstream.handler = lambda asked: script[-1 if asked.is_probe else len(upstream.queries) - 1](
        asked)
    assert proxy(timeout=2, **NO_HEDGING).ask().answer


def test_limit_shrinks_for_a_server_that_drops_busy_connections(proxy, upstream):
    def handle(asked):
        if sum(other.answered_at is None for other in asked.connection.queries) > 8:
            asked.connection.reset()
        else:
            threading.Timer(0.05, asked.answer).start()
    upstream.handler = handle
    running = proxy()
    ask_all(running, 100)
    running.wait_for("upstream_limit")


def test_query_that_makes_the_server_hang_up_leaves_the_limit_whole(proxy, upstream):
    upstream.handler = lambda asked: (
        asked.connection.close() if asked.name == "poison.net" else asked.answer())
    running = proxy()
    with running.tcp() as client:
        client.send(query("poison.net"), *map(query, names(20)))
        assert sum(bool(client.receive().answer) for _ in range(21)) == 20
    running.stop()
    limits = [entry["max_in_flight"] for entry in running.events("upstream_limit")]
    assert min(limits) < limits[-1] == 1024


def test_unanswered_query_gets_servfail_and_keeps_its_id(proxy, upstream):
    upstream.handler = lambda asked: asked.name == "lost.net" or asked.answer()
    running = proxy({"url": upstream.url, "max_in_flight": 4}, timeout=0.4)
    reply = running.ask(query("lost.net"))
    assert (reply.rcode(), extended_errors(reply)) == (dns.rcode.SERVFAIL, [22])
    upstream.queries[0].answer()
    ask_all(running, 40)
    assert running.counters()["upstream_timeouts"] == 1


def spoil_name(wire):
    return wire[:13] + b"X" + wire[14:]


@pytest.mark.parametrize("spoil", [
    spoil_name,
    lambda wire: wire[:22] + b"\x0f" + wire[23:],
    lambda wire: wire[:24] + b"\x03" + wire[25:],
    lambda wire: wire[:2] + b"\x01" + wire[3:],
    lambda wire: wire[:-3],
], ids=["name", "type", "class", "not a response", "cut short"])
def test_bad_response_fails_only_its_query(proxy, upstream, spoil):
    upstream.handler = lambda asked: (
        asked.send(spoil(asked.response().to_wire())) if asked.name == "bad.net"
        else asked.answer())
    running = proxy(**NO_HEDGING)
    assert running.ask("bad.net").rcode() == dns.rcode.SERVFAIL
    assert running.ask().answer
    assert len(upstream.connections) == running.counters()["upstream_malformed"] == 1


@pytest.mark.parametrize("garbage", [
    lambda wire: b"", lambda wire: bytes([wire[0] ^ 0x80]) + wire[1:]], ids=["empty", "unknown ID"])
def test_response_to_no_query_fails_only_its_connection(proxy, upstream, garbage):
    upstream.handler = lambda asked: (
        asked.send(garbage(asked.response().to_wire())) if len(upstream.queries) == 1
        else asked.answer())
    assert proxy(**NO_HEDGING).ask().answer
    assert len(upstream.carriers()) == 2


@with_and_without_hedging
def test_slow_answer_arrives_with_one_connection_allowed(proxy, upstream, hedge):
    upstream.handler = hold
    with proxy({"url": upstream.url, "max_connections": 1}, **hedge).udp() as client:
        client.send(query())
        upstream.wait_queries(2)[0].answer()
        assert client.receive().answer


def test_large_queries_leave_room_for_ordinary_ones(proxy, upstream):
    """Their sizes halve, to fill whatever room they are given."""
    upstream.handler = lambda asked: asked.name.endswith(".big") or asked.answer()
    running = proxy(timeout=3)
    sizes = [60000] * 70 + [size for size in (30000, 15000, 7000, 3000, 1000, 500) for _ in "abc"]
    running.tcp().send(*(query(f"n{i}.big", options=[dns.edns.GenericOption(65002, bytes(size))])
                         for i, size in enumerate(sizes)))
    wait_until(lambda: running.counters()["queries"] == len(sizes))
    ask_all(running, 30)


@with_and_without_hedging
def test_slow_name_is_retried_behind_those_that_it_held_up(proxy, upstream, hedge):
    """Like dnsmasq, the server answers each connection's queries in order."""
    upstream.handler = lambda asked: (
        any(other.name == "slow.net" for other in asked.connection.queries) or asked.answer())
    with proxy(**hedge).udp() as client:
        client.send(query("slow.net"))
        upstream.wait_queries(1)
        client.send(query("quick.net"))
        assert client.receive().answer


def test_shrunken_limit_regrows_with_time_alone(proxy, upstream):
    """With this timeout it doubles each second."""
    upstream.handler = lambda asked: len(upstream.queries) == 2 and asked.connection.reset()
    running = proxy(timeout=0.4)
    running.tcp().send(*map(query, names(2)))
    running.wait_for("upstream_limit", max_in_flight=1)
    shrunk_at = time.monotonic()
    upstream.handler = lambda asked: asked.answer()
    wait_until(lambda: time.monotonic() > shrunk_at + 3)
    running.tcp().send(*map(query, names(20)))
    assert wait_until(lambda: running.events("upstream_limit")[1:])[0]["max_in_flight"] >= 8


def test_greedy_client_leaves_room_for_others(proxy):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        running = proxy(f"127.0.0.1:{deaf.getsockname()[1]}", timeout=8)
        greedy, template = running.udp(source="127.0.0.2"), query("00000.net").to_wire()
        for batch in range(0, 17000, 100):
            greedy.send(*(template.replace(b"00000", b"%05d" % (batch + i)) for i in range(100)))
            assert running.ask(PING).answer
        turned_away = running.counters()["overloaded"]
        for source in "127.0.0.3", "127.0.0.4":
            running.udp(source=source).send(query(source + ".net"))
        # One of the two may share the greedy client's bucket.
        assert turned_away > 8000 and running.counters()["overloaded"] - turned_away < 2


def test_path_drops_every_pooled_connection(proxy, upstream):
    upstream.handler = hold
    running = proxy({"url": upstream.url, "max_in_flight": 2}, **NO_HEDGING)
    with running.udp() as client:
        client.send(*(query(f"n{i}.net") for i in range(8)))
        for asked in upstream.wait_queries(8):
            asked.answer()
        assert all(client.receive().answer for _ in range(8))
    dead = set(upstream.connections)
    assert len(dead) == 4
    upstream.handler = lambda asked: asked.connection in dead or asked.answer()
    assert running.ask("after.net").answer
