"""`rules`: what they match, and what their actions send."""

import dns.flags
import dns.rcode
import dns.rdatatype
import pytest

from harness.client import answers_of, error_of, plain_query, query
from harness.proxy import NO_HEDGING
from harness.upstream import ADDRESS


def rule(action, **match):
    return {"name": action + "-rule", "match": match, "action": action}


def refused(proxy, *question, **where):
    return proxy.ask(query(*question), **where).rcode() == dns.rcode.REFUSED


def test_name_matches_exactly_in_any_case(rig):
    proxy = rig.start(rules=[rule("refuse", name="Ads.Example")])
    assert refused(proxy, "aDS.example")
    assert not any(refused(proxy, name) for name in ("x.ads.example", "example", "bads.example"))


def test_suffix_matches_whole_labels(rig):
    proxy = rig.start(rules=[rule("refuse", suffix="ads.example")])
    assert refused(proxy, "ads.example") and refused(proxy, "a.b.ADS.example")
    for name in ("bads.example", r"x\.ads.example", r"x\003ads.example", "ads.example.net"):
        assert not refused(proxy, name)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_any_name_key_and_every_other_key_must_match(rig, transport):
    proxy = rig.start(rules=[rule("refuse", name="a.example", suffix="b.example",
                                  client="127.0.0.2/31", type=["MX", "TXT"])])
    inside = {"transport": transport, "source": "127.0.0.3"}
    assert refused(proxy, "a.example", "MX", **inside)
    assert refused(proxy, "x.b.example", "TXT", **inside)
    assert not refused(proxy, "c.example", "MX", **inside)
    assert not refused(proxy, "a.example", "A", **inside)
    assert not refused(proxy, "a.example", "MX", transport=transport, source="127.0.0.4")


def test_first_match_decides(rig):
    proxy = rig.start(rules=[rule("forward", suffix="good.example"),
                             rule("refuse", suffix="example"),
                             rule("nodata", name="bad.example")])
    assert answers_of(proxy.ask(query("good.example"))) == [ADDRESS]
    assert refused(proxy, "bad.example")


@pytest.mark.parametrize("action, rcode", [("nxdomain", dns.rcode.NXDOMAIN),
                                           ("nodata", dns.rcode.NOERROR)])
def test_negative_answers(rig, action, rcode):
    proxy = rig.start(rules=[rule(action, suffix="ads.example")])
    reply = proxy.ask(query("x.ads.example"))
    assert (reply.rcode(), reply.answer, error_of(reply)) == (rcode, [], 15)
    assert reply.flags & dns.flags.AA
    [soa] = reply.authority
    assert (soa.name.to_text(), soa.rdtype) == ("ads.example.", dns.rdatatype.SOA)
    assert proxy.ask(plain_query("x.ads.example")).edns == -1
    assert proxy.stop()["blocked"] == 2
    assert rig.upstream.queries == []


def test_refuse(rig):
    reply = rig.start(rules=[rule("refuse", type="ANY")]).ask(query("www.example", "ANY"))
    assert (reply.rcode(), error_of(reply)) == (dns.rcode.REFUSED, 18)
    assert rig.upstream.queries == []


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_drop(rig, transport):
    proxy = rig.start(rules=[rule("drop", name="www.example")])
    assert getattr(proxy, transport)().ignores(query("www.example"))
    stats = proxy.stop()
    assert (stats["dropped"], stats["answers"], stats["upstream_queries"]) == (1, 1, 0)


def test_forward_chooses_the_group(rig):
    office = rig.new_upstream()
    proxy = rig.start(upstreams={"office": [office.url]},
                      rules=[{**rule("forward", suffix="corp.example"), "upstream": "office"}],
                      **NO_HEDGING)
    for name in ("a.corp.example", "www.example"):
        assert answers_of(proxy.ask(query(name))) == [ADDRESS]
    assert (office.names(), rig.upstream.names()) == (["a.corp.example"], ["www.example"])


def test_same_question_for_two_groups_is_not_merged(rig):
    guests = rig.new_upstream()
    proxy = rig.start(upstreams={"guests": [guests.url]},
                      rules=[{**rule("forward", client="127.0.0.2"), "upstream": "guests"}])
    proxy.udp().send(query("held.example"))
    proxy.udp(source="127.0.0.2").send(query("held.example"))
    for upstream in (rig.upstream, guests):
        upstream.wait_for("held.example")
    for upstream in (rig.upstream, guests):
        upstream.release()
    assert proxy.stop()["merged"] == 0
