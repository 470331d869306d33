"""The real root zone and the RFCs' example zones validate at their dates."""
import os
import pathlib
import types

import dns.zone
import pytest

from harness.client import extended_errors, query
from harness.clock import Clock
from harness.dnssec_tree import ask, is_synthesised, status, validating
from harness.proxy import NO_CACHE
from harness.signing import Zone, serving

DATA = pathlib.Path(os.environ.get("DNSWEIR_TEST_DATA", "")).absolute()
KSK_2017 = ". IN DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D\n"

pytestmark = pytest.mark.skipif(not os.environ.get("DNSWEIR_TEST_DATA"),
                                reason="DNSWEIR_TEST_DATA does not name the folder of real data")


def serve(rig, name, path):
    port = rig.enter_context(serving(rig.folder, [types.SimpleNamespace(name=name, path=path)]))
    return f"tcp://127.0.0.1:{port}"


def read(path, origin):
    return dns.zone.from_file(str(path), origin, relativize=False, check_origin=False)


def at(moment, rig, anchor, url, **policy):
    clock = Clock(rig.folder, moment)
    proxy = validating(rig, anchor, url, prefix=clock.prefix, **policy)
    proxy.clock = clock
    return proxy


def test_whole_root_zone_validates_with_the_built_in_anchors(rig):
    path = DATA / "rootzone/root-2026010500.zone"
    records = [line.split() for line in path.read_text().splitlines()]
    signed = {words[0] for words in records if words[3:4] == ["DS"]}
    delegated = {words[0] for words in records if words[3:4] == ["NS"]} - {"."}
    assert len(signed) > 1000 and delegated - signed
    proxy = at("2026-01-10", rig, None, serve(rig, ".", path))
    for rdtype in "SOA", "NS", "DNSKEY", "NSEC", "ZONEMD":
        assert status(ask(proxy, ".", rdtype)) == "NOERROR AD"
    with proxy.tcp() as client:
        for name in sorted(delegated - {"org."}):
            assert status(client.ask(query(name, "DS", want_dnssec=True))) == (
                "NOERROR AD" if name in signed else "NODATA AD"), name
    first, second = ask(proxy, "printer.lan"), ask(proxy, "router.lan")
    assert status(first) == status(second) == "NXDOMAIN AD" and is_synthesised(second)
    proxy.clock.set("2026-01-19")
    reply = ask(proxy, "org", "DS")
    assert (status(reply), extended_errors(reply)) == ("SERVFAIL", [7])


@pytest.mark.parametrize("file, moment, anchor, rdtype, expected", [
    ("root-apex-2026082201.txt", "2026-08-25", None, "SOA", "NOERROR AD"),
    ("root-apex-2026082201.txt", "2026-08-25", KSK_2017, "SOA", "NOERROR AD"),
    ("root-apex-2026082201.txt", "2026-09-05", None, "SOA", "SERVFAIL"),
    ("root-dnskey-20261011.txt", "2026-10-12", None, "DNSKEY", "NOERROR AD"),
    ("root-dnskey-20261011.txt", "2026-10-12", KSK_2017, "DNSKEY", "SERVFAIL"),
    ("root-dnskey-20261011.txt", "2026-11-02", None, "DNSKEY", "SERVFAIL"),
    ("root-dnskey-20261011.txt", "2026-10-01", None, "DNSKEY", "NOERROR")],
    ids=["before-roll", "old-anchor", "expired-soa", "after-roll", "old-anchor-after-roll",
         "expired-keys", "clock-behind"])
def test_root_keys_around_the_roll(rig, make_upstream, file, moment, anchor, rdtype, expected):
    apex = read(DATA / "rootzone" / file, ".")

    def answer(asked):
        reply, wanted = asked.response(address=None), asked.message.question[0].rdtype
        reply.want_dnssec()
        reply.answer = list(filter(None, [apex.get_rrset(".", wanted),
                                          apex.get_rrset(".", "RRSIG", wanted)]))
        asked.send(reply)
    if anchor:
        (rig.folder / "anchor").write_text(anchor)
    proxy = at(moment, rig, anchor and str(rig.folder / "anchor"), make_upstream(answer).url)
    assert status(ask(proxy, ".", rdtype)) == expected


# The questions of each RFC's appendix B. RFC 5155's zone opts out, which takes AD from some.
EXAMPLES = {
    "rfc4035-appA.zone": ("2004-04-20", [
        "x.w MX NOERROR AD", "ml A NXDOMAIN AD", "ns1 MX NODATA AD", "a DS NOERROR AD",
        "b DS NODATA AD", "a.z.w MX NOERROR AD", "a.z.w AAAA NODATA AD", "y.w A NODATA AD"]),
    "rfc5155-appA.zone": ("2010-01-01", [
        "x.w MX NOERROR AD", "a.c.x.w A NXDOMAIN", "ns1 MX NODATA AD", "y.w A NODATA AD",
        "a DS NOERROR AD", "c DS NODATA", "a.z.w MX NOERROR", "a.z.w AAAA NODATA",
        "2t7b4g4vsa5smi47k61mv5bv1a22bojr A NOERROR AD"])}


@pytest.mark.parametrize("file", EXAMPLES)
def test_example_zone_validates(rig, file):
    (moment, questions), path = EXAMPLES[file], DATA / "rfc-zones" / file
    zone, anchor = read(path, "example."), rig.folder / "anchor"
    anchor.write_text("".join(f"example. IN DNSKEY {key}\n" for key in zone.find_rdataset(
        "example.", "DNSKEY") if key.flags == 257))
    proxy = at(moment, rig, str(anchor), serve(rig, "example.", path), dnssec={"sha1": True})
    for question in questions * 2:
        name, rdtype, expected = question.split(maxsplit=2)
        assert status(ask(proxy, f"{name}.example", rdtype)) == expected, question
    for rdtype in "A", "AAAA", "MX", "HINFO", "DNSKEY":
        for name, _ in zone.iterate_rdatasets("RRSIG", rdtype):
            assert status(ask(proxy, name, rdtype)) == "NOERROR AD", name


@pytest.mark.parametrize("file", [
    "rfc6605-p256", "rfc6605-p384", "rfc8080-ed25519-3613", "rfc8080-ed25519-35217",
    "rfc8080-ed448-9713", "rfc8080-ed448-38353"])
def test_example_signature_validates(rig, file):
    """These examples do not sign their key, so a new key vouches for it."""
    origin, name, rdtype, moment = (
        ("example.net.", "www.example.net.", "A", "2010-08-20") if "6605" in file else
        ("example.com.", "example.com.", "MX", "2015-08-10"))
    example = read(DATA / f"rfc-zones/{file}.zone", origin)
    zone = Zone(rig.folder, origin, example.find_rrset(origin, "DNSKEY").to_text()).sign(
        example.find_rdataset(origin, "DNSKEY")[0].algorithm, inception=1200000000)
    zone.append(f"{example.find_rrset(name, rdtype)}\n{example.find_rrset(name, 'RRSIG', rdtype)}")
    proxy = at(moment, rig, zone.anchor(), serve(rig, origin, zone.path), **NO_CACHE)
    assert status(ask(proxy, name, rdtype)) == "NOERROR AD"
    proxy.clock.set("2016-01-01")
    assert extended_errors(ask(proxy, name, rdtype)) == [7]
