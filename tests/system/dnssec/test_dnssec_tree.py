"""Good and broken zones, signed by ldns, get the verdict of a validating Unbound."""
import time

import dns.flags
import pytest

from harness.client import extended_errors, query
from harness.dnssec_tree import Tree, ask, records_of, status, validating, verdict
from harness.proxy import NO_CACHE
from harness.signing import ALGORITHMS, DAY, DIGESTS, NAME_SERVER, Key, Zone

DENIALS = ["nsec", "nsec3", "optout"]
SIGNINGS = [(algorithm, denial) for algorithm in ALGORITHMS for denial in ("nsec", "nsec3")
            if (algorithm, denial) != (5, "nsec3")]
SMALL = "www A 192.0.2.1\nwww A 192.0.2.2\n*.wild A 192.0.2.3\n"
SHAPES = SMALL + r"""
    @ MX 10 www
    MiXed MX 10 MAIL.Example.
    MiXed SRV 1 2 3 Target.Example.
    MiXed NAPTR 1 2 "U" "Sip" "" Next.Example.
    MiXed TXT "Case Kept" "b"
    MiXed TXT "Case Kept"
    MiXed TYPE65280 \# 3 414243
    \000.odd\.label A 192.0.2.4
    single TXT "one type"
    a.b.ent A 192.0.2.5
    real.wild TXT "no address"
    a.ent.wild A 192.0.2.6
    a.*.entwild A 192.0.2.7
    *.wildalias CNAME www
    alias CNAME www
    alias2 CNAME alias
    towild CNAME x.wildalias
    dangling CNAME nothing
    toplain CNAME www.plain.example.
    toother CNAME x.wild.a15-nsec3.example.
    tobogus CNAME www.expired.example.
    dname DNAME a13-nsec.example.
    dname2 DNAME dname
    dnameplain DNAME plain.example.
    *.cut CNAME kid.cut
"""
# Name, type, the status, and whether opt-out takes its AD away.
QUESTIONS = [line.split(maxsplit=3) for line in r"""
    www A - NOERROR AD
    WwW a - NOERROR AD
    www TXT - NODATA AD
    www DS - NODATA AD
    www CNAME - NODATA AD
    @ SOA - NOERROR AD
    @ NS - NOERROR AD
    @ MX - NOERROR AD
    @ DNSKEY - NOERROR AD
    @ DS - NOERROR AD
    @ A - NODATA AD
    mixed MX - NOERROR AD
    mIxEd SRV - NOERROR AD
    mixed NAPTR - NOERROR AD
    mixed TXT - NOERROR AD
    mixed TYPE65280 - NOERROR AD
    mixed TYPE65281 - NODATA AD
    \000.odd\.label A - NOERROR AD
    single ANY - NOERROR AD
    nothing A optout NXDOMAIN AD
    NoThing2 ANY optout NXDOMAIN AD
    nothing DS optout NXDOMAIN AD
    a.b.c.nothing A optout NXDOMAIN AD
    below.www A optout NXDOMAIN AD
    below.alias A optout NXDOMAIN AD
    zzzz A optout NXDOMAIN AD
    ent A - NODATA AD
    b.ent A - NODATA AD
    b.ent DS - NODATA AD
    c.ent A optout NXDOMAIN AD
    x.wild A optout NOERROR AD
    X.y.Z.wild A optout NOERROR AD
    x.wild TXT optout NODATA AD
    *.wild A - NOERROR AD
    x.*.wild A optout NXDOMAIN AD
    wild A - NODATA AD
    real.wild A - NODATA AD
    x.real.wild A optout NXDOMAIN AD
    ent.wild A - NODATA AD
    x.ent.wild A optout NXDOMAIN AD
    x.wildalias A optout NOERROR AD
    y.wildalias TXT optout NOERROR AD
    alias A - NOERROR AD
    alias CNAME - NOERROR AD
    alias TXT - NOERROR AD
    alias2 A - NOERROR AD
    towild A optout NOERROR AD
    dangling A optout NXDOMAIN AD
    toplain A - NOERROR
    toother A - NOERROR AD
    tobogus A - SERVFAIL
    dname DNAME - NOERROR AD
    dname A - NODATA AD
    www.dname A - NOERROR AD
    www.dname TXT - NOERROR AD
    x.wild.dname A - NOERROR AD
    nothing.dname A - NXDOMAIN AD
    www.dname2 A - NOERROR AD
    www.dnameplain A - NOERROR
    signed DS - NOERROR AD
    signed SOA - NOERROR AD
    signed A - NODATA AD
    www.signed A - NOERROR AD
    nothing.signed A - NXDOMAIN AD
    www.signed.b.ent A - NOERROR AD
    unsigned DS optout NODATA AD
    unsigned SOA - NOERROR
    www.unsigned A - NOERROR
    www.unsigned TXT - NODATA
    nothing.unsigned A - NXDOMAIN
    www.unsigned.b.ent A - NOERROR
    www.island A - NOERROR
    nothing.island A - NXDOMAIN
""".strip().splitlines()]
# Zone, and the extended errors that fit.
BROKEN = {"expired": {7}, "early": {8}, "forged": {6}, "forged-keys": {6}, "stripped": {10},
          "unsigned": {9, 10}, "no-keys": {9}, "wrong-key": {9}, "wrong-digest": {6, 9},
          "idle-key": {6, 9, 10}}


def broken_zones(folder, key):
    """Yields each zone, with its DS data."""
    def zone(name, records=""):
        return Zone(folder, f"{name}.example", SMALL + records)

    def signed(name, change=lambda words: words, records="", **options):
        made = zone(name, records).sign(keys=[key], **options).edit(change)
        return made, [key.ds(made.name)]

    now, other = int(time.time()), Key(folder)
    yield signed("expired", inception=now - 20 * DAY, expiration=now - 10 * DAY)
    yield signed("early", inception=now + 10 * DAY)
    yield signed("forged", lambda w: [word.replace("192.0.2.1", "192.0.2.66") for word in w])
    yield signed("stripped", lambda w: w[3] != "RRSIG" and w)
    yield signed("no-keys", lambda w: "DNSKEY" not in w[3:5] and w)
    yield signed("no-proofs", lambda w: "NSEC" not in w[3:5] and w)
    made, ds = signed("forged-keys")
    yield made.append(f"@ 3600 DNSKEY {other.dnskey}"), ds
    yield zone("unsigned"), [key.ds("unsigned.example")]
    yield signed("wrong-key")[0], [other.ds("wrong-key.example")]
    yield signed("idle-key", records=f"@ DNSKEY {other.dnskey}")[0], [other.ds("idle-key.example")]
    yield signed("wrong-digest")[0], [key.ds("elsewhere.example")]
    yield signed("weak-digest-only")[0], [key.ds("weak-digest-only.example", 1),
                                          key.ds("elsewhere.example")]


def unusual_zones(folder, key):
    """Yields each zone, with its DS data."""
    def signed(name, **options):
        return Zone(folder, f"{name}.example", SMALL).sign(**{"keys": [key], **options})

    unknown_algorithm, unknown_digest = "1 200 2 " + "ab" * 32, f"{key.tag} 13 200 " + "ab" * 32
    for digest in DIGESTS:
        yield signed(f"digest{digest}"), [key.ds(f"digest{digest}.example", digest)]
    yield signed("unknown-algorithm"), [unknown_algorithm]
    yield signed("unknown-digest"), [unknown_digest]
    yield signed("also-unknown"), [unknown_algorithm, unknown_digest,
                                   key.ds("also-unknown.example")]
    yield signed("spare-ds"), [Key(folder).ds("spare-ds.example"), key.ds("spare-ds.example")]
    yield signed("split-keys", keys=[key, Key(folder, ksk=False)]), [key.ds("split-keys.example")]
    yield signed("two-algorithms", keys=[key, Key(folder, 15)]), [key.ds("two-algorithms.example")]
    for count in 50, 51, 2500:
        made = signed(f"iterations{count}", denial="nsec3", iterations=count, salt="ab" * 8)
        yield made, [key.ds(made.name)]


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    keys = {algorithm: Key(folder, algorithm, bits=2048 if algorithm == 8 else 1024)
            for algorithm in ALGORITHMS}
    children = [Zone(folder, f"a{algorithm}-{denial}.example", SMALL).sign(
        denial=denial, keys=[keys[algorithm]]) for algorithm, denial in SIGNINGS]
    children.append(Zone(folder, "plain.example", SMALL))
    deeper, records = [], ""
    for denial in DENIALS:
        def child(label):
            deeper.append(Zone(folder, f"{label}.{denial}.example", SMALL))
            return deeper[-1]
        secure = "".join(child(label).sign(keys=[keys[15]]).delegation()
                         for label in ("signed", "signed.b.ent", "kid.cut"))
        child("unsigned"), child("unsigned.b.ent"), child("island").sign(keys=[keys[15]])
        insecure = "".join(f"{zone.name} 3600 NS {NAME_SERVER}\n" for zone in deeper[-3:])
        zone = Zone(folder, f"{denial}.example", SHAPES + secure + insecure * (denial != "optout"))
        zone.sign(denial=denial, iterations=2, salt="c0ffee", keys=[keys[13]])
        children.append(zone.append(insecure * (denial == "optout")))
    for zone, data in [*broken_zones(folder, keys[13]), *unusual_zones(folder, keys[13])]:
        deeper.append(zone)
        records += f"{zone.name} NS {NAME_SERVER}\n" + "".join(
            f"{zone.name} DS {ds}\n" for ds in data)
    with Tree(folder, children, deeper, records) as made:
        yield made


def compare(rig, tree, questions, **policy):
    """Asks (name, type, status) cold, then cached, then without DO. Returns the proxy."""
    judged = {(name, rdtype, do): verdict(ask(tree.judge, name, rdtype, do, dns.flags.AD))
              for do in (True, False) for name, rdtype, _ in questions}
    for (_, _, do), (_, records) in judged.items():  # Unbound signs ANY answers even without DO
        records[:] = [line for line in records if do or line.split()[1] != "rrsig"]
    assert [(name, rdtype, judged[name, rdtype, True][0])
            for name, rdtype, _ in questions] == questions, "Unbound disagrees with the test"
    proxy = validating(rig, tree.anchor, tree.url, **policy)
    differences = []
    for round_, do in ("cold", True), ("cached", True), ("without DO", False):
        for name, rdtype, _ in questions:
            reply = ask(proxy, name, rdtype, do, dns.flags.AD)
            if verdict(reply) != judged[name, rdtype, do]:
                differences.append(f"{round_}: {name} {rdtype}: {verdict(reply)} {reply.options}, "
                                   f"not {judged[name, rdtype, do]}")
    assert not differences, "\n".join(differences)
    return proxy


def basics(zone, suffix=" AD", denial_suffix=None):
    proven = suffix if denial_suffix is None else denial_suffix
    return [(f"www.{zone}.example", "A", "NOERROR" + suffix),
            (f"www.{zone}.example", "TXT", "NODATA" + proven),
            (f"nothing.{zone}.example", "A", "NXDOMAIN" + proven),
            (f"x.wild.{zone}.example", "A", "NOERROR" + proven),
            (f"x.wild.{zone}.example", "TXT", "NODATA" + proven)]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_validates(rig, tree, algorithm):
    compare(rig, tree, [question for number, denial in SIGNINGS if number == algorithm
                        for question in basics(f"a{number}-{denial}")],
            dnssec={"sha1": algorithm in (5, 7)})


def test_sha1_signatures_count_as_insecure_by_default(rig, tree):
    proxy = validating(rig, tree.anchor, tree.url)
    for name, rdtype, expected in basics("a5-nsec", "") + basics("a7-nsec3", ""):
        assert status(ask(proxy, name, rdtype)) == expected


@pytest.mark.parametrize("policy", [
    {}, {"dnssec": {"aggressive_nsec": False, "aggressive_nsec3": False}},
    NO_CACHE], ids=["aggressive", "cache", "no-cache"])
@pytest.mark.parametrize("denial", DENIALS)
def test_every_shape_of_answer_matches_unbound(rig, tree, denial, policy):
    compare(rig, tree, [(f"{name}.{denial}.example".removeprefix("@."), rdtype,
                         expected.removesuffix(" AD") if weakened == denial else expected)
                        for name, rdtype, weakened, expected in QUESTIONS], **policy)


def test_top_of_the_tree_validates(rig, tree):
    compare(rig, tree, [(".", "SOA", "NOERROR AD"), (".", "DNSKEY", "NOERROR AD"),
                        (".", "TXT", "NODATA AD"), ("nothing", "A", "NXDOMAIN AD"),
                        ("example", "DS", "NOERROR AD"), ("plain.example", "DS", "NODATA AD"),
                        ("www.nsec.example", "NSEC", "NOERROR AD"),
                        ("nsec3.example", "NSEC3PARAM", "NOERROR AD")])


@pytest.mark.parametrize("denial", ["nsec", "nsec3"])
def test_wildcard_that_is_an_empty_non_terminal_gives_nodata(rig, tree, denial):
    """RFC 4592 section 2.2.1."""
    proxy = validating(rig, tree.anchor, f"tcp://127.0.0.1:{tree.authority}")
    for label in "x", "y", "x":
        assert status(ask(proxy, f"{label}.entwild.{denial}.example")) == "NODATA AD"


def test_answer_may_need_the_nsec_records_of_both_sides_of_a_cut(rig, tree):
    """The parent's proves the wildcard, and the child's, of the same name, the missing type."""
    # Unbound 1.17 loses one of the two, as resolver and as judge.
    proxy = validating(rig, tree.anchor, f"tcp://127.0.0.1:{tree.authority}")
    assert status(ask(proxy, "later.cut.nsec.example", "AAAA")) == "NOERROR AD"


def test_every_digest_and_arrangement_of_keys_validates(rig, tree):
    zones = ["digest1", "digest2", "digest4", "also-unknown", "spare-ds", "split-keys",
             "two-algorithms", "iterations50"]
    compare(rig, tree, [question for zone in zones for question in basics(zone)])


@pytest.mark.parametrize("zone, error", [("unknown-algorithm", 1), ("unknown-digest", 2)])
def test_zone_with_only_unknown_ds_records_is_insecure(rig, tree, zone, error):
    proxy = compare(rig, tree, basics(zone, ""))
    assert set(extended_errors(ask(proxy, f"new.{zone}.example"))) <= {error}


@pytest.mark.parametrize("zone", ["iterations51", "iterations2500"])
def test_proofs_with_many_iterations_are_insecure(rig, tree, zone):
    proxy = compare(rig, tree, basics(zone, " AD", ""))
    assert set(extended_errors(ask(proxy, f"new.{zone}.example"))) <= {27}


@pytest.mark.parametrize("zone", BROKEN)
def test_broken_zone_is_servfail_with_its_cause(rig, tree, zone):
    name = f"www.{zone}.example"
    proxy = compare(rig, tree, [(name, "A", "SERVFAIL"), (f"{zone}.example", "DS", "NOERROR AD"),
                                *basics("digest2")[:1]])
    [error] = extended_errors(ask(proxy, name))
    assert error in BROKEN[zone]
    event = proxy.wait_for("dnssec_bogus")
    assert event["zone"] == f"{zone}.example" and event["cause"]
    assert status(ask(proxy, name, flags=dns.flags.CD)) == "NOERROR"


def test_sha1_digest_is_ignored_beside_a_stronger_one(rig, tree):
    """RFC 4509 section 3. Unbound 1.17 takes either."""
    proxy = validating(rig, tree.anchor, tree.url)
    assert status(ask(proxy, "www.weak-digest-only.example")) == "SERVFAIL"


def test_forged_record_leaves_the_rest_of_its_zone_alone(rig, tree):
    compare(rig, tree, [("www.forged.example", "A", "SERVFAIL"), *basics("forged")[1:]])


def test_zone_without_proofs_can_deny_nothing(rig, tree):
    first, *rest = basics("no-proofs")
    proxy = compare(rig, tree, [first, *((name, rdtype, "SERVFAIL") for name, rdtype, _ in rest)])
    assert extended_errors(ask(proxy, "new.no-proofs.example")) == [12]


def test_ad_and_signatures_go_only_to_clients_that_ask(rig, tree):
    proxy = validating(rig, tree.anchor, tree.url)
    for name in ["www.nsec.example", "x.wild.nsec3.example", "nothing.nsec.example"] * 2:
        for message in query(name), query(name, use_edns=False):
            reply = proxy.ask(message)
            assert not reply.flags & (dns.flags.AD | dns.flags.CD)
            assert not reply.ednsflags & dns.flags.DO
            assert {line.split()[1] for line in records_of(reply.answer + reply.authority)} <= {
                "a", "soa", "ns"}
        assert ask(proxy, name).flags & dns.flags.AD


@pytest.mark.parametrize("form", ["DS", "DNSKEY"])
def test_anchor_may_lie_at_any_zone(rig, tree, tmp_path, form):
    zone, path = tree.zones["island.nsec.example"], tmp_path / "anchors"
    path.write_text(zone.ds_line() if form == "DS" else
                    f"; a comment\n{zone.name} IN DNSKEY {zone.keys[0].dnskey}\n")
    proxy = validating(rig, str(path), tree.url)
    assert status(ask(proxy, "www.island.nsec.example")) == "NOERROR AD"
    assert status(ask(proxy, "nothing.island.nsec.example")) == "NXDOMAIN AD"
    assert status(ask(proxy, "www.nsec.example")) == "NOERROR"
    assert status(ask(proxy, "www.expired.example")) == "NOERROR"


def test_closest_anchor_wins_and_anchors_reload(rig, tree):
    proxy = validating(rig, tree.anchor, tree.url)
    names = "www.island.nsec.example", "www.wrong-key.example"
    assert [status(ask(proxy, name)) for name in names] == ["NOERROR", "SERVFAIL"]
    anchors = [tree.anchor, *(tree.zones[name[4:]].anchor() for name in names)]
    proxy.reload(dnssec={"validate": True, "trust_anchors": anchors})
    assert [status(ask(proxy, name)) for name in names] == ["NOERROR AD"] * 2


def test_another_root_is_bogus_under_the_built_in_anchors(rig, tree):
    proxy = validating(rig, None, tree.url)
    for name in "www.nsec.example", "www.plain.example":
        assert status(ask(proxy, name)) == "SERVFAIL"


def test_answers_cached_before_validation_began_are_not_served(rig, tree):
    proxy = validating(rig, tree.anchor, tree.url, dnssec={"validate": False})
    assert status(ask(proxy, "www.forged.example")) == "NOERROR"
    proxy.reload(dnssec={"validate": True, "trust_anchors": [tree.anchor]})
    assert status(ask(proxy, "www.forged.example")) == "SERVFAIL"
