"""What goes wrong with DNSSEC in the field, and QRP's `discover` under validation."""
import time

import dns.flags
import dns.rdatatype
import pytest

from harness.client import answers_of, extended_errors, wait_until
from harness.clock import Clock
from harness.dnssec_tree import (Tree, ask, is_synthesised, relay, rewrite, rrset, status, strip,
                                 validating, verdict)
from harness.signing import DAY, NAME_SERVER, Zone, serving
from harness.upstream import ADDRESS

RECORDS = "www A 192.0.2.1\n*.wild A 192.0.2.2\ndname DNAME good.example.\n"
EVIL = "192.0.2.66"


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder, now = tmp_path_factory.mktemp("tree"), int(time.time())

    def zone(name, records=""):
        return Zone(folder, f"{name}.example", RECORDS + records)

    # The chain of denial is that of the zone without `late`.
    faulty = zone("faulty").sign(15)
    complete = zone("faulty", "late A 192.0.2.3").sign(keys=faulty.keys).path.read_text()
    faulty.append("\n".join(line for line in complete.splitlines()
                            if line.startswith("late.") and "NSEC" not in line))
    with Tree(folder, [
            zone("good").sign(), faulty, zone("plain", "alias CNAME x.wild.good.example."),
            zone("forged").sign().edit(lambda w: [x.replace("192.0.2.1", EVIL) for x in w]),
            zone("expired").sign(inception=now - 9 * DAY, expiration=now - 8 * DAY),
            zone("early").sign(inception=now + 8 * DAY),
            zone("soon").sign(inception=now + 600)]) as made:
        yield made


def test_router_that_boots_in_1970_resolves_and_later_checks_in_full(rig, tree, tmp_path):
    clock = Clock(tmp_path, 30)
    proxy = validating(rig, tree.anchor, tree.url, prefix=clock.prefix)
    for name in ["www.good.example", "www.plain.example", "www.expired.example"] * 2:
        assert status(ask(proxy, name)) == "NOERROR"
    assert status(ask(proxy, "www.forged.example")) == "SERVFAIL"
    proxy.wait_for("dnssec_clock_behind")
    clock.set(time.time())
    wait_until(lambda: status(ask(proxy, "www.good.example")) == "NOERROR AD", "full checks")
    assert status(ask(proxy, "www.expired.example")) == "SERVFAIL"
    assert len(proxy.events("dnssec_clock_behind")) == 1


def test_one_early_zone_says_nothing_about_the_clock(rig, tree):
    proxy = validating(rig, tree.anchor, tree.url)
    assert [status(ask(proxy, f"www.{zone}.example")) for zone in ("early", "expired", "soon")] == [
        "SERVFAIL", "SERVFAIL", "NOERROR AD"]
    assert not proxy.events("dnssec_clock_behind")


def test_forged_signature_from_the_future_does_not_relax_the_checks(rig, tree, make_upstream):
    def postdate(reply, name, _):
        for found in reply.authority if name == "nothing" else []:
            if found.rdtype == dns.rdatatype.RRSIG:
                record = found[0].replace(inception=int(time.time()) + 9 * DAY)
                found.clear()
                found.add(record)
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.resolver, postdate)).url)
    assert status(ask(proxy, "nothing")) == status(ask(proxy, "www.expired.example")) == "SERVFAIL"
    assert not proxy.events("dnssec_clock_behind")


def stripping(reply, *_):
    strip(reply, "RRSIG", "NSEC", "NSEC3")


def test_upstream_that_strips_signatures_is_passed_over(rig, tree, make_upstream):
    first = make_upstream(relay(tree.resolver, stripping))
    proxy = validating(rig, tree.anchor, first.url, tree.url)
    assert status(ask(proxy, "www.good.example")) == "NOERROR AD"
    assert status(ask(proxy, "nothing.good.example")) == "NXDOMAIN AD"
    assert status(ask(proxy, "www.plain.example")) == "NOERROR"
    assert first.queries and not proxy.events("dnssec_bogus")


def test_only_upstream_strips_signatures(rig, tree, make_upstream):
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.resolver, stripping)).url)
    for name in "www.good.example", "www.good.example", "x.wild.good.example", "www.plain.example":
        reply = ask(proxy, name)
        assert (status(reply), extended_errors(reply)) == ("SERVFAIL", [10])
    assert proxy.stop()["dnssec_bogus"] >= 1
    [event] = [event for event in proxy.events("dnssec_bogus") if "repeats" not in event]
    assert event["zone"] == "." and "sig" in event["cause"].lower()


def test_bogus_name_with_cd_set_and_then_clear(rig, tree):
    proxy = validating(rig, tree.anchor, tree.url)
    for _ in range(2):
        reply = ask(proxy, "www.forged.example", do=False, flags=dns.flags.CD | dns.flags.AD)
        assert (status(reply), answers_of(reply)) == ("NOERROR", [EVIL])
        assert verdict(ask(proxy, "www.forged.example")) == ("SERVFAIL", [])


@pytest.mark.parametrize("group", ["default", "private"])
def test_private_zone_resolves_although_its_parent_denies_it(rig, tree, make_upstream, group):
    def split_view(reply, name, _):
        if name.endswith("corp.good.example"):
            rewrite(reply, answer=[rrset(name, "A", ADDRESS)])
    url, private = (make_upstream(relay(tree.resolver, split_view)).url for _ in range(2))
    proxy = validating(rig, tree.anchor, url, upstreams={"private": [private]}, rules=[
        {"match": {"suffix": "corp.good.example"}, "action": "forward", "upstream": group,
         "dnssec": "insecure"}])
    assert status(ask(proxy, "coro.good.example")) == "NXDOMAIN AD"
    assert is_synthesised(ask(proxy, "corq.good.example"))
    for name in ["corp.good.example", "host.corp.good.example"] * 2:
        reply = ask(proxy, name)
        assert (status(reply), answers_of(reply)) == ("NOERROR", [ADDRESS])


def test_forwarded_special_use_zone_is_exempt(rig, tree, upstream):
    proxy = validating(rig, tree.anchor, tree.url, upstreams={"lan": [upstream.url]}, rules=[
        {"match": {"suffix": ["home.arpa", "lan"]}, "action": "forward", "upstream": "lan"}])
    assert status(ask(proxy, "printer.home.arpa")) == "NOERROR"
    assert status(ask(proxy, "printer.lan")) == "SERVFAIL"


def test_synthesis_can_be_switched_off_for_a_faulty_zone(rig, tree):
    proxy = validating(rig, tree.anchor, tree.url)
    assert status(ask(proxy, "lata.faulty.example")) == "NXDOMAIN AD"
    assert status(ask(proxy, "late.faulty.example")) == "NXDOMAIN AD"
    proxy.reload(dnssec={"validate": True, "trust_anchors": [tree.anchor],
                         "aggressive_except": ["faulty.example"]})
    assert status(ask(proxy, "late.faulty.example")) == "NOERROR AD"


@pytest.mark.parametrize("name, expected", [("alias.plain.example", "NOERROR"),
                                            ("www.dname.faulty.example", "NOERROR AD")])
def test_unsigned_cname_into_a_wildcard_and_signed_dname(rig, tree, name, expected):
    proxy, judged = validating(rig, tree.anchor, tree.url), verdict(ask(tree.judge, name))
    assert judged[0] == expected
    assert verdict(ask(proxy, name)) == verdict(ask(proxy, name)) == judged


@pytest.fixture
def discovering(rig, serve, upstream):
    """Publishes a QRP server's DS record in `com`, and starts a gateway that looks for it."""
    def start(keyed=True, signed=True, forged=False, **dnssec):
        key = rig.keygen("key")
        server = serve(key_file="key")
        ds = rig.command("qrp", "ds", "--port", server.port, "example.com",
                         f"a.ns={key}" if keyed else "a.ns").stdout.split(" DS ")[1]
        com = Zone(rig.folder, "com", f"example NS {NAME_SERVER}\nexample DS {ds}")
        if signed:
            com.sign()
        if forged:
            com.append("example 3600 DS 12345 13 2 " + "ab" * 32)
        root = Zone(rig.folder, ".", com.delegation()).sign()
        port = rig.enter_context(serving(rig.folder, [root, com]))
        return server, validating(
            rig, root.anchor(), f"tcp://127.0.0.1:{port}", dnssec=dnssec,
            upstreams={"qrp": {"url": f"qrp://127.0.0.1:{upstream.port}",
                               "discover": "example.com"}},
            rules=[{"match": {"suffix": "net"}, "action": "forward", "upstream": "qrp",
                    "dnssec": "insecure"}])
    return start


@pytest.mark.parametrize("options, protection", [
    ({}, "authenticated"), ({"signed": False}, "opportunistic"), ({"keyed": False}, "none"),
    ({"validate": False}, "opportunistic")])
def test_discovered_key_is_authenticated_only_if_secure(discovering, options, protection):
    server, gateway = discovering(**options)
    assert answers_of(gateway.ask("a.net")) == [ADDRESS]
    assert gateway.wait_for("qrp_discovered", port=server.port)["protection"] == protection


def test_bogus_announcement_fails_the_discovery(discovering):
    server, gateway = discovering(forged=True)
    assert status(gateway.ask("a.net")) == "SERVFAIL"
    gateway.wait_for("qrp_discovery_failed")
    assert not gateway.events("qrp_discovered") and server.counters()["qrp_setups"] == 0
