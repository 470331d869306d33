"""Legal answers that are rare in a lab: DNS64, compact denial, odd DNAMEs and odd denials."""
import dns.flags
import dns.rcode
import dns.rdatatype
import pytest

from harness.client import answers_of, extended_errors, query, wait_until
from harness.dnssec_tree import (Forger, Tree, ask, relay, rewrite, rrset, status, strip, unbound,
                                 validating)
from harness.proxy import NO_HEDGING
from harness.signing import NAME_SERVER, Zone

LONG = ".".join(["x" * 60] * 3)
RECORDS = f"""www A 192.0.2.1
both A 192.0.2.1
both AAAA 2001:db8::1
alias CNAME child
child NS {NAME_SERVER}
grow DNAME {LONG}.example.
*.wild DNAME plain.example.
*.far CNAME {LONG}.grow
"""


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    zones = [Zone(folder, f"{kind}.example", RECORDS).sign(15, kind) for kind in ("nsec", "nsec3")]
    children = [Zone(folder, f"child.{zone.name}") for zone in zones]
    with Tree(folder, [*zones, Zone(folder, "plain.example", "www A 192.0.2.1")], children) as made:
        yield made


def tampered(rig, tree, make_upstream, tamper, **policy):
    upstream = make_upstream(relay(tree.authority, tamper))
    proxy = validating(rig, tree.anchor, upstream.url, **policy)
    proxy.upstream = upstream
    return proxy


def test_dns64_upstream_gives_its_addresses_in_unsigned_zones(rig, tree, tmp_path):
    with unbound(tmp_path, tree.resolver, anchor=tree.anchor, dns64=True) as port:
        proxy = validating(rig, tree.anchor, f"tcp://127.0.0.1:{port}")
        for _ in "cold", "cached":
            reply = ask(proxy, "www.plain.example", "AAAA", do=False)
            assert [str(record) for record in reply.answer[0]] == ["64:ff9b::c000:201"]
            assert status(ask(proxy, "both.nsec.example", "AAAA")) == "NOERROR AD"
        assert not proxy.events("dnssec_bogus")


def test_aaaa_that_the_upstream_rejects_is_asked_again_with_cd(rig, tree, make_upstream):
    passing = relay(tree.authority)
    upstream = make_upstream(lambda asked: passing(asked) if asked.message.flags & dns.flags.CD
                             else asked.answer(rcode=dns.rcode.SERVFAIL))
    proxy = validating(rig, tree.anchor, upstream.url)
    assert status(ask(proxy, "both.nsec.example", "AAAA")) == "NOERROR AD"
    upstream.handler = lambda asked: asked.answer(rcode=dns.rcode.SERVFAIL)
    assert status(ask(proxy, "www.nsec3.example", "AAAA")) == "SERVFAIL"


def test_forged_aaaa_stays_bogus(rig, tree, make_upstream):
    def forge(reply, name, rdtype):
        if rdtype == "AAAA":
            rewrite(reply, answer=[rrset(name, "AAAA", "64:ff9b::1")])
    proxy = tampered(rig, tree, make_upstream, forge)
    assert status(ask(proxy, "www.nsec.example", "AAAA")) == "SERVFAIL"


@pytest.mark.parametrize("kind", ["nsec", "nsec3"])
@pytest.mark.parametrize("target, rcode", [("child", "NOERROR"), ("a.b.child", "NXDOMAIN")])
def test_parents_denial_within_an_unsigned_child_is_insecure(rig, tree, make_upstream, kind,
                                                             target, rcode):
    zone = Forger(tree.zones[f"{kind}.example"])

    def by_the_parent(reply, name, rdtype):
        if (name, rdtype) == (f"alias.{kind}.example", "A"):
            alias = zone.sign(rrset(name, "CNAME", str(zone.name(target))))
            rewrite(reply, rcode, alias, zone.soa + zone.proof("child"))
    proxy = tampered(rig, tree, make_upstream, by_the_parent)
    assert status(ask(proxy, f"alias.{kind}.example")) == rcode


def test_dname_from_a_wildcard_is_bogus(rig, tree, make_upstream):
    zone, name = Forger(tree.zones["nsec.example"]), "www.x.wild.nsec.example"

    def expand(reply, asked, rdtype):
        if asked == name and rdtype == "CNAME":
            rewrite(reply, "NOERROR", [*zone.get("*.wild", "DNAME", "x.wild"),
                                       rrset(name, "CNAME", "www.plain.example.")],
                    zone.proof("x.wild"))
    assert status(ask(tampered(rig, tree, make_upstream, expand), name, "CNAME")) == "SERVFAIL"


@pytest.mark.parametrize("asked_type", ["DNAME", "ANY"])
def test_dname_from_a_wildcard_is_bogus_also_where_the_chain_ends_at_it(rig, tree, make_upstream,
                                                                        asked_type):
    zone, name = Forger(tree.zones["nsec.example"]), "www.x.wild.nsec.example"

    def expand(reply, asked, rdtype):
        if asked == name and rdtype == asked_type:
            rewrite(reply, "NOERROR", [*zone.get("*.wild", "DNAME", "x.wild"),
                                       rrset(name, "CNAME", "www.plain.example."),
                                       rrset("www.plain.example", "CNAME", "x.wild.nsec.example.")],
                    zone.proof("x.wild"))
    reply = ask(tampered(rig, tree, make_upstream, expand), name, asked_type)
    assert status(reply) == "SERVFAIL"


def test_wildcard_alias_before_yxdomain(rig, tree, make_upstream):
    zone = Forger(tree.zones["nsec.example"])

    def answer(reply, name, rdtype):
        if (name, rdtype) == ("x.far.nsec.example", "A"):
            rewrite(reply, "YXDOMAIN", zone.get("*.far", "CNAME", "x.far") +
                    zone.get("grow", "DNAME"), zone.proof("x.far"))
    proxy = tampered(rig, tree, make_upstream, answer)
    assert status(ask(proxy, "x.far.nsec.example")) == "YXDOMAIN AD"


def test_unsigned_dname_above_the_anchor_makes_no_yxdomain(rig, tree, make_upstream):
    def forge(reply, name, rdtype):
        if rdtype == "A":
            rewrite(reply, "YXDOMAIN", [rrset("example", "DNAME", f"{LONG}.{'y' * 60}.forged.")])
    proxy = validating(rig, tree.zones["nsec.example"].anchor(),
                       make_upstream(relay(tree.authority, forge)).url)
    assert status(ask(proxy, "www.nsec.example")) == "SERVFAIL"


@pytest.mark.parametrize("is_signed, expected", [(True, "YXDOMAIN AD"), (False, "SERVFAIL")])
def test_yxdomain_comes_with_its_dname(rig, tree, make_upstream, is_signed, expected):
    def unsign(reply, *_):
        if reply.rcode() == dns.rcode.YXDOMAIN and not is_signed:
            strip(reply, "RRSIG")
    proxy = tampered(rig, tree, make_upstream, unsign)
    reply = ask(proxy, f"{LONG}.grow.nsec.example")
    assert status(reply) == expected
    assert [found.rdtype for found in reply.answer] == is_signed * [dns.rdatatype.DNAME,
                                                                    dns.rdatatype.RRSIG]


@pytest.mark.parametrize("kind", ["nsec", "nsec3"])
def test_denial_without_soa_needs_no_keys_below_its_zone(rig, tree, make_upstream, kind):
    proxy = tampered(rig, tree, make_upstream, lambda reply, *_: strip(reply, "SOA"), **NO_HEDGING)
    assert status(ask(proxy, f"a.b.c.www.{kind}.example")) == "NXDOMAIN AD"
    assert {asked.name for asked in proxy.upstream.queries
            if asked.message.question[0].rdtype == dns.rdatatype.DS} == {"example",
                                                                         f"{kind}.example"}


@pytest.fixture
def compact(rig, tree, make_upstream):
    """A proxy whose upstream denies the names of nsec.example as an online signer does."""
    zone = Forger(tree.zones["nsec.example"])

    def proof(name):
        return zone.sign(rrset(name, "NSEC", rf"\000.{name}. RRSIG NSEC TYPE128"))

    def tamper(reply, name, rdtype):
        if reply.rcode() == dns.rcode.NXDOMAIN and name.endswith("nsec.example"):
            rewrite(reply, "NOERROR", [], zone.soa + proof(name))
        elif (name, rdtype) == ("www.nsec.example", "MX"):
            reply.authority += proof("other.nsec.example")
    return tampered(rig, tree, make_upstream, tamper, rules=[
        {"match": {"name": "local.example"}, "action": "answer",
         "records": ["CNAME gone.nsec.example."]}])


def test_compact_denial_is_nxdomain_only_without_do(compact):
    for _ in "cold", "cached":
        for do, expected in (False, "NXDOMAIN"), (True, "NODATA AD"):
            reply = ask(compact, "gone.nsec.example", do=do)
            assert status(reply) == expected and not reply.flags & 0x40
    reply = ask(compact, "local.example", do=False)
    assert status(reply) == "NXDOMAIN" and answers_of(reply)


def test_compact_denial_of_another_name_denies_nothing(compact):
    assert status(ask(compact, "www.nsec.example", "MX", do=False)) == "NODATA"


def test_flood_of_compact_denials_is_noticed(compact):
    with compact.tcp() as client:
        for batch in range(15):
            client.send(*(query(f"r{batch}-{i}.nsec.example") for i in range(20)))
            assert {status(client.receive()) for _ in range(20)} == {"NXDOMAIN"}
    assert wait_until(lambda: compact.events("flood_detected"), "it")[0]["zone"] == "nsec.example"


def test_query_for_nxname_is_never_forwarded(rig):
    reply = rig.start().ask(query("www.example", "TYPE128"))
    assert (reply.rcode(), extended_errors(reply)) == (dns.rcode.FORMERR, [30])
    assert rig.upstream.queries == []


@pytest.mark.parametrize("zone", ["168.192.in-addr.arpa", "10.in-addr.arpa", "64.100.in-addr.arpa",
                                  "127.in-addr.arpa", "d.f.ip6.arpa"])
def test_validating_client_gets_a_private_reverse_zones_ds_from_its_parent(rig, zone):
    proxy = rig.start(**NO_HEDGING)
    for name, do in (zone, False), (f"1.{zone}", True), (zone, True):
        proxy.ask(query(name, "DS", want_dnssec=do))
    assert rig.upstream.names() == [zone]
