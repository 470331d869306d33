"""Whatever is rewritten for a client, dnspython reads the records that the upstream sent.

The queries lack RD, so the replies are relayed record by record, and not built from the question.
"""
import random
import socket

import dns.flags
import dns.message
import pytest

from harness import qrp
from harness.client import option_codes
from harness.ports import free_port
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.random_messages import (ANSWER, AUTHORITY, DNSSEC_TYPES, HOP_OPTIONS, Response,
                                     random_query)
from harness.tls import PADDING

CASES = 120
NS = 2


def records_of(message):
    sections = message.answer, message.authority, message.additional
    return [(number, found.name, found.rdtype, found.ttl, found[0])
            for number, section in enumerate(sections) for found in section]


def passing(options):
    return [(code, data) for code, data in options if code not in HOP_OPTIONS]


def options_of(message):
    return [(int(option.otype), option.to_wire()) for option in message.options]


def without_dnssec(records, asked_type):
    wanted = {asked_type, 43 if asked_type == 255 else None}
    return [record for record in records
            if record[2] not in DNSSEC_TYPES or (record[0] == ANSWER and record[2] in wanted)]


def needed(records, sent):
    """What a reply cannot do without. One that has no answer may be a referral."""
    if not any(record[0] == ANSWER for record in sent):
        return records
    return [record for record in records
            if record[0] == ANSWER or (record[0] == AUTHORITY and record[2] != NS)]


def spelled_out(records):
    return sum(len(owner.to_wire() + data.to_wire()) + 10 for _, owner, _, _, data in records)


def connect(transport, rig, tls, upstream):
    """Returns a function from a query to the bytes of its reply."""
    policy = {"upstreams": {"default": upstream.url}, "do_bit": {"min_bufsize": 1220}, **NO_HEDGING}
    if transport == "qrp":
        port = free_port()
        # A paged answer is asked for twice, and the cache would keep only a part of its records.
        rig.start(port=port, listen=f"qrp://127.0.0.1:{port}", **policy, **NO_CACHE)
        caller = qrp.Client(rig.client(socket.SOCK_DGRAM, "127.0.0.1", port).sock).setup()

        def call(asked):
            wire = asked.to_wire()
            opcode, payload = caller.exchange(caller.request(*qrp.initial(wire[2:], count=1)))
            if opcode == qrp.PAGED:
                payload = b"".join(page.data for page in caller.fetch(wire[2:]))
            return wire[:2] + payload
        return call
    proxy = tls.listener(**policy)
    client = tls.client(proxy) if transport == "tls" else getattr(proxy, transport)()
    return lambda asked: client.send(asked.to_wire()) or client.receive_wire()


@pytest.mark.parametrize("transport", ["udp", "tcp", "tls", "qrp"])
def test_a_rewritten_message_has_the_same_records(rig, tls, upstream, transport):
    chance, seen = random.Random(transport), set()
    upstream.handler = lambda asked: (
        asked.answer() if asked.is_probe else asked.send(asked.wire[:2] + sent.wire[2:]))
    ask = connect(transport, rig, tls, upstream)
    for case in range(CASES):
        asked = random_query(chance, f"case-{case}.example.")
        asked.flags &= ~dns.flags.RD
        sent = Response(chance, asked)
        wire = ask(asked)
        reply = dns.message.from_wire(wire, one_rr_per_rrset=True)
        assert asked.is_response(reply) and (reply.rcode(), reply.edns) == (0, asked.edns)
        assert reply.question[0].name.labels == asked.question[0].name.labels
        assert passing(options_of(upstream.queries[-1].message)) == passing(options_of(asked))

        wants_dnssec = bool(asked.ednsflags & dns.flags.DO)
        is_cleared = wants_dnssec and transport == "udp" and asked.payload < 1220
        assert bool(reply.ednsflags & dns.flags.DO) == (wants_dnssec and not is_cleared)
        is_padded = transport == "tls" and PADDING in option_codes(asked)
        assert (PADDING in option_codes(reply)) == is_padded
        assert not is_padded or len(wire) % 468 == 0
        limit = min(max(asked.payload, 512), 1232) if transport == "udp" else 65535
        assert len(wire) <= limit
        expected = (without_dnssec(sent.records, asked.question[0].rdtype) if is_cleared else
                    sent.records)
        empty_size = len(asked.question[0].name.to_wire()) + 16 + 11 * (asked.edns == 0)
        if reply.flags & dns.flags.TC:
            assert not records_of(reply)
            assert empty_size + spelled_out(needed(expected, sent.records)) > limit
            seen.add("truncated")
            continue
        options = passing(sent.options) if asked.edns == 0 else []
        if (records_of(reply), passing(options_of(reply))) != (expected, options):
            assert empty_size + spelled_out(expected) + sum(4 + len(o[1]) for o in options) > limit
            assert records_of(reply) == needed(expected, sent.records)
            assert passing(options_of(reply)) in (options, [])
            seen.add("shortened")
        seen |= {"stripped"} if expected != sent.records else set()
        seen |= {"large"} if len(wire) > 1232 else set()
    assert seen == ({"truncated", "shortened", "stripped"} if transport == "udp" else {"large"})
