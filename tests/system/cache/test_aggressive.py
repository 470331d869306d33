"""Answers made from cached NSEC and NSEC3 records."""
import random
import time

import dns.flags
import dns.rdatatype
import dns.rrset
import pytest

from harness.client import query, wait_until
from harness.clock import Clock
from harness.dnssec_tree import (Forger, Tree, ask, is_synthesised, proofs_of, relay, status,
                                 unbound, validating, verdict)
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.signing import DAY, Zone

DENIALS = ["nsec", "nsec3"]
RECORDS = """
    www A 192.0.2.1
    mail A 192.0.2.2
    alias CNAME www
    a.ent A 192.0.2.3
    *.wild A 192.0.2.4
    real.wild TXT text
    dname DNAME plain.example.
"""
SECONDS_LEFT = 900


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    children, deeper = [Zone(folder, "plain.example", RECORDS)], []
    for denial in *DENIALS, "optout":
        signed = Zone(folder, f"signed.{denial}.example", RECORDS).sign(15, denial)
        unsigned = Zone(folder, f"unsigned.{denial}.example", RECORDS)
        deeper += [signed, unsigned]
        children.append(Zone(folder, f"{denial}.example", RECORDS + signed.delegation() +
                             unsigned.delegation()).sign(15, denial, iterations=1, salt="ab"))
    for denial in DENIALS:
        children += [
            Zone(folder, f"long-{denial}.example", ttl=DAY, minimum=DAY).sign(15, denial),
            Zone(folder, f"brief-{denial}.example", minimum=2).sign(15, denial),
            Zone(folder, f"ending-{denial}.example").sign(
                15, denial, expiration=int(time.time()) + SECONDS_LEFT)]
    children.append(Zone(folder, "slow.example").sign(15, "nsec3", iterations=51))
    with Tree(folder, children, deeper) as made:
        yield made


@pytest.fixture
def start(rig, tree, make_upstream):
    """Starts a proxy whose `upstream` records what is asked of the tree."""
    def run(tamper=None, port=tree.authority, **policy):
        upstream = make_upstream(relay(port, tamper))
        proxy = validating(rig, tree.anchor, upstream.url, **policy)
        proxy.upstream = upstream
        return proxy
    return run


def stays_local(proxy, name, *arguments, **options):
    """Asks, and checks that the mark on the reply tells whether the upstream was asked."""
    seen = len(proxy.upstream.queries)
    reply = ask(proxy, name, *arguments, **options)
    assert is_synthesised(reply) == (len(proxy.upstream.queries) == seen), reply
    return is_synthesised(reply)


def learn_chain(proxy, tree, zone):
    """Has the proxy see the denial record of each name in RECORDS, and the wildcard."""
    for name in "@ www mail ent a.ent wild *.wild real.wild dname x.wild".split():
        ask(proxy, f"{name}.{zone}".removeprefix("@."), "HINFO")
    for name in "signed", "unsigned", "alias":
        ask(proxy, f"{name}0.{zone}")
    forger = Forger(tree.zones[zone])
    for label in {forger.proof(f"n{i}")[0].name: f"n{i}" for i in range(500)}.values():
        ask(proxy, f"{label}.{zone}")
    ask(proxy, f"x.wild.{zone}")


@pytest.mark.parametrize("below, rdtype, expected", [
    ("", "A", "NXDOMAIN AD"), (".wild", "A", "NOERROR AD"), (".wild", "MX", "NODATA AD")])
@pytest.mark.parametrize("denial", DENIALS)
def test_flood_of_random_names_stops_at_the_gateway(start, tree, denial, below, rdtype, expected):
    proxy, choose = start(port=tree.resolver, **NO_HEDGING), random.Random(6).choices
    with proxy.udp() as client:
        for _ in range(1000):
            label = "".join(choose("abcdefghijklmnopqrstuvwxyz0123456789", k=12))
            message = query(f"{label}{below}.{denial}.example", rdtype)
            message.flags |= dns.flags.AD
            assert status(client.ask(message)) == expected
    assert len(proxy.upstream.queries) <= 30
    assert proxy.stop()["synthesised"] >= 970


@pytest.mark.parametrize("denial", DENIALS)
def test_synthesised_answers_carry_complete_proofs(start, tree, tmp_path, denial):
    zone = f"{denial}.example"
    proxy = start(dnssec={"aggressive_ignores_cd": [zone]})
    learn_chain(proxy, tree, zone)
    with unbound(tmp_path, proxy.port, anchor=tree.anchor) as downstream:
        for name, rdtype in [("New", "A"), ("a.b.new", "TXT"), ("new.www", "A"), ("new.ent", "A"),
                             ("www", "MX"), ("ent", "A"), ("New.wild", "A"), ("a.b.wild", "A"),
                             ("new.wild", "MX"), ("real.wild", "A"), ("new.real.wild", "A"),
                             ("unsigned", "DS")]:
            name = f"{name}.{zone}"
            reply, truth = ask(proxy, name, rdtype), ask(tree.judge, name, rdtype)
            assert is_synthesised(reply), name
            assert verdict(reply) == verdict(truth) == verdict(ask(downstream, name, rdtype))
            assert proofs_of(reply) == proofs_of(truth)
            bare = ask(proxy, name, rdtype, do=False)
            assert status(bare) + " AD" == status(reply)
            assert [found.rdtype for found in bare.answer + bare.authority] == [
                1 if reply.answer else 6]


@pytest.mark.parametrize("denial", DENIALS)
def test_proofs_never_deny_what_lies_beyond_them(start, tree, denial):
    proxy, zone = start(), f"{denial}.example"
    learn_chain(proxy, tree, zone)
    for name, rdtype in [("alias", "MX"), ("www.dname", "A"), ("www.unsigned", "A"),
                         ("unsigned", "SOA"), ("unsigned", "TXT"), ("signed", "SOA"),
                         ("www.signed", "A"), ("new.signed", "A"), ("signed", "DS"),
                         ("mail", "A"), ("real.wild", "TXT"), ("real.wild", "ANY")]:
        name = f"{name}.{zone}"
        reply = ask(proxy, name, rdtype)
        assert not is_synthesised(reply), name
        assert verdict(reply) == verdict(ask(tree.judge, name, rdtype))


@pytest.mark.parametrize("denial", DENIALS)
def test_apex_record_of_a_child_does_not_deny_its_ds(start, denial):
    proxy = start()
    assert status(ask(proxy, f"signed.{denial}.example", "TXT")) == "NODATA AD"
    assert status(ask(proxy, f"signed.{denial}.example", "DS")) == "NOERROR AD"


@pytest.mark.parametrize("zone", ["optout", "slow", "plain"])
def test_insecure_denials_are_not_reused(start, zone):
    proxy = start(**NO_HEDGING)
    for i in range(30):
        assert not stays_local(proxy, f"new{i}.{zone}.example")
        assert not stays_local(proxy, f"new{i}.wild.{zone}.example")


def test_opt_out_record_still_denies_types_at_its_own_name(start):
    proxy = start(**NO_HEDGING)
    assert [stays_local(proxy, "www.optout.example", kind) for kind in ("MX", "TXT")] == [
        False, True]


def synthesises(proxy, zone, **options):
    ask(proxy, f"first.www.{zone}")
    return any([stays_local(proxy, f"{random.getrandbits(64)}.www.{zone}", **options)
                for _ in range(20)])


@pytest.mark.parametrize("policy, expected", [
    ({}, "nsec nsec3 signed.nsec"),
    ({"dnssec": {"aggressive_nsec": False}}, "nsec3"),
    ({"dnssec": {"aggressive_nsec3": False}}, "nsec signed.nsec"),
    ({"dnssec": {"aggressive_except": ["NSEC.example"]}}, "nsec3"),
    ({"dnssec": {"aggressive_except": ["signed.nsec.example", "www.nsec3.example"]}}, "nsec"),
    ({"dnssec": {"validate": False}}, ""),
    (NO_CACHE, "")])
def test_switches(start, policy, expected):
    proxy = start(**policy, **NO_HEDGING)
    assert [zone for zone in ("nsec", "nsec3", "signed.nsec")
            if synthesises(proxy, f"{zone}.example")] == expected.split()


def test_switches_reload(start, tree):
    proxy = start(**NO_HEDGING)
    for enabled in True, False, True:
        proxy.reload(dnssec={"validate": True, "trust_anchors": [tree.anchor],
                             "aggressive_nsec": enabled})
        assert synthesises(proxy, "nsec.example") == enabled


def test_cd_queries_get_synthesis_only_in_named_zones(start):
    proxy = start(dnssec={"aggressive_ignores_cd": ["signed.nsec.example"]}, **NO_HEDGING)
    assert synthesises(proxy, "signed.nsec.example", flags=dns.flags.CD)
    assert not synthesises(proxy, "nsec.example", flags=dns.flags.CD)


def test_proofs_stay_with_their_upstream(start, tree, make_upstream):
    other = make_upstream(relay(tree.authority))
    proxy = start(upstreams={"other": [other.url]}, rules=[
        {"match": {"suffix": "b.nsec.example"}, "action": "forward", "upstream": "other"}])
    ask(proxy, "ba.nsec.example")
    assert not is_synthesised(ask(proxy, "b.nsec.example"))
    assert "b.nsec.example" in other.names()


@pytest.mark.parametrize("flags", [0, dns.flags.CD], ids=["bogus", "unchecked"])
def test_forged_proof_is_never_reused(start, flags):
    def widen(reply, name, _):
        for found in reply.authority if name == "a.nsec.example" else []:
            if found.rdtype == dns.rdatatype.NSEC:
                record = found[0].replace(next=found.name)
                found.clear()
                found.add(record)
    proxy = start(widen)
    assert status(ask(proxy, "a.nsec.example", flags=flags)) == (
        "NXDOMAIN" if flags else "SERVFAIL")
    assert status(ask(proxy, "www.nsec.example")) == "NOERROR AD"


def synthesised_ttl(proxy, zone):
    """The zone holds only its apex, so one answer proves all."""
    assert not stays_local(proxy, f"first.{zone}")
    reply = ask(proxy, f"second.{zone}")
    assert is_synthesised(reply) and status(reply) == "NXDOMAIN AD"
    return max(found.ttl for found in reply.authority)


@pytest.mark.parametrize("zone, dnssec, limit", [
    ("long", {}, 10800), ("long", {"max_negative_ttl": 500}, 500), ("ending", {}, SECONDS_LEFT)])
@pytest.mark.parametrize("denial", DENIALS)
def test_ttl_is_capped_by_policy_and_signature(start, denial, zone, dnssec, limit):
    proxy = start(dnssec=dnssec, **NO_HEDGING)
    assert limit / 4 < synthesised_ttl(proxy, f"{zone}-{denial}.example") <= limit


@pytest.mark.parametrize("least", ["proof", "soa", "minimum"])
@pytest.mark.parametrize("denial", DENIALS)
def test_ttl_is_the_least_of_proof_and_soa(start, tree, denial, least):
    """RFC 9077."""
    zone = f"long-{denial}.example"
    forger = Forger(tree.zones[zone])

    def shorten(reply, name, _):
        if name == f"first.{zone}":
            soa, proof = forger.soa[0], forger.proof("@")[0]
            soa = dns.rrset.from_rdata(soa.name, 200 if least == "soa" else DAY, soa[0].replace(
                minimum=200 if least == "minimum" else DAY))
            proof.ttl = 200 if least == "proof" else DAY
            reply.authority = forger.sign(soa) + forger.sign(proof)
    assert 100 < synthesised_ttl(start(shorten, **NO_HEDGING), zone) <= 200


def test_proofs_expire(start):
    proxy = start()
    zones = [f"brief-{denial}.example" for denial in DENIALS]
    for zone in zones:
        ask(proxy, f"first.{zone}")
    for zone in zones:
        wait_until(lambda: not is_synthesised(ask(proxy, f"{random.getrandbits(64)}.{zone}")),
                   "a query to go upstream")


def test_nothing_is_learned_while_the_clock_is_behind(start, tmp_path):
    proxy = start(prefix=Clock(tmp_path, 1000).prefix, **NO_HEDGING)
    assert not synthesises(proxy, "nsec.example")


@pytest.mark.parametrize("flushed, keys_go", [("other.nsec.example", False), ("example", True)])
def test_flush_takes_the_proofs_and_keys_that_bear_on_a_name(open_folder, start, flushed, keys_go):
    proxy = start(control="control", **NO_HEDGING)
    ask(proxy, "other1.nsec.example")
    assert stays_local(proxy, "other.nsec.example")
    fetches = proxy.status()["counters"]["dnssec_fetches"]
    assert proxy.ctl("flush", flushed).returncode == 0
    assert not stays_local(proxy, "other.nsec.example")
    assert (proxy.status()["counters"]["dnssec_fetches"] > fetches) == keys_go
