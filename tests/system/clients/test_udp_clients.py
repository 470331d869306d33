"""UDP clients: addresses, sizes, `allow` and workers."""

import os

import dns.flags
import dns.rcode
import pytest

from harness.client import answers_of, error_of, name_of, plain_query, query, require_ipv6
from harness.proxy import NO_HEDGING
from harness.upstream import ADDRESS


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_ipv4_and_ipv6_are_served_on_the_transport_asked(rig, transport):
    require_ipv6()
    proxy = rig.start(hosts=["127.0.0.1", "[::1]"])
    for name, address in ("four.example", "127.0.0.1"), ("six.example", "::1"):
        assert answers_of(proxy.ask(query(name), transport, address=address)) == [ADDRESS]
    assert proxy.stop()[f"queries_{transport}"] == 2


def test_reply_keeps_letter_case_and_has_opt_only_if_the_query_had(rig):
    proxy = rig.start()
    reply = proxy.ask(plain_query("WwW.eXaMpLe"))
    assert (name_of(reply), reply.edns) == ("WwW.eXaMpLe", -1)
    assert proxy.ask(query()).edns == 0


@pytest.mark.parametrize("size, payload, truncated", [
    (400, None, False), (900, None, True), (400, 100, False), (900, 800, True),
    (900, 1232, False), (1500, 4096, True),
])
def test_reply_fits_the_buffer_or_is_truncated(rig, size, payload, truncated):
    name = f"size-{size}.example"
    proxy = rig.start()
    message = plain_query(name, "TXT") if payload is None else query(name, "TXT", payload=payload)
    reply = proxy.ask(message)
    assert bool(reply.flags & dns.flags.TC) == truncated
    assert len(answers_of(reply)) == (0 if truncated else size // 100)
    assert (name_of(reply), reply.edns) == (name, message.edns)
    assert len(answers_of(proxy.ask(message, "tcp"))) == size // 100
    assert proxy.stop()["truncated"] == truncated


def test_max_udp_size_can_be_raised(rig):
    proxy = rig.start(edns={"max_udp_size": 4096})
    reply = proxy.ask(query("size-3000.example", "TXT", payload=4096))
    assert (len(answers_of(reply)), reply.payload) == (30, 4096)


def test_zone_transfer_is_sent_to_tcp(rig):
    assert rig.start().ask(plain_query("example", "AXFR")).flags & dns.flags.TC
    assert rig.upstream.queries == []


def test_burst_from_one_socket_is_answered_in_full(rig):
    client = rig.start().udp()
    client.send(*(query(f"n{i}.example", id=i) for i in range(150)))
    replies = [client.receive() for _ in range(150)]
    assert {r.id: name_of(r) for r in replies} == {i: f"n{i}.example" for i in range(150)}


def test_client_outside_allow_is_refused(rig):
    proxy = rig.start(allow=["127.0.0.2/32"], **NO_HEDGING)
    assert answers_of(proxy.ask(query("allowed.example"), source="127.0.0.2")) == [ADDRESS]
    stranger = proxy.udp(source="127.0.0.3")
    for message in (plain_query(), query()):
        stranger.send(message)
        wire = stranger.receive_wire()
        assert wire[3] & 15 == dns.rcode.REFUSED
        assert len(wire) <= len(message.to_wire())
    assert error_of(stranger.ask(query(pad=128))) == 18
    assert proxy.tcp(source="127.0.0.3").gets_closed()
    assert proxy.stop()["denied"] == 4
    assert rig.upstream.names() == ["allowed.example"]
    assert {(e["client"], e["action"], e["rule"]) for e in proxy.events("policy")} == {
        ("127.0.0.3", "refuse", "allow")}


def test_workers_share_the_port_and_add_up_their_counters(rig):
    proxy = rig.start(workers=3, **NO_HEDGING)
    assert proxy.wait_for("ready")["workers"] == 3
    for i in range(60):
        for transport in ("udp", "tcp"):
            assert answers_of(proxy.ask(query(f"n{i}.example"), transport)) == [ADDRESS]
    assert len(rig.upstream.connections) == 3
    assert proxy.stop()["answers"] == 120


def test_automatic_workers_follow_the_usable_processors(rig):
    workers = rig.start(workers="auto").wait_for("ready")["workers"]
    assert workers == min(len(os.sched_getaffinity(0)), 64)
