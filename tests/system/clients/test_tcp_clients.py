"""TCP clients: the server's side of RFC 7766."""

import select
import socket
import sys
import time

import dns.rrset
import pytest

from harness.client import (DEADLINE, PING, answers_of, frame, name_of, plain_query, query,
                            read_frame, ready, require_ipv6, wait_until)
from harness.proxy import NO_HEDGING
from harness.upstream import ADDRESS, hold


def served(client):
    return answers_of(client.ask(plain_query())) == [ADDRESS]


def test_connection_is_reused(rig):
    proxy = rig.start()
    client = proxy.tcp()
    assert all(served(client) for _ in range(5))
    assert proxy.stop()["tcp_accepted"] == 1


def test_all_pipelined_queries_are_answered(rig):
    client = rig.start().tcp()
    client.send(*(query(f"n{i}.example", id=i) for i in range(400)))
    replies = [client.receive() for _ in range(400)]
    assert {r.id: name_of(r) for r in replies} == {i: f"n{i}.example" for i in range(400)}


def test_pipelined_queries_run_concurrently_and_are_answered_out_of_order(rig):
    client = rig.start().tcp()
    client.send(query("held.example"), query("quick.example"))
    assert name_of(client.receive()) == "quick.example"
    rig.upstream.release()
    assert name_of(client.receive()) == "held.example"


def test_udp_is_answered_out_of_order_too(proxy, upstream):
    upstream.handler = hold
    client = proxy(upstream.udp_url, timeout=60, **NO_HEDGING).udp()
    for count, name in enumerate(["first.example", "second.example"], 1):
        client.send(query(name))
        upstream.wait_queries(count)
    for asked in reversed(upstream.queries):
        asked.answer()
        assert client.receive().answer[0].name.to_text() == asked.name + "."


def test_id_in_flight_is_skipped_when_the_ids_wrap(proxy):
    """More than 65,536 queries pass one that stays unanswered."""
    def next_query(sock):
        """On a busy machine, pings and the held query come again in between."""
        while (wire := read_frame(sock))[13:14] != b"n":
            if wire[12] == 0:
                sock.sendall(frame(wire[:2] + b"\x81" + wire[3:]))
        return wire
    batch = b"".join(frame(query(f"n{i}.example")) for i in range(100))
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(DEADLINE)
        client = proxy(f"127.0.0.1:{server.getsockname()[1]}", timeout=300, **NO_HEDGING).tcp()
        client.send(query("held.example"))
        with server.accept()[0] as sock:
            sock.settimeout(DEADLINE)
            held_id = read_frame(sock)[:2]
            for _ in range(660):
                client.sock.sendall(batch)
                asked = [next_query(sock) for _ in range(100)]
                assert len({held_id, *(wire[:2] for wire in asked)}) == 101
                sock.sendall(b"".join(frame(wire[:2] + b"\x81" + wire[3:]) for wire in asked))
                assert all(client.receive_wire() for _ in asked)


def test_reply_returns_on_the_connection_of_its_query(rig):
    proxy = rig.start()
    clients = {f"n{i}.example": proxy.tcp() for i in range(10)}
    for name, client in clients.items():
        client.send(query(name, id=1))
    assert [name_of(client.receive()) for client in clients.values()] == list(clients)


def test_frames_may_be_split_anywhere(rig):
    proxy = rig.start()
    client, other = proxy.tcp(), proxy.udp()
    client.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    data = frame(query("a.example")) + frame(query("b.example"))
    for cut in range(1, len(data)):
        client.sock.sendall(data[:cut])
        other.ask(query(PING))  # the loop has turned, and so has read the first part
        client.sock.sendall(data[cut:])
        assert {name_of(client.receive()) for _ in "ab"} == {"a.example", "b.example"}


def test_length_and_message_leave_together(rig):
    client = rig.start().tcp()
    for _ in range(20):
        client.send(query())
        data = client.sock.recv(65535)
        assert len(data) == 2 + int.from_bytes(data[:2], "big")
    info = client.sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 156)
    assert int.from_bytes(info[152:], sys.byteorder) == 20  # tcpi_data_segs_in


def test_large_reply_arrives_whole(rig):
    reply = rig.start().ask(plain_query("size-65000.example", "TXT"), "tcp")
    assert len(answers_of(reply)) == 650


def test_silent_connection_is_closed_after_the_idle_timeout(rig):
    proxy = rig.start(tcp={"idle_timeout": 0.3})
    start = time.monotonic()
    assert proxy.tcp().gets_closed()
    assert time.monotonic() - start >= 0.29


def test_whole_message_restarts_the_idle_timer(rig):
    client = rig.start(tcp={"idle_timeout": 1}).tcp()
    for _ in range(5):
        time.sleep(0.3)
        assert served(client)


def test_part_of_a_message_does_not_restart_the_idle_timer(rig):
    client = rig.start(tcp={"idle_timeout": 0.4}).tcp()
    for byte in frame(query(pad=128))[:-1]:
        client.sock.send(bytes([byte]))
        if ready([client.sock], 0.05):
            assert client.gets_closed()
            return
    pytest.fail("a trickle of bytes kept the connection open")


def test_connection_with_a_running_query_is_not_idle(rig):
    proxy = rig.start(tcp={"idle_timeout": 0.3})
    client = proxy.tcp()
    client.send(query("held.example"))
    rig.upstream.wait_for("held.example")
    assert proxy.tcp().gets_closed()  # a whole idle timeout has passed
    rig.upstream.release()
    assert answers_of(client.receive()) == [ADDRESS]


def test_half_closed_client_gets_its_answers(rig):
    client = rig.start().tcp()
    client.send(query("held.example"), query("quick.example"))
    client.sock.shutdown(socket.SHUT_WR)
    assert name_of(client.receive()) == "quick.example"
    rig.upstream.release()
    assert name_of(client.receive()) == "held.example"
    assert client.gets_closed()


def test_client_that_reset_gets_no_answer(rig):
    proxy = rig.start(timeout=30, **NO_HEDGING)
    client = proxy.tcp()
    client.send(query("held.example"))
    rig.upstream.wait_for("held.example")
    before = proxy.descriptors()
    client.reset()
    wait_until(lambda: proxy.descriptors() < before)
    successor = proxy.tcp()  # takes the same descriptor
    rig.upstream.release()
    assert name_of(successor.ask(query("next.example"))) == "next.example"
    assert proxy.stop()["answers"] == 1


def test_default_limit_per_client_is_loose(rig):
    proxy = rig.start()
    assert all(served(client) for client in [proxy.tcp() for _ in range(16)])


def test_limit_per_client(rig):
    proxy = rig.start(tcp={"max_connections_per_client": 2})
    first, second = proxy.tcp(), proxy.tcp()
    assert proxy.tcp().gets_closed()
    assert served(first) and served(second) and served(proxy.tcp(source="127.0.0.2"))
    first.sock.shutdown(socket.SHUT_WR)
    assert first.gets_closed()
    assert served(proxy.tcp())
    assert proxy.stop()["tcp_rejected"] == 1


def test_longest_idle_connection_makes_room(rig):
    proxy = rig.start(tcp={"max_connections": 3})
    clients = [proxy.tcp() for _ in range(3)]
    assert all(served(clients[i]) for i in (1, 0, 2))
    assert served(proxy.tcp())
    assert clients[1].gets_closed()
    assert served(clients[0]) and served(clients[2])


def test_idle_connections_of_another_listener_make_room(rig):
    require_ipv6()
    proxy = rig.start(hosts=["127.0.0.1", "[::1]"], tcp={"max_connections": 2})
    assert served(proxy.tcp("::1")) and served(proxy.tcp("::1"))
    assert served(proxy.tcp("127.0.0.1"))


def test_busy_connections_are_not_closed_for_a_new_one(rig):
    proxy = rig.start(tcp={"max_connections": 2})
    clients = {f"held{i}.example": proxy.tcp() for i in range(2)}
    for name, client in clients.items():
        client.send(query(name))
        rig.upstream.wait_for(name)
    assert proxy.tcp().gets_closed()
    rig.upstream.release()
    assert [name_of(client.receive()) for client in clients.values()] == list(clients)


def test_limit_on_queries(rig):
    client = rig.start(tcp={"max_queries": 3}).tcp()
    client.send(*(query(f"n{i}.example", id=i) for i in range(5)))
    assert {client.receive().id for _ in range(3)} == {0, 1, 2}
    assert client.gets_closed()


def test_limit_on_duration_still_answers_what_is_running(rig):
    proxy = rig.start(tcp={"max_duration": 0.5})
    client = proxy.tcp()
    client.send(plain_query("held.example"))
    assert proxy.tcp().gets_closed()
    rig.upstream.release()
    assert answers_of(client.receive()) == [ADDRESS]
    assert client.gets_closed()


def test_running_queries_of_one_connection_are_bounded(rig):
    proxy = rig.start(timeout=30)
    client = proxy.tcp()
    client.send(*(query(f"held{i}.example", id=i) for i in range(200)))
    rig.upstream.wait_for("held127.example")
    proxy.ask(query("later.example"))
    assert len(set(rig.upstream.names()) - {"later.example"}) == 128
    rig.upstream.release()
    assert len({client.receive().id for _ in range(200)}) == 200


def send_until_blocked(client):
    """Returns how many whole queries the kernel took."""
    one = frame(query(PING, "TXT"))
    batch, sent = one * 1000, 0
    client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
    while ready([client.sock], 0.3, select.POLLOUT):
        sent += client.sock.send(batch[sent % len(one):])
        assert sent < 64 << 20, "the proxy reads on though the client takes no replies"
    return sent // len(one)


def test_client_that_does_not_read_is_held_back_and_loses_nothing(rig):
    proxy = rig.start(log={"queries": "none"})
    client = proxy.tcp()
    count = send_until_blocked(client)
    assert served(proxy.tcp())
    client.sock.shutdown(socket.SHUT_WR)
    assert sum(1 for _ in iter(client.receive_wire, None)) == count


def test_client_that_never_reads_is_closed(rig):
    proxy = rig.start(tcp={"idle_timeout": 0.5}, **NO_HEDGING)
    client = proxy.tcp()
    assert served(client)
    before = proxy.descriptors()
    client.send(*[query("size-60000.example", "TXT")] * 100)
    wait_until(lambda: proxy.descriptors() < before)
    assert 0 < sum(1 for _ in iter(client.receive_wire, None)) < 100


def test_replies_that_nobody_reads_are_bounded_in_total(proxy, upstream):
    """Eight clients ask for 7 MB each, all answered by one response."""
    upstream.handler = hold
    running = proxy(timeout=60)
    for _ in range(8):
        running.tcp().send(*[query("large.example", "NULL")] * 120)
    wait_until(lambda: running.counters()["merged"] == 8 * 120 - 1)
    asked = upstream.queries[0]
    response = asked.response(address=None)
    response.answer.append(
        dns.rrset.from_text("large.example.", 1, "IN", "NULL", r"\# 60000 " + "00" * 60000))
    asked.send(response)
    wait_until(lambda: running.counters()["send_failed"] >= 3)
    assert running.ask(PING, "tcp").answer
