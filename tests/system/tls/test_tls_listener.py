"""Clients of a tls:// listener."""
import select
import socket
import ssl
import time

import dns.edns
import pytest

from harness.client import (PING, answers_of, frame, keepalive_of, keepalive_option, name_of,
                            option_codes, plain_query, query, ready, wait_until)
from harness.clock import Clock
from harness.proxy import NO_HEDGING
from harness.tls import PADDING, client_context, every_version

PADDED = {"options": [dns.edns.GenericOption(PADDING, b"\xff" * 7)]}


@every_version
def test_pipelined_tls_queries_are_answered_out_of_order(rig, tls, version):
    proxy = tls.listener(timeout=60)
    client = tls.client(proxy, version=version)
    assert client.sock.tls.selected_alpn_protocol() == "dot"
    client.send(query("held.example"), *(query(f"n{i}.example", id=i) for i in range(600)))
    assert {client.receive().id for _ in range(600)} == set(range(600))
    rig.upstream.release()
    assert name_of(client.receive()) == "held.example"
    counters = proxy.stop()
    assert [counters[key] for key in ("queries_tls", "queries_tcp", "tls_handshakes", "tls_failed")
            ] == [601, 0, 1, 0]


def test_client_without_alpn_is_served(tls):
    assert tls.client(tls.listener(), alpn=None).ask(query()).answer


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("options", [{"version": ssl.TLSVersion.TLSv1_1}, {"alpn": ["h2"]}])
def test_client_of_an_old_version_or_another_protocol_is_refused(tls, options):
    proxy = tls.listener()
    with pytest.raises(ssl.SSLError, match="alert|protocol"):
        tls.client(proxy, **options)
    assert proxy.stop()["tls_failed"] == 1


@every_version
def test_client_resumes_its_session_on_any_worker(tls, version):
    proxy, context, session = tls.listener(workers=2), client_context(tls.ca, version), None
    for _ in range(8):
        client = tls.client(proxy, context, session=session)
        assert client.ask(query()).answer and client.sock.tls.session_reused == bool(session)
        session = client.sock.tls.session


def test_records_may_be_split_anywhere(tls):
    proxy = tls.listener()
    sock, other = (client := tls.client(proxy, handshake=False)).sock, proxy.udp()

    def trickle(pieces):
        for piece in pieces:
            sock.raw.sendall(piece)
            other.ask(query(PING))  # the loop has turned
    trickle(bytes([byte]) for byte in sock.hello())
    sock.handshake()
    trickle(bytes([byte]) for byte in sock.seal(frame(query("segments.example"))))
    assert name_of(client.receive()) == "segments.example"
    trickle(sock.seal(bytes([byte])) for byte in frame(query("records.example")))
    assert name_of(client.receive()) == "records.example"


def test_many_records_in_one_segment(tls):
    client = tls.client(tls.listener())
    client.sock.raw.sendall(b"".join(
        client.sock.seal(frame(query(f"n{i}.example", id=i))) for i in range(300)))
    assert {client.receive().id for _ in range(300)} == set(range(300))


def test_queries_decrypted_beyond_the_running_limit_are_not_forgotten(rig, tls):
    client = tls.client(tls.listener(timeout=30))
    client.send(*(query(f"held{i}.example", id=i) for i in range(350)))
    rig.upstream.wait_for("held127.example")
    rig.upstream.release()
    assert {client.receive().id for _ in range(350)} == set(range(350))


def test_large_query_and_large_reply_over_tls(tls):
    client = tls.client(tls.listener())
    assert client.ask(query(options=[dns.edns.GenericOption(65002, bytes(60000))])).answer
    assert len(answers_of(client.ask(query("size-65400.example", "TXT", **PADDED)))) == 654


@pytest.mark.parametrize("name", ["www.example", "size-900.example", PING, "a.onion"])
def test_reply_is_padded_to_468_bytes_only_if_the_query_is_padded(tls, name):
    client = tls.client(tls.listener())
    for _ in "miss", "hit":
        reply = client.ask(message := query(name, **PADDED))
        assert option_codes(reply).count(PADDING) == 1 and option_codes(reply)[-1] == PADDING
        assert not any(reply.options[-1].data)
        client.send(message)
        assert len(client.receive_wire()) % 468 == 0
        assert PADDING not in option_codes(client.ask(query(name)))
        assert client.ask(plain_query(name)).edns == -1


@pytest.mark.parametrize("ending", ["close_notify", "FIN", "both"])
def test_half_closed_tls_client_gets_its_answers(rig, tls, ending):
    client = tls.client(tls.listener())
    data = client.sock.seal(frame(query("held.example")) + frame(query("quick.example")))
    client.sock.raw.sendall(data + (b"" if ending == "FIN" else client.sock.farewell()))
    if ending != "close_notify":
        client.sock.shutdown(socket.SHUT_WR)
    assert name_of(client.receive()) == "quick.example"
    rig.upstream.release()
    assert name_of(client.receive()) == "held.example"
    assert client.gets_closed()


def test_tls_client_that_reset_gets_no_answer(rig, tls):
    proxy = tls.listener(timeout=30, **NO_HEDGING)
    client = tls.client(proxy)
    client.send(query("held.example"))
    rig.upstream.wait_for("held.example")
    before = proxy.descriptors()
    client.reset()
    wait_until(lambda: proxy.descriptors() < before)
    rig.upstream.release()
    assert tls.client(proxy).ask(query()).answer
    assert proxy.stop()["answers"] == 1


def test_tls_client_that_does_not_read_is_held_back_and_loses_nothing(tls):
    proxy = tls.listener(log={"queries": "none"})
    client = tls.client(proxy)
    client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16384)
    batch, count, unsent = frame(query(PING, **PADDED)) * 100, 0, b""
    while ready([client.sock], 0.3, select.POLLOUT):
        if not unsent:
            unsent, count = client.sock.seal(batch), count + 100
        unsent = unsent[client.sock.raw.send(unsent):]
        assert count < 1000000, "the proxy reads on though the client takes no replies"
    assert tls.client(proxy).ask(query()).answer
    client.sock.shutdown(socket.SHUT_WR)
    assert sum(1 for _ in iter(client.receive_wire, None)) == count - (100 if unsent else 0)


def test_tls_client_that_never_reads_is_closed(tls):
    proxy = tls.listener(tcp={"idle_timeout": 0.5}, **NO_HEDGING)
    client = tls.client(proxy)
    assert client.ask(query()).answer
    before = proxy.descriptors()
    client.send(*[query("size-60000.example", "TXT")] * 120)
    wait_until(lambda: proxy.descriptors() < before)


@every_version
def test_idle_tls_client_is_told_the_timeout_and_gets_close_notify(tls, version):
    client = tls.client(tls.listener(tcp={"idle_timeout": 0.4}), version=version)
    assert keepalive_of(client.ask(query(options=[keepalive_option()]))) == 0.4
    assert client.gets_closed() and client.sock.got_close_notify


def test_tcp_limits_hold_over_tls(tls):
    proxy = tls.listener(tcp={"max_queries": 3, "max_connections_per_client": 1})
    client = tls.client(proxy)
    assert tls.plain(proxy).gets_closed()
    client.send(*(query(f"n{i}.example", id=i) for i in range(5)))
    assert {client.receive().id for _ in range(3)} == {0, 1, 2}
    assert client.gets_closed() and client.sock.got_close_notify


def test_damaged_record_ends_only_its_connection(tls):
    proxy = tls.listener()
    client, other = tls.client(proxy), tls.client(proxy)
    record = client.sock.seal(frame(query()))
    client.sock.raw.sendall(record[:-1] + bytes([record[-1] ^ 1]))
    with pytest.raises(ssl.SSLError, match="bad record mac"):
        client.receive()
    assert other.ask(query()).answer


def test_tls_is_a_transport_in_rules_logs_and_explain(rig, tls):
    proxy = tls.listener(rules=[
        {"name": "clear", "match": {"transport": "tcp"}, "action": "refuse"},
        {"name": "private", "match": {"transport": "tls"}, "action": "nxdomain"}])
    assert tls.client(proxy).ask(query()).rcode() == 3 and proxy.ask().answer
    proxy.wait_for("policy", transport="tls", rule="private")
    proxy.wait_for("listening", transport="tls")
    assert "private" in rig.command("explain", *proxy.process.args[1:], "--tls", "a.example").stdout


def test_each_reply_has_a_record_of_its_own(tls):
    """One read returns one record. Stubby would not see a second reply in it."""
    client = tls.client(tls.listener())
    client.send(*[query(PING)] * 20)
    for _ in range(20):
        record = client.sock.recv(65535)
        assert len(record) == 2 + int.from_bytes(record[:2], "big")


@every_version
def test_key_of_the_tickets_changes_daily(rig, tls, version):
    midnight = (time.time() // 86400 + 1) * 86400
    clock, context = Clock(rig.folder, midnight - 2), client_context(tls.ca, version)
    proxy, session, resumed = tls.listener(prefix=clock.prefix), None, []
    for second in range(-2, 2):
        clock.set(midnight + second)
        client = tls.client(proxy, context, session=session)
        assert client.ask(query()).answer
        session = client.sock.tls.session
        resumed.append(client.sock.tls.session_reused)
    assert resumed == [False, True, False, True]
