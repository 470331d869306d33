"""Queries that set DO with a buffer too small for DNSSEC."""

import dns.flags
import dns.rcode
import dns.rdatatype
import pytest

from harness.client import query, wait_until


CLEARED = (False, ["A"])
KEPT = (True, ["A", "RRSIG"])


def has_do(message):
    return bool(message.ednsflags & dns.flags.DO)


def ask(proxy, payload, transport="udp", name="signed.example", rdtype="A"):
    return proxy.ask(query(name, rdtype, want_dnssec=True, payload=payload), transport)


def outcome(reply):
    return has_do(reply), [dns.rdatatype.to_text(rrset.rdtype) for rrset in reply.answer]


@pytest.mark.parametrize("payload, expected", [(512, CLEARED), (1219, CLEARED), (1220, KEPT)])
def test_do_is_cleared_under_1220_by_default(rig, payload, expected):
    proxy = rig.start()
    assert outcome(ask(proxy, payload)) == expected
    assert has_do(rig.upstream.queries[0].message) == (expected == KEPT)
    assert proxy.stop()["do_bit"] == (expected == CLEARED)


def test_clear_keeps_signatures_asked_for_by_type(rig):
    assert outcome(ask(rig.start(), 512, rdtype="RRSIG")) == (False, ["A", "RRSIG"])


def test_clear_applies_to_local_answers(rig):
    proxy = rig.start()
    assert [has_do(ask(proxy, payload, name="a.test")) for payload in (512, 1220)] == [False, True]


def test_formerr(rig):
    proxy = rig.start(do_bit={"action": "formerr"})
    reply = ask(proxy, 1219)
    assert (reply.rcode(), reply.edns) == (dns.rcode.FORMERR, 0)
    assert rig.upstream.queries == []
    assert proxy.ask(query(payload=512)).rcode() == dns.rcode.NOERROR
    assert outcome(ask(proxy, 1220)) == KEPT
    event = proxy.wait_for("policy")
    assert (event["rule"], event["action"]) == ("do_bit", "formerr")


def test_pass_keeps_do_and_signatures(rig):
    assert outcome(ask(rig.start(do_bit={"action": "pass"}), 512)) == KEPT


@pytest.mark.parametrize("scheme", ["url", "udp_url"])
def test_pass_never_sends_do_with_a_small_buffer_upstream(proxy, upstream, scheme):
    ask(proxy(getattr(upstream, scheme), do_bit={"action": "pass"}, edns={"max_udp_size": 512}),
        512)
    asked = upstream.queries[0].message
    assert has_do(asked) and asked.payload >= 1220


@pytest.mark.parametrize("action", ["clear", "formerr"])
def test_tcp_is_exempt(rig, action):
    assert outcome(ask(rig.start(do_bit={"action": action}), 512, "tcp")) == KEPT


def test_threshold_is_configurable(rig):
    proxy = rig.start(do_bit={"min_bufsize": 1400})
    assert [outcome(ask(proxy, payload)) for payload in (1399, 1400)] == [CLEARED, KEPT]


def test_cleared_query_does_not_share_an_answer_with_one_that_keeps_do(rig):
    client = rig.start().udp()
    client.send(*(query("held.example", want_dnssec=True, payload=size, id=size)
                  for size in (512, 1232)))
    wait_until(lambda: {has_do(one.message) for one in rig.upstream.queries} == {False, True})
    rig.upstream.release()
    replies = [client.receive(), client.receive()]
    assert {reply.id: has_do(reply) for reply in replies} == {512: False, 1232: True}
