"""Special-use names are answered by the proxy, and never leak."""

import dns.flags
import dns.rcode
import dns.rdatatype
import dns.rrset
import dns.tsig
import dns.update
import pytest

from harness.client import answers_of, query
from harness.ports import free_port
from harness.proxy import NO_HEDGING
from harness.upstream import ADDRESS

PEER_TO_PEER = ["bit", "exit", "gnu", "zkey", "i2p", "onion"]


def assert_negative(reply, rcode, zone):
    assert (reply.rcode(), reply.answer) == (rcode, [])
    assert reply.flags & dns.flags.AA
    [soa] = reply.authority
    assert (soa.name.to_text().lower(), soa.rdtype) == (zone + ".", dns.rdatatype.SOA)


def forward(suffix, group="default"):
    return {"match": {"suffix": suffix}, "action": "forward", "upstream": group}


@pytest.mark.parametrize("tld", [*PEER_TO_PEER, "invalid", "test", "local"])
def test_tld_is_nxdomain_without_any_lookup(rig, tld):
    proxy = rig.start()
    for client in (proxy.udp(), proxy.tcp()):
        for name in (tld, f"a.{tld}", f"A.B.{tld.upper()}"):
            for rdtype in ("A", "AAAA", "NS", "SOA", "DS", "ANY", "AXFR", "TYPE65280"):
                reply = client.ask(query(name, rdtype, want_dnssec=True))
                assert_negative(reply, dns.rcode.NXDOMAIN, tld)
    stats = proxy.stop()
    assert (stats["special_use"], stats["upstream_connections"]) == (48, 0)


def test_other_classes_and_opcodes_do_not_leak(rig):
    proxy = rig.start()
    for tld in PEER_TO_PEER:
        assert proxy.ask(query(f"a.{tld}", "TXT", rdclass="CH")).rcode() == dns.rcode.NXDOMAIN
        assert proxy.ask(dns.update.UpdateMessage(f"a.{tld}")).rcode() == dns.rcode.REFUSED
    assert proxy.stop()["upstream_queries"] == 0


def test_signed_query_does_not_leak(rig):
    proxy = rig.start()
    for tld in PEER_TO_PEER:
        signed = query(f"a.{tld}")
        signed.use_tsig(dns.tsig.Key("test-key.", bytes(32)))
        assert_negative(proxy.ask(signed), dns.rcode.NXDOMAIN, tld)
    assert proxy.stop()["upstream_queries"] == 0


def test_localhost(rig):
    proxy = rig.start()
    for name in ("localhost", "app.localhost"):
        assert answers_of(proxy.ask(query(name, "A"))) == ["127.0.0.1"]
        assert answers_of(proxy.ask(query(name, "AAAA"))) == ["::1"]
        assert_negative(proxy.ask(query(name, "MX")), dns.rcode.NOERROR, "localhost")


@pytest.mark.parametrize("zone", [
    "10.in-addr.arpa", "31.172.in-addr.arpa", "168.192.in-addr.arpa", "254.169.in-addr.arpa",
    "127.100.in-addr.arpa", "d.f.ip6.arpa", "8.e.f.ip6.arpa", "home.arpa", "service.arpa",
])
def test_empty_zone(rig, zone):
    proxy = rig.start()
    assert_negative(proxy.ask(query("1." + zone, "PTR")), dns.rcode.NXDOMAIN, zone)
    assert_negative(proxy.ask(query(zone, "A")), dns.rcode.NOERROR, zone)
    assert answers_of(proxy.ask(query(zone, "NS"))) == [zone + "."]
    assert proxy.ask(query(zone, "SOA")).answer[0].rdtype == dns.rdatatype.SOA
    assert rig.upstream.queries == []


def test_ds_with_do_for_home_arpa_is_forwarded(rig):
    proxy = rig.start(**NO_HEDGING)
    proxy.ask(query("home.arpa", "DS"))
    proxy.ask(query("a.home.arpa", "DS", want_dnssec=True))
    assert rig.upstream.queries == []
    for zone in ("home.arpa", "service.arpa"):
        proxy.ask(query(zone, "DS", want_dnssec=True))
    assert rig.upstream.names() == ["home.arpa", "service.arpa"]


def test_resolver_arpa_is_nodata(rig):
    reply = rig.start().ask(query("_dns.resolver.arpa", "SVCB"))
    assert_negative(reply, dns.rcode.NOERROR, "resolver.arpa")


def test_neighbouring_names_are_forwarded(rig):
    proxy = rig.start()
    for name in ("a.alt", "a.internal", "example.com", "ipv4only.arpa", "onion.example", "rabbit",
                 r"a\.onion", "1.32.172.in-addr.arpa", "1.128.100.in-addr.arpa", "arpa", "."):
        assert answers_of(proxy.ask(query(name))) == [ADDRESS], name


def test_disable(rig):
    proxy = rig.start(special_use={"disable": ["test"]})
    assert answers_of(proxy.ask(query("a.test"))) == [ADDRESS]
    assert proxy.ask(query("a.invalid")).rcode() == dns.rcode.NXDOMAIN


def test_rules_that_do_not_name_the_zone_never_take_it(rig):
    proxy = rig.start(rules=[forward("arpa"), forward("."),
                             {"match": {"client": "127.0.0.0/8"}, "action": "forward"}])
    for name in (*(f"a.{tld}" for tld in PEER_TO_PEER), "a.home.arpa", "1.10.in-addr.arpa"):
        assert proxy.ask(query(name)).rcode() == dns.rcode.NXDOMAIN
    assert rig.upstream.queries == []


@pytest.mark.parametrize("suffix, routed, local", [
    ("corp.local", "pc.corp.local", "printer.local"),
    ("1.168.192.in-addr.arpa", "9.1.168.192.in-addr.arpa", "9.2.168.192.in-addr.arpa"),
    ("bit", "name.bit", "name.gnu"),
])
def test_rule_that_names_the_zone_routes_only_its_part(rig, suffix, routed, local):
    office = rig.new_upstream()
    proxy = rig.start(upstreams={"office": [office.url]}, rules=[forward(suffix, "office")],
                      **NO_HEDGING)
    assert answers_of(proxy.ask(query(routed))) == [ADDRESS]
    assert proxy.ask(query(local)).rcode() == dns.rcode.NXDOMAIN
    assert (office.names(), rig.upstream.names()) == ([routed], [])


def test_bit_name_resolves_as_soon_as_it_is_registered(rig, upstream):
    proxy = rig.start(upstreams={"namecoin": [upstream.url]}, rules=[forward("bit", "namecoin")])

    def deny(asked):
        response = asked.response(rcode=dns.rcode.NXDOMAIN)
        response.authority.append(dns.rrset.from_text("bit.", 600, "IN", "SOA", ". . 1 1 1 1 600"))
        asked.send(response)
    upstream.handler = deny
    assert proxy.ask("new.bit").rcode() == dns.rcode.NXDOMAIN
    upstream.handler = lambda asked: asked.answer()
    assert answers_of(proxy.ask("new.bit")) == [ADDRESS]


def test_onion_never_falls_back_to_the_default_group(rig):
    proxy = rig.start(upstreams={"tor": [f"udp://127.0.0.1:{free_port()}"]}, timeout=0.5,
                      rules=[forward("onion", "tor")])
    assert proxy.ask(query("a.onion")).rcode() == dns.rcode.SERVFAIL
    assert len(rig.upstream.connections) == 0
