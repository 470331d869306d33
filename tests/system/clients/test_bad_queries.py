"""Malformed queries, and a process that has run out of descriptors."""

import random
import resource
import socket
import struct
import time

import dns.rcode
import pytest

from harness.client import PING, answers_of, frame, query, wait_until
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.upstream import ADDRESS


QUESTION = b"\3www\7example\0\0\1\0\1"
A_IN = b"\0\1\0\1"

both_transports = pytest.mark.parametrize("transport", ["udp", "tcp"])


def header(questions=1, answers=0, additional=0, flags=0x0100):
    return struct.pack("!6H", 7, flags, questions, answers, 0, additional)


def record(owner, rdtype, data, rdclass=1):
    return owner + struct.pack("!HHIH", rdtype, rdclass, 0, len(data)) + data


def opt(options=b"", owner=b"\0"):
    return record(owner, 41, options, rdclass=1232)


MALFORMED = {
    "no question": header(0),
    "missing question": header(),
    "two questions": header(2) + QUESTION * 2,
    "cut name": header() + QUESTION[:6],
    "cut type": header() + QUESTION[:-3],
    "label too long": header() + b"\x40" + b"a" * 64 + b"\0" + A_IN,
    "name too long": header() + (b"\x3f" + b"a" * 63) * 4 + b"\0" + A_IN,
    "pointer to itself": header() + b"\xc0\x0c" + A_IN,
    "pointer loop": header() + b"\1a\xc0\x0c" + A_IN,
    "pointer past the end": header() + b"\xff\xff" + A_IN,
    "missing record": header(answers=65535) + QUESTION,
    "cut record": header(additional=1) + QUESTION + opt(b"\0\12\0\0")[:-1],
    "two OPTs": header(additional=2) + QUESTION + opt() * 2,
    "OPT as an answer": header(answers=1) + QUESTION + opt(),
    "OPT with a name": header(additional=1) + QUESTION + opt(owner=b"\1a\0"),
    "option past its OPT": header(additional=1) + QUESTION + opt(b"\0\12\0\11x"),
}


def assert_formerr(client, wire, why=""):
    client.send(wire)
    reply = client.receive_wire()
    assert (reply[:2], reply[2] >> 7, reply[3] & 15) == (wire[:2], 1, dns.rcode.FORMERR), why
    assert len(reply) <= len(wire) + 6, why  # the keepalive option, over TCP


@both_transports
def test_malformed_query_gets_formerr_and_is_counted(rig, transport):
    proxy = rig.start(**NO_HEDGING)
    client = getattr(proxy, transport)()
    for why, wire in MALFORMED.items():
        assert_formerr(client, wire, why)
    assert answers_of(client.ask(query("good.example"))) == [ADDRESS]
    stats = proxy.stop()
    assert stats["malformed"] == stats["formerr"] == len(MALFORMED)
    assert rig.upstream.names() == ["good.example"]


def test_owner_name_that_runs_past_its_record(rig):
    """The MX's owner is a label that starts inside OPT and ends after the MX, whose preference
    would be an endless pointer if it were taken for a name."""
    start = header(additional=2) + QUESTION + opt(b"\xfd\xe9\0\1\x0f")
    owner = struct.pack("!H", 0xc000 | len(start) - 1)
    preference = struct.pack("!H", 0xc000 | len(start) + 12)
    assert_formerr(rig.start().udp(), start + record(owner, 15, preference + b"\0") + b"\0")


@both_transports
def test_response_is_never_answered(rig, transport):
    proxy = rig.start()
    assert getattr(proxy, transport)().ignores(header(flags=0x8180) + QUESTION)
    stats = proxy.stop()
    assert (stats["malformed"], stats["answers"], stats["upstream_queries"]) == (1, 1, 0)


def test_datagram_shorter_than_a_header_is_dropped(rig):
    proxy = rig.start()
    client = proxy.udp()
    assert all(client.ignores(header()[:size]) for size in range(12))
    assert proxy.stop()["malformed"] == 12


@pytest.mark.parametrize("data, malformed", [(frame(b""), 1), (frame(header()[:11]), 1),
                                             (frame(header() + QUESTION)[:-1], 0)],
                         ids=["empty", "short", "unfinished"])
def test_useless_frame_gets_no_reply(rig, data, malformed):
    proxy = rig.start()
    client = proxy.tcp()
    client.sock.sendall(data)
    client.sock.shutdown(socket.SHUT_WR)
    assert client.gets_closed()
    assert proxy.stop()["malformed"] == malformed


@both_transports
def test_unknown_edns_version_gets_badvers(rig, transport):
    version_1 = b"\0" + struct.pack("!HHBBHH", 41, 1232, 0, 1, 0, 0)
    reply = rig.start().ask(header(additional=1) + QUESTION + version_1, transport)
    assert (reply.rcode(), reply.edns, reply.answer) == (dns.rcode.BADVERS, 0, [])
    assert rig.upstream.queries == []


def garbage(chance):
    wire = bytearray(chance.choice([
        *MALFORMED.values(), header(additional=1) + QUESTION + opt(b"\0\12\0\2xy"),
        header(additional=2) + QUESTION + opt() + record(b"\xc0\x0c", 15, b"\0\1\xc0\x10"),
        header() + chance.randbytes(chance.randrange(300)),
    ] + [header() + QUESTION] * 5))
    for _ in range(chance.randrange(4)):
        wire[chance.randrange(2, len(wire))] = chance.choice([0, 1, 0xc0, chance.randrange(256)])
    return bytes(wire)


@both_transports
def test_seeded_garbage_harms_nothing(rig, transport):
    rig.upstream.stop()  # what is well formed by chance gets SERVFAIL
    proxy = rig.start(log={"queries": "all", "format": "json"})
    client = getattr(proxy, transport)()
    chance = random.Random(7766)
    ping = query(PING, id=8).to_wire()
    for _ in range(100):
        client.send(*(garbage(chance) for _ in range(30)), ping)
        while client.receive_wire()[:2] != ping[:2]:
            pass
    stats = proxy.stop()
    assert stats["queries"] == 3100
    assert stats["malformed"] > 1000 and stats["servfail"] > 100


def test_running_out_of_descriptors_does_not_spin(rig):
    proxy = rig.start(**NO_CACHE)
    assert answers_of(proxy.ask(query())) == [ADDRESS]
    limits = resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE, (proxy.descriptors(), limits[1]))
    waiting = [proxy.tcp() for _ in range(8)]
    proxy.wait_for("accept_paused")
    before = proxy.cpu_seconds()
    time.sleep(1)
    assert proxy.cpu_seconds() - before < 0.1
    assert answers_of(proxy.ask(query())) == [ADDRESS]
    resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE, limits)
    assert all(answers_of(client.ask(query())) == [ADDRESS] for client in waiting)


def test_no_descriptor_for_the_upstream_is_servfail_until_there_is_one(rig):
    proxy = rig.start(timeout=1)
    limits = resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    assert proxy.ask(query()).rcode() == dns.rcode.SERVFAIL
    resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE, limits)
    wait_until(lambda: answers_of(proxy.ask(query())) == [ADDRESS])
