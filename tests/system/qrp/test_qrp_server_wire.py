"""The qrp:// listener against a scripted client, and against the draft's diagrams."""
import os
import socket
import time

import dns.update
import pytest

from harness import qrp
from harness.client import answers_of, plain_query, query, require_ipv6, wait_until
from harness.ports import free_port
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.qrp import BOXED, SETUP, SINGLE, drawn, follow_up, initial, packet
from harness.upstream import slow_zone

SECRET = b"  a secret that a fleet shares\n"
LOOPBACK = bytes([127, 0, 0, 1])
ID = bytes(range(1, 13))
QUESTION = drawn("01 61 03 6e6574 00  0010 0001")  # a.net TXT
QUERY = drawn("0100 0001 0000 0000 0000") + QUESTION


def answer_of(length):
    """The payload that answers QUERY with one record of `length` empty strings."""
    return drawn("8180 0001 0001 0000 0000 {question} c00c 0010 0001 0000003c {length}",
                 question=QUESTION, length=length.to_bytes(2, "big")) + bytes(length)


def payload_of(name):
    return plain_query(name, "TXT").to_wire()[2:]


def joined(pages):
    return b"".join(page.data for page in pages)


@pytest.fixture
def key(rig):
    (rig.folder / "secret").touch(0o600)
    (rig.folder / "secret").write_bytes(SECRET)
    return rig.keygen("key")


@pytest.fixture
def start(serve, upstream, key):
    """start(payload, policy, **listener_options): a server whose upstream sends `payload`."""
    def started(payload=None, policy=(), **options):
        if payload:
            upstream.handler = lambda asked: asked.send(asked.wire[:2] + payload)
            policy = {"upstreams": {"default": upstream.url}, **dict(policy)}
        return serve(policy, key_file="key", secret_file="secret", **options)
    return started


def connect(server, key=None, **where):
    return qrp.Client(server.udp(**where).sock, key).setup()


def test_packets_as_drawn(start):
    answer = answer_of(1265)  # 1,298 bytes
    cookie = qrp.cookie_for(SECRET, answer)
    client = start(answer, NO_CACHE).udp()
    client.send(drawn("0001 {id}", id=ID))
    reply = client.receive_wire()
    token = reply[14:18]
    assert reply == drawn("0001 {id} {token} 00", id=ID, token=token)

    client.send(drawn("""0002 0202020202020202020202ff
                         {token}
                         05dc 01 ff   # MTU 1500, COUNT 1, RESERVED
                         {query}""", token=token, query=QUERY))
    assert client.receive_wire() == drawn("0002 0202020202020202020202ff") + answer

    client.send(drawn("""0002 0303030303030303030303ff
                         {token}
                         0258 02 00   # MTU 600, COUNT 2, RESERVED
                         {query}""", token=token, query=QUERY))
    for page in 0, 1:
        assert client.receive_wire() == drawn("""
            0003 0303030303030303030303ff
            {data}
            00000512        # TOTAL
            {cookie}
            02 0000{page}   # COUNT, PAGE
            021c            # PAGESIZE: 600 - 20 - 8 - 14 - 18
            """, data=answer[page * 540:][:540], cookie=cookie, page=[page])

    client.send(drawn("""0003 0404040404040404040404ff
                         {token}
                         {cookie}
                         04 000002   # COUNT, PAGE
                         021c        # PAGESIZE
                         {query}""", token=token, cookie=cookie, query=QUERY))
    assert client.receive_wire() == drawn(
        "0003 0404040404040404040404ff {data} 00000512 {cookie} 01 000002 021c",
        data=answer[1080:], cookie=cookie)


def test_box_as_drawn(start, key):
    client = connect(start(answer_of(1)), key)
    box = client.box.encrypt(drawn("0002 0500 04 00") + QUERY, ID + bytes(12)).ciphertext
    client.sock.send(drawn("0004 {id} {token} {key} {tag} {box}", id=ID, token=client.token,
                           key=client.key.public_key, tag=bytes.fromhex(key[:8]), box=box))
    reply = client.sock.recv(65535)
    assert reply[:14] == drawn("0004 {id}", id=ID)
    assert client.box.decrypt(reply[26:], ID + reply[14:26]) == drawn("0002") + answer_of(1)


def test_tunnel_as_drawn_and_within_the_mtu(rig, network, key):
    host = network.host("server")
    resolver = rig.new_upstream(host.socket(socket.AF_INET, socket.SOCK_STREAM))
    rig.start(prefix=host.enter, listen={"url": "qrp://127.0.0.1:53", "key_file": "key"},
              upstreams={"default": resolver.url})
    client = rig.client(socket.SOCK_DGRAM, "127.0.0.1", 53, make_socket=host.socket)
    client.send(drawn("""beef 0000 0000 0000 0000 0001   # ID, flags, and one additional record
                         00 0029 1000 00000000 0012      # OPT
                         00c8 000e                       # option 200
                         0001 {id}""", id=ID))
    reply = client.receive_wire()
    assert reply == drawn("""beef 8000 0000 0000 0000 0001
                             00 0029 {size} 00000000 0017
                             00c8 0013
                             0001 {id} {token} 00""", size=reply[15:17], id=ID, token=reply[41:45])
    for server_key in None, key:
        inner = qrp.Client(client.sock, server_key, tunnel=True).setup()
        pages = inner.fetch(payload_of("size-3000.net"), 600, 1)
        assert len(answers_of(qrp.message_of(joined(pages)))) == 30
        assert max(inner.sizes) == 600 - 28


@pytest.mark.parametrize("address, headers", [("127.0.0.1", 28), ("::1", 48)])
def test_pages_fill_the_mtu_and_obey_count(rig, key, address, headers):
    if ":" in address:
        require_ipv6()
    port = free_port()
    url = f"qrp://[{address}]:{port}" if ":" in address else f"qrp://{address}:{port}"
    server = rig.start(port=port, listen={"url": url, "key_file": "key"})
    for server_key in None, key:
        for mtu, used, count in (0, 600, 1), (601, 601, 7), (1280, 1280, 255), (65535, 4096, 2):
            client = connect(server, server_key, address=address)
            pages = client.fetch(payload_of("size-9000.net"), mtu, count)
            assert max(client.sizes) + headers == used
            assert [page.page for page in pages] == list(range(len(pages)))
            assert {len(page.data) for page in pages[:-1]} == {page.size for page in pages}
            assert {page.total for page in pages} == {len(joined(pages))}
            assert pages[0].count == min(count, len(pages))
            assert len(answers_of(qrp.message_of(joined(pages)))) == 90
            assert len(set(client.nonces) - {bytes(12)}) == len(client.nonces)


def test_single_page_up_to_the_last_byte_and_at_most_64_pages(start, key, upstream):
    answer = answer_of(1000)
    server = start(answer, NO_CACHE)
    for server_key, overhead in (None, 28 + 14), (key, 28 + 14 + 12 + 16 + 2):
        client = connect(server, server_key)
        exact = len(answer) + overhead
        assert client.exchange(client.request(*initial(QUERY, exact))) == (SINGLE, answer)
        assert joined(client.pages(initial(QUERY, exact - 1))) == answer
    upstream.handler = lambda asked: asked.send(asked.wire[:2] + answer_of(40000))
    assert len(client.pages(initial(QUERY, 600, 255))) == 64


def test_tokens_derive_from_the_secret_the_address_and_the_day(start):
    server = start(answer_of(1))
    today = int(time.time()) // 86400
    client, neighbour = connect(server), connect(server, source="127.0.0.2")
    tokens = client.token, neighbour.token
    opcodes = [client.exchange(packet(2, qrp.token_for(SECRET, LOOPBACK, today + days)
                                      + initial(QUERY)[1]))[0] for days in range(-2, 3)]
    if int(time.time()) // 86400 != today:
        pytest.skip("midnight passed")
    assert tokens == tuple(qrp.token_for(SECRET, bytes([127, 0, 0, n]), today) for n in (1, 2))
    assert opcodes == [SETUP, SINGLE, SINGLE, SINGLE, SETUP]
    assert neighbour.status(client.request(*initial(QUERY))) == 1


def test_every_status(start, key):
    answer = answer_of(1265)
    server = start(answer)
    clear, boxed = connect(server), connect(server, key)
    cookie = clear.pages(initial(QUERY, 600))[0].cookie
    good = boxed.request(*initial(QUERY))
    cases = [
        (0, packet(SETUP, b"reserved")),
        (11, packet(0)), (11, packet(5, clear.token)), (11, packet(0x0102, clear.token)),
        (12, packet(2, clear.token[:3])), (12, packet(3)), (12, good[:14 + 40 + 17]),
        (1, packet(2, bytes(4) + initial(QUERY)[1])), (1, packet(2, bytes(5000))),
        (13, clear.request(*initial(QUERY + bytes(4096)))),
        (41, good[:50] + bytes([good[50] ^ 1]) + good[51:]),
        (42, good[:-1] + bytes([good[-1] ^ 1])), (42, packet(BOXED, good[14:])),
        (42, good[:18] + bytes(32) + good[50:]),
        (11, boxed.request(SETUP, bytes(20))), (11, boxed.request(BOXED, bytes(80)))]
    for client in clear, boxed:
        cases += [(status, client.request(*request)) for status, request in (
            (12, (2, bytes(3))), (12, (3, bytes(13))), (12, initial(QUERY[:9])),
            (13, initial(QUERY, count=0)), (13, follow_up(QUERY, cookie, 0, 1, 540)),
            (31, follow_up(QUERY, cookie, 1, 1, 462)), (31, follow_up(QUERY, cookie, 1, 0, 4037)),
            (2, follow_up(QUERY, bytes(8), 1, 1, 540)),
            (32, follow_up(QUERY, cookie, 1, 3, 540)), (32, follow_up(QUERY, cookie, 1, 2, 649)),
            (32, follow_up(QUERY, cookie, 255, 0xffffff, 4000)))]
    statuses = [status for status, _ in cases]
    assert [clear.status(wire) for _, wire in cases] == statuses
    clear.send(packet(SETUP)[:13])
    assert not clear.drain()
    seen = server.counters()
    assert (seen["qrp_bad_token"], seen["qrp_bad_cookie"], seen["qrp_unauthenticated"]) == (2, 2, 4)
    assert seen["qrp_malformed"] > sum(11 <= status <= 32 for status in statuses)
    assert boxed.exchange(good)[0] == qrp.PAGED  # its forgeries have not spoilt it


def test_clear_and_unlisted_clients_are_refused(rig, start, key):
    server = start(client_keys=[rig.keygen("listed")])
    for client in connect(server), connect(server, key):
        assert client.status(client.request(*initial(QUERY))) == 42
    assert server.counters()["qrp_key_exchanges"] == 0 and not rig.upstream.queries


def test_follow_ups_are_consistent_while_the_answer_changes(start, upstream):
    old, new = answer_of(2000), answer_of(2001)
    client, twin, late = (connect(start(old, NO_CACHE | NO_HEDGING)) for _ in range(3))
    [first] = client.pages(initial(QUERY, 600, 1))
    rest = follow_up(QUERY, first.cookie, 9, 1, first.size)
    assert joined([first] + twin.pages(rest)) == old and len(upstream.queries) == 2

    upstream.handler = lambda asked: asked.send(asked.wire[:2] + new)
    assert late.status(late.request(*rest)) == 2
    assert joined(client.fetch(QUERY, 600, 1)) == new
    asked = len(upstream.queries)
    assert joined([first] + client.pages(rest)) == old and len(upstream.queries) == asked


def test_no_lookup_and_no_key_exchange_without_a_token(rig, start, key):
    server = start()
    for client in connect(server), connect(server, key):
        valid = client.token
        for request in initial(QUERY), follow_up(QUERY, bytes(8), 1, 0, 540):
            client.token = bytes(byte ^ 1 for byte in valid)
            assert client.exchange(client.request(*request)) == (SETUP, valid + b"\1")
    seen = server.counters()
    assert (seen["qrp_bad_token"], seen["qrp_key_exchanges"], seen["queries"]) == (4, 0, 0)
    assert not rig.upstream.queries


def test_setup_responses_are_limited_for_each_source(start):
    server = start(answer_of(1))
    began = time.monotonic()
    client = connect(server)
    answered = 0
    for _ in range(10):
        for wire in [packet(SETUP), packet(9), packet(2, bytes(30))] * 10:
            client.send(wire)
        answered += len(client.drain())
    assert 63 <= answered <= 64 + 20 * (time.monotonic() - began)
    assert server.counters()["qrp_rate_limited"] == 300 - answered
    assert client.exchange(client.request(*initial(QUERY)))[0] == SINGLE
    assert connect(server, source="127.0.0.2").token


def test_two_servers_do_not_keep_each_other_busy(start):
    ends = connect(start()), connect(start(), source="127.0.0.2")
    wire = packet(SETUP)
    for turn in range(4):
        ends[turn % 2].send(wire)
        if not (replies := ends[turn % 2].drain()):
            return
        [(opcode, request_id, body)] = replies
        wire = packet(opcode, body, request_id)
    pytest.fail("each answers the other's setup response")


def test_replays(rig, start, key):
    server = start(policy=NO_HEDGING)
    client, other = connect(server, key), connect(server, key, source="127.0.0.2")
    wire = client.request(*initial(payload_of("held.net")))
    for _ in range(3):
        client.send(wire)
    wait_until(lambda: server.counters()["qrp_replayed"] == 2)
    rig.upstream.release()
    assert client.receive()[0] == SINGLE and not client.drain()
    assert rig.upstream.names() == ["held.net"]

    assert client.exchange(wire)[0] == SINGLE  # the first answer may have been lost
    assert len(set(client.nonces)) == 2
    other.send(wire[:14] + other.token + wire[18:])
    assert not other.drain() and server.counters()["qrp_replayed"] == 3


def test_update_is_applied_once(serve, upstream):
    upstream.handler = lambda asked: asked.answer(address=None)
    server = serve({"upstreams": {"default": upstream.url}})
    client = connect(server)
    update = dns.update.UpdateMessage("example.net").to_wire()[2:]
    wire = client.request(*initial(update))
    assert client.exchange(wire)[0] == SINGLE
    client.send(wire)
    assert client.status(client.request(*follow_up(update, os.urandom(8), 1, 0, 540))) == 2
    assert server.counters()["qrp_replayed"] == 1 and len(upstream.queries) == 1


def test_stranger_cannot_flush_the_replay_table(rig, serve, upstream):
    upstream.handler = lambda asked: asked.answer(address=None)
    key = rig.keygen("key")
    running = serve({"upstreams": {"default": upstream.url}}, key_file="key")
    client = connect(running, key)
    wire = client.request(*initial(dns.update.UpdateMessage("example.net").to_wire()[2:]))
    assert client.exchange(wire)[0] == SINGLE
    stranger = running.udp(source="127.0.0.2")
    for _ in range(400):
        stranger.send(*(packet(SETUP, bytes(5)) for _ in range(100)))
        client.drain()
    client.send(wire)
    running.counters()
    assert len(upstream.queries) == 1


def test_second_boxed_gateway_gets_status_2_for_a_transfer(rig, serve, upstream):
    upstream.handler = slow_zone(0)
    key = rig.keygen("key")
    running = serve({"upstreams": {"default": upstream.url}}, key_file="key")
    request = follow_up(query("example.net", "AXFR").to_wire()[2:], b"outdated", 1, 1, 500)
    for source in "127.0.0.1", "127.0.0.2":
        client = connect(running, key, source=source)
        assert client.status(client.request(*request)) == 2
