"""What the proxy changes in a message, and what it must leave alone."""
import struct
import subprocess

import dns.edns
import dns.flags
import dns.message
import dns.query
import dns.rrset
import dns.tsig
import dns.update
import pytest

from harness.client import (keepalive_of, keepalive_option, option_codes, plain_query, query,
                            wait_until)
from harness.nsd import HOSTS, SECRET
from harness.ports import free_port
from harness.proxy import NO_HEDGING

KEY = dns.tsig.Key("test-key.", SECRET)


def with_addresses(count):
    def handle(asked):
        response = asked.response(address=None)
        response.answer.append(dns.rrset.from_text_list(
            asked.name + ".", 60, "IN", "A", [f"192.0.2.{i}" for i in range(count)]))
        asked.send(response)
    return handle


def test_large_answer_for_a_client_without_edns(proxy, upstream):
    upstream.handler = with_addresses(54)
    running = proxy()
    reply = running.ask(plain_query())
    assert reply.flags & dns.flags.TC and reply.edns == -1 and not reply.answer
    reply = running.ask(plain_query(), "tcp")
    assert len(reply.answer[0]) == 54 and reply.edns == -1


@pytest.mark.parametrize("payload, ceiling, count, fits", [
    (1232, 1232, 54, True), (800, 1232, 54, False), (100, 1232, 20, True),
    (4096, 1232, 100, False), (4096, 2000, 100, True)])
def test_udp_reply_fits_buffer_and_ceiling(proxy, upstream, payload, ceiling, count, fits):
    upstream.handler = with_addresses(count)
    reply = proxy(edns={"max_udp_size": ceiling}).ask(query(payload=payload))
    assert (reply.edns, reply.payload) == (0, ceiling)
    assert bool(reply.flags & dns.flags.TC) != fits
    assert sum(map(len, reply.answer)) == (count if fits else 0)


def test_hop_options_stay_on_their_hop(proxy, upstream):
    options = [dns.edns.GenericOption(10, b"8 bytes!"), dns.edns.GenericOption(12, bytes(9)),
               dns.edns.ECSOption("192.0.2.0", 24), dns.edns.GenericOption(65002, b"x")]
    upstream.handler = lambda asked: asked.answer(options=options + [keepalive_option(77)])
    running = proxy()
    assert option_codes(running.ask(query(options=options))) == [65002]
    assert option_codes(upstream.queries[0].message) == [65002, 11]
    assert keepalive_of(running.ask(query(), "tcp")) == 30
    passing = proxy(edns={"client_subnet": "pass"})
    assert option_codes(passing.ask(query(options=options))) == [8, 65002]
    assert 8 in option_codes(upstream.queries[-1].message)


def test_unknown_type_class_and_flags_are_carried(proxy, upstream):
    def handle(asked):
        response = asked.response(address=None)
        response.flags |= asked.message.flags
        response.answer.append(dns.rrset.from_text("x.net.", 5, 77, 4321, r"\# 2 c00c"))
        asked.send(response)
    upstream.handler = handle
    message = query("x.net", 4321, rdclass=77)
    message.flags |= 0x40 | dns.flags.CD
    reply = proxy().ask(message)
    assert reply.flags & 0x50 == 0x50 and reply.answer[0][0].data == b"\xc0\x0c"


def test_update_changes_only_its_id(proxy, upstream):
    upstream.handler = lambda asked: asked.send(asked.wire[:2] + b"\xa8\x00" + bytes(8))
    update = dns.update.UpdateMessage("example.net")
    update.delete("old", "MX")
    update.add("new", 60, "A", "192.0.2.7")
    reply = proxy().ask(update)
    assert (reply.id, reply.rcode()) == (update.id, 0)
    assert upstream.queries[0].wire[2:] == update.to_wire()[2:]


def test_notify_changes_only_its_id(proxy, upstream):
    upstream.handler = lambda asked: asked.answer(address=None)
    notify = query("example.net", "SOA", payload=600)
    notify.set_opcode(4)
    assert proxy().ask(notify).opcode() == 4
    assert upstream.queries[0].wire[2:] == notify.to_wire()[2:]


def test_signed_update_verifies_at_both_ends(proxy, upstream, monkeypatch):
    parse = dns.message.from_wire
    with monkeypatch.context() as patch:
        patch.setattr(dns.message, "from_wire",
                      lambda wire, **options: parse(wire, **{**options, "keyring": KEY}))
        upstream.handler = lambda asked: asked.answer(address=None)
        update = dns.update.UpdateMessage("example.net", keyring=KEY)
        update.add("new", 60, "A", "192.0.2.7")
        reply = dns.query.udp(update, "127.0.0.1", port=proxy().port, timeout=10)
    assert upstream.queries[0].message.had_tsig and reply.had_tsig and reply.rcode() == 0


def test_signed_query_and_transfers_verify_against_nsd(proxy, nsd):
    running = proxy(nsd, **NO_HEDGING)
    signed = query("h1.example.net", "TXT")
    signed.use_tsig(KEY)
    for ask in dns.query.udp, dns.query.tcp:
        reply = ask(signed, "127.0.0.1", port=running.port, timeout=10)
        assert reply.had_tsig and reply.answer
    for kind in "AXFR", "IXFR=1":
        output = subprocess.check_output(
            ["dig", "-p", str(running.port), "@127.0.0.1", "-y", f"hmac-sha256:test-key:{SECRET}",
             "example.net", kind], text=True, timeout=30)
        assert f"XFR size: {HOSTS + 3} records" in output and "WARNING" not in output
    assert running.counters()["upstream_connections"] == 3


def test_transfer_fails_over_and_leaves_the_client_connected(proxy, nsd):
    running = proxy(f"127.0.0.1:{free_port()}", nsd)
    with running.tcp() as client:
        client.send(query("example.net", "AXFR"))
        records = 0
        while records < HOSTS + 3:
            wire = client.receive_wire()
            assert wire[3] & 15 == 0
            records += struct.unpack_from("!H", wire, 6)[0]
        assert client.ask(query("h1.example.net", "TXT")).answer
    assert running.ask(query("example.net", "AXFR")).flags & dns.flags.TC


def test_transfer_waits_for_a_client_that_does_not_read(proxy, upstream):
    total, sent = 2000, []

    def handle(asked):
        soa = dns.rrset.from_text("example.net.", 1, "IN", "SOA", ". . 1 1 1 1 1")
        bulk = dns.rrset.from_text("example.net.", 1, "IN", "NULL", r"\# 30000 " + "00" * 30000)
        edge, middle = asked.response(address=None), asked.response(address=None)
        edge.answer, middle.answer = [soa], [bulk]
        for wire in [edge.to_wire()] + [middle.to_wire(max_size=65535)] * total + [edge.to_wire()]:
            asked.send(wire)
            sent.append(1)
    upstream.handler = handle
    running = proxy()
    with running.tcp() as client:
        client.send(query("example.net", "AXFR"))
        wait_until(lambda: 0 < running.counters()["answers"] == running.counters()["answers"])
        assert len(sent) < total
        assert all(client.receive_wire() for _ in range(total + 2))
    wait_until(lambda: upstream.connections[0].closed_at, "the transfer's connection to close")


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_truncated_response_without_a_question_gets_the_clients(proxy, upstream, transport):
    upstream.handler = lambda asked: asked.send(asked.wire[:2] + b"\x83\x80" + bytes(8))
    reply = proxy().ask(message := query(), transport)
    assert reply.flags & dns.flags.TC and reply.question == message.question
