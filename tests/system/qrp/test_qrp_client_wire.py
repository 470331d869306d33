"""The qrp:// upstream against a scripted server, and against the draft's diagrams."""
import socket
import threading
import time

import dns.rcode
import dns.update
import pytest
from nacl.public import Box, PublicKey

from harness import qrp
from harness.client import answers_of, query, wait_until
from harness.ports import free_port
from harness.proxy import NO_CACHE
from harness.qrp import FOLLOW_UP, INITIAL, PAGED, SINGLE, drawn, texts
from harness.upstream import hold

LONG_TIMEOUT = 9  # seconds for a query, so that a busy machine cannot fail it


@pytest.fixture
def server(rig):
    sock = rig.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    sock.bind(("127.0.0.1", free_port()))
    made = qrp.Server(sock)
    rig.callback(made.stop)
    return made


@pytest.fixture
def start(proxy, server):
    """start(handler, boxed, timeout, policy, **upstream_options) starts a gateway.

    At MTU 600, a stall of the scripted server cannot add an initial request with a lower one.
    """
    def started(handler=qrp.Request.answer, boxed=False, timeout=LONG_TIMEOUT, policy=(),
                **options):
        server.handler = handler
        if boxed:
            options["public_key"] = server.public_key
        return proxy({"url": server.url, "mtu": 600, **options}, timeout=timeout, **dict(policy))
    return started


def ask(gateway, records):
    client = gateway.tcp()
    client.send(query(f"{records}.net", "TXT"))
    return client


def fetch(gateway, records):
    return answers_of(ask(gateway, records).receive())


def test_packets_as_drawn(start, server):
    gateway = start(hold, mtu=1300, count=2, policy=NO_CACHE)  # the cache would ask with AD
    client = ask(gateway, 1)
    first = server.first(INITIAL)
    assert server.datagrams[0][:2] == drawn("0001") and len(server.datagrams[0]) == 14
    assert first.wire == drawn("""0002 {id}
                                  a1a2a3a4     # SERVERTOKEN
                                  0514 02 00   # MTU, COUNT, RESERVED
                                  0100 0001 0000 0000 0001   # the DNS header, without ID
                                  01 31 03 6e6574 00 0010 0001 {opt}""",
                               id=first.id, opt=first.wire[43:])
    first.send(drawn("0002 {id} {data}", id=first.id, data=first.response()))
    assert answers_of(client.receive()) == texts(1)

    client = ask(gateway, 7)
    second = wait_until(lambda: [r for r in server.requests if r.name == "7.net"])[0]
    data = second.response()
    assert len(data) == 0x2dc
    second.send(drawn("""0003 {id}
                         {data}
                         000002dc           # TOTAL
                         c1c2c3c4c5c6c7c8   # COOKIE
                         01 000000          # COUNT, PAGE
                         01f4               # PAGESIZE""", id=second.id, data=data[:500]))
    third = server.first(FOLLOW_UP)
    assert third.wire == drawn("""0003 {id}
                                  a1a2a3a4           # SERVERTOKEN
                                  c1c2c3c4c5c6c7c8   # COOKIE
                                  01 000001          # COUNT, PAGE
                                  01f4               # PAGESIZE
                                  {query}""", id=third.id, query=second.payload)
    assert len({server.datagrams[0][2:14], first.id, second.id, third.id}) == 4
    third.send(drawn("0003 {id} {data} 000002dc c1c2c3c4c5c6c7c8 01 000001 01f4",
                     id=third.id, data=data[500:]))
    assert answers_of(client.receive()) == texts(7)


def test_box_as_drawn(start, server):
    client = ask(start(hold, boxed=True, mtu=1280, count=3), 1)
    asked = server.first(INITIAL)
    key = asked.wire[18:50]
    box = Box(server.key, PublicKey(key))
    sealed = box.encrypt(drawn("0002 0500 03 00") + asked.payload, asked.id + bytes(12))
    assert asked.wire == drawn("0004 {id} a1a2a3a4 {key} {tag} {box}", id=asked.id, key=key,
                               tag=bytes.fromhex(server.public_key[:8]), box=sealed.ciphertext)
    sealed = box.encrypt(drawn("0002") + asked.response(), asked.id + b"\x55" * 12)
    asked.send(drawn("0004 {id} 555555555555555555555555 {box}", id=asked.id,
                     box=sealed.ciphertext))
    assert answers_of(client.receive()) == texts(1)


def test_tunnel_as_drawn(rig, network):
    host = network.host("gateway")
    sock = rig.enter_context(host.socket(socket.AF_INET, socket.SOCK_DGRAM))
    sock.bind(("127.0.0.1", 53))
    server = qrp.Server(sock)
    rig.callback(server.stop)
    gateway = rig.start(prefix=host.enter, upstreams={"default": server.url}, timeout=LONG_TIMEOUT)
    client = rig.client(socket.SOCK_STREAM, "127.0.0.1", gateway.port, make_socket=host.socket)
    assert answers_of(client.ask(query("30.net", "TXT"))) == texts(30)
    setup = server.datagrams[0]
    assert setup == drawn("""{dns_id} 0000 0000 0000 0000 0001   # one additional record
                             00 0029 {size} 00000000 0012        # OPT
                             00c8 000e                           # option 200
                             0001 {id}""", dns_id=setup[:2], size=setup[15:17], id=setup[29:41])
    assert {request.count for request in server.requests} == {1}
    assert len({datagram[:2] for datagram in server.datagrams}) > 1


@pytest.mark.parametrize("boxed", [False, True], ids=["clear", "boxed"])
def test_new_token_is_taken_between_and_within_transfers(start, server, boxed):
    def change_once(asked):
        server.token, server.handler = b"last", qrp.Request.answer
        asked.answer()

    gateway = start(boxed=boxed, count=1)
    assert fetch(gateway, 1) == texts(1)
    server.token, server.handler = b"next", change_once
    assert fetch(gateway, 20) == texts(20)
    assert [asked.token for asked in server.transactions(INITIAL)][1:] == [b"next", b"last"]
    assert len({(asked.id, asked.wire[18:]) for asked in server.requests}) == len(
        {asked.id for asked in server.requests}), "a REQUESTID has one plaintext"


def test_bad_cookie_restarts_the_transfer(start, server):
    def handler(asked):
        if asked.cookie == b"a" * 8:
            asked.refuse(2)
        else:
            asked.answer("b" if server.transactions(FOLLOW_UP) else "a")

    assert fetch(start(handler), 40) == texts(40, "b")
    assert len(server.transactions(INITIAL)) == 2


@pytest.mark.parametrize("status", [1, 2])
def test_restarts_are_bounded(start, server, status):
    gateway = start(lambda asked: asked.answer() if status == 2 and asked.opcode == INITIAL
                    else asked.refuse(status), count=1)
    assert ask(gateway, 40).receive().rcode() == dns.rcode.SERVFAIL
    assert len(server.transactions(INITIAL)) == 1 + 4


def test_statuses_above_10_are_only_logged(start, server):
    def handler(asked):
        for status in 11, 12, 13, 31, 32, 41, 42, 255:
            asked.refuse(status, b"evil")
        asked.answer()

    gateway = start(handler, boxed=True)
    assert fetch(gateway, 40) == texts(40)
    gateway.wait_for("qrp_status", status=11)
    assert len(server.transactions(INITIAL)) == 1
    assert {wire[14:18] for wire in server.datagrams} == {b"", server.token}


def test_unsent_pages_come_first_and_then_only_lost_ones(start, server):
    lost = {1, 6, 7}

    def only_lost_pages_are_wanted():
        wanted = [n for asked in list(server.requests) for n in asked.numbers]
        return len(wanted) > 13 + len(lost) and set(wanted[-2 * len(lost):]) == lost

    client = ask(start(lambda asked: asked.send_pages(
        page for page in asked.pages() if page.page not in lost)), 58)  # 13 pages
    wait_until(only_lost_pages_are_wanted)
    server.handler = qrp.Request.answer
    assert answers_of(client.receive()) == texts(58)
    [first] = server.transactions(INITIAL)
    wanted = [n for asked in [first, *server.transactions(FOLLOW_UP)] for n in asked.numbers]
    assert wanted[:13] == list(range(13))


def test_server_may_send_fewer_pages(start, server):
    assert fetch(start(lambda asked: asked.send_pages(asked.pages(most=1))), 90) == texts(90)
    assert len(server.transactions(INITIAL)) == 1


def test_window(start, server):
    client = ask(start(hold), 600)
    first = server.first(INITIAL)
    assert first.count == 4
    pages = first.pages(most=1)
    began = time.monotonic()
    first.send_pages(pages)
    wait_until(lambda: server.requests[-1].at > began + 0.045 and server.transactions(FOLLOW_UP))
    early = [asked for asked in server.transactions(FOLLOW_UP) if asked.at < began + 0.045]
    assert sum(asked.count for asked in early) <= 4, "nothing is lost in less than 50 ms"
    server.handler = qrp.Request.answer
    assert answers_of(client.receive()) == texts(600)
    assert max(asked.count for asked in server.requests) <= 64


@pytest.mark.parametrize("boxed", [False, True], ids=["clear", "boxed"])
def test_inconsistent_pages_are_dropped_and_counted(start, server, boxed):
    gateway = start(hold, boxed, count=2)
    client = ask(gateway, 17)  # 4 pages
    first = server.first(INITIAL)
    good, bad = first.pages(), first.pages("b")
    page = bad[1]._replace(cookie=good[0].cookie)
    impossible = [page._replace(**fields) for fields in (
        {"total": 0}, {"total": 65534}, {"total": 0xffffffff}, {"size": 0}, {"count": 0},
        {"count": 3}, {"page": 2}, {"page": 0xffffff}, {"data": page.data[1:]},
        {"data": page.data + b"b"}, {"data": b""})]
    unlike_the_first = [bad[1], page._replace(total=page.total + 1),
                        page._replace(size=464, data=page.data + b"b")]
    first.send_pages([*impossible, good[0], *impossible, *unlike_the_first, bad[0], good[1]])
    first.reply(PAGED, bytes(17))
    second = wait_until(lambda: [r for r in server.transactions(FOLLOW_UP) if r.page == 2])[0]
    second.reply(SINGLE, first.response("b"))
    second.send_pages([page._replace(page=3, count=1), page._replace(count=1)])
    second.send(qrp.packet(PAGED, qrp.pack_page(page._replace(page=2))))  # another REQUESTID
    server.handler = qrp.Request.answer
    assert answers_of(client.receive()) == texts(17)
    assert gateway.counters()["upstream_malformed"] >= 2 * len(impossible) + 3


def test_boxed_client_takes_nothing_else(start, server):
    gateway = start(hold, boxed=True)
    client = ask(gateway, 1)
    asked = server.first(INITIAL)
    forged = asked.response("b")
    asked.send(qrp.packet(SINGLE, forged, asked.id))
    asked.send(qrp.packet(PAGED, qrp.pack_page(asked.pages("b")[0]), asked.id))
    asked.reply(SINGLE, forged, nonce=bytes(12))
    asked.send(qrp.packet(qrp.BOXED, bytes(12) + asked.wire[54:], asked.id))  # its own box
    asked.send(qrp.packet(qrp.BOXED, b"\1" * 30 + forged, asked.id))
    asked.send(qrp.packet(qrp.BOXED, b"\1" * 27, asked.id))
    asked.reply(qrp.SETUP, b"evil\1")
    asked.answer()
    assert answers_of(client.receive()) == texts(1)
    assert gateway.counters()["upstream_malformed"] == 7
    assert len(server.transactions(INITIAL)) == 1


def test_no_fallback_to_clear(start, server):
    gateway = start(lambda asked: asked.refuse(42), boxed=True, timeout=1)
    wait_until(lambda: ask(gateway, 1).receive().rcode() == dns.rcode.SERVFAIL and server.requests)
    assert {wire[:2] for wire in server.datagrams} == {b"\0\1", b"\0\4"}


def test_black_hole_behind_a_slow_resolver(start, server):
    def black_hole(asked):
        if asked.opcode == INITIAL:
            asked.size = asked.mtu - 60
        asked.send_pages(page for page in asked.pages() if len(page.data) + 60 <= 600)

    client = ask(start(hold, mtu=1280, timeout=8), 13)  # 1,220 + 118 bytes
    wait_until(lambda: len(server.transactions(INITIAL)) == 2)
    server.handler = black_hole
    for asked in server.transactions(INITIAL):
        black_hole(asked)
    assert answers_of(client.receive()) == texts(13)


def test_update_is_not_repeated_on_status_2(start, server):
    gateway = start(lambda asked: asked.refuse(2), boxed=True)
    gateway.ask(dns.update.UpdateMessage("example.net"))
    assert len(server.transactions(INITIAL)) == 1


def test_repeat_under_a_new_token_has_a_new_id(start, server):
    """The listener drops a box that comes again with another token."""
    gateway = start(lambda asked: asked.name == "1.net" and asked.answer(), boxed=True)
    ask(gateway, 2)
    first = server.first(INITIAL)
    wait_until(lambda: len(server.requests) >= 3)
    server.token = b"next"
    assert ask(gateway, 1).receive().answer
    again = wait_until(lambda: [r for r in server.requests
                                if r.name == "2.net" and r.token == b"next"])[0]
    assert again.id != first.id


def test_token_arrives_over_a_slow_path_while_queries_keep_coming(start, server):
    take, delayed = server._take, []

    def delay(*got):
        delayed.append(threading.Timer(0.6, take, got))
        delayed[-1].start()
    server._take = delay
    client, numbers = start(hold).udp(), iter(range(10000))
    wait_until(lambda: client.send(query(f"q{next(numbers)}.net")) or server.requests)
    server._take = lambda *got: None
    for timer in delayed:
        timer.cancel()
