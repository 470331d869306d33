"""A DNS64 upstream's addresses for names in signed zones: given when they can be confirmed."""
import ipaddress

import dns.flags
import dns.rdatatype
import pytest

from harness.client import query, wait_until
from harness.dnssec_tree import Tree, ask, relay, rewrite, rrset, status, strip, unbound, validating
from harness.proxy import NO_HEDGING
from harness.signing import Zone

RECORDS = """www A 192.0.2.33
two A 192.0.2.1
two A 192.0.2.2
both A 192.0.2.33
both AAAA 2001:db8::1
alias CNAME www
*.wild A 192.0.2.33
"""
PATTERN, MADE_UP = "64:ff9b::c000:aa", "64:ff9b::c000:221"


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    zones = [Zone(folder, f"{kind}.example", RECORDS).sign(15, kind) for kind in ("nsec", "nsec3")]
    with Tree(folder, zones, [Zone(folder, "ipv4only.arpa", "@ A 192.0.0.170\n")]) as made:
        yield made


def addresses(reply):
    return sorted(str(ipaddress.ip_address(record.address)) for found in reply.answer
                  if found.rdtype == dns.rdatatype.AAAA for record in found)


def making_up(tree, made_up=(MADE_UP,), pattern=PATTERN, tamper=None):
    """A handler that gives these addresses for any AAAA query without CD."""
    def make_up(reply, name, rdtype):
        if rdtype == "AAAA":
            data = made_up if name != "ipv4only.arpa" else [pattern] if pattern else []
            rewrite(reply, answer=[rrset(name, "AAAA", *data)] if data else [])
    checked, unchecked = relay(tree.authority, make_up), relay(tree.authority, tamper)
    return lambda asked: (unchecked if asked.message.flags & dns.flags.CD else checked)(asked)


@pytest.mark.parametrize("kind", ["nsec", "nsec3"])
def test_behind_unbound(rig, tree, tmp_path, kind):
    with unbound(tmp_path, tree.resolver, dns64=True) as port:
        proxy = validating(rig, tree.anchor, f"tcp://127.0.0.1:{port}")
        for do in False, True:
            for name, expected in [("www", [MADE_UP]), ("alias", [MADE_UP]), ("x.wild", [MADE_UP]),
                                   ("two", ["64:ff9b::c000:201", "64:ff9b::c000:202"])]:
                reply = ask(proxy, f"{name}.{kind}.example", "AAAA", do=do)
                assert (status(reply), addresses(reply)) == ("NOERROR", expected)
        assert status(ask(proxy, f"both.{kind}.example", "AAAA")) == "NOERROR AD"
        assert status(ask(proxy, f"www.{kind}.example", "AAAA", flags=dns.flags.CD)) == "NODATA"
        assert not proxy.events("dnssec_bogus")


@pytest.mark.parametrize("pattern, made_up", [
    ("2001:db8:c000:aa::", "2001:db8:c000:221::"),
    ("2001:db8:1c0:0:ab::", "2001:db8:1c0:2:21::"),
    ("2001:db8:122:c000:0:aa00::", "2001:db8:122:c000:2:2100::"),
    ("2001:db8:122:3c0:0:aa::", "2001:db8:122:3c0:0:221::"),
    ("2001:db8:122:344:c0:0:aa00:0", "2001:db8:122:344:c0:2:2100:0"),
    ("2001:db8:122:344::c000:aa", "2001:db8:122:344::c000:221")],
    ids=[32, 40, 48, 56, 64, 96])
def test_each_prefix_length_is_confirmed_and_cached(rig, tree, make_upstream, pattern, made_up):
    upstream = make_upstream(making_up(tree, [made_up, "2001:db8::bad"], pattern))
    proxy = validating(rig, tree.anchor, upstream.url, **NO_HEDGING,
                       dnssec={"dns64_prefixes": "2001:db8::/32"})
    assert addresses(ask(proxy, "www.nsec.example", "AAAA")) == [made_up]
    upstream.handler = lambda asked: None
    assert addresses(ask(proxy, "www.nsec.example", "AAAA")) == [made_up]


def unsign(unsigned):
    return lambda reply, name, rdtype: strip(reply, "RRSIG") if rdtype == unsigned else None


@pytest.mark.parametrize("name, habits, expected", [
    ("www", {"made_up": ["64:ff9b::c000:242"]}, ("NODATA AD", [])),
    ("www", {"made_up": ["2001:db8::c000:221"]}, ("NODATA AD", [])),
    ("www", {"made_up": ["2001:db8::c000:221"], "pattern": "2001:db8::c000:aa"}, ("NODATA AD", [])),
    ("www", {"pattern": None}, ("NODATA AD", [])),
    ("www", {"pattern": "64:ff9b::1"}, ("NODATA AD", [])),
    ("www", {"tamper": unsign("A")}, ("NODATA AD", [])),
    ("www", {"tamper": unsign("AAAA")}, ("SERVFAIL", [])),
    ("both", {}, ("NOERROR AD", ["2001:db8::1"])),
    ("gone", {}, ("NXDOMAIN AD", []))],
    ids=["other address", "other prefix", "forged prefix", "no prefix", "no pattern", "bogus A",
         "bogus denial", "real AAAA", "no name"])
def test_unconfirmed_address_is_never_given(rig, tree, make_upstream, name, habits, expected):
    proxy = validating(rig, tree.anchor, make_upstream(making_up(tree, **habits)).url)
    reply = ask(proxy, f"{name}.nsec.example", "AAAA")
    assert (status(reply), addresses(reply)) == expected


def test_cached_proof_hides_no_address_once_the_prefix_is_known(rig, tree, make_upstream):
    proxy = validating(rig, tree.anchor, make_upstream(making_up(tree)).url)
    assert addresses(ask(proxy, "x.wild.nsec.example", "AAAA")) == [MADE_UP]
    assert status(ask(proxy, "www.nsec.example", "MX")) == "NODATA AD"
    assert addresses(ask(proxy, "www.nsec.example", "AAAA")) == [MADE_UP]


@pytest.mark.parametrize("name, expected", [("www", MADE_UP), ("both", "2001:db8::1")])
def test_prefix_may_come_last_and_after_a_reload(rig, tree, make_upstream, name, expected):
    handle, held = making_up(tree), []
    upstream = make_upstream(
        lambda asked: held.append(asked) if asked.name == "ipv4only.arpa" else handle(asked))
    proxy = validating(rig, tree.anchor, upstream.url, timeout=60)
    with proxy.udp() as client:
        client.send(query(f"{name}.nsec.example", "AAAA"))
        wait_until(lambda: held, "the query for the prefix")
        proxy.reload()
        upstream.handler = handle
        for asked in held:
            handle(asked)
        assert addresses(client.receive()) == [expected]
