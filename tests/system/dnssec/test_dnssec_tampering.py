"""An upstream that forges answers from genuine records, or makes them costly to check."""
import random
import time

import dns.dnssec
import dns.edns
import dns.flags
import dns.name
import dns.rcode
import dns.rrset
import pytest

from harness.client import answers_of, extended_errors, query
from harness.dnssec_tree import (Forger, Tree, ask, is_synthesised, records_of, relay, rewrite,
                                 rrset, status, strip, unbound, validating, verdict)
from harness.proxy import NO_HEDGING
from harness.signing import DAY, NAME_SERVER, Key, Zone

EVIL = "192.0.2.66"
SMALL = "www A 192.0.2.1\n"
RECORDS = SMALL + """
    www TXT text
    alias CNAME www
    a.ent A 192.0.2.2
    *.wild A 192.0.2.3
    real.wild A 192.0.2.4
    a.ent.wild A 192.0.2.5
    dname DNAME other.example.
"""
DENIALS = ["nsec", "nsec3"]


def colliding_keys(dnskey, count):
    """Swapping bytes an even distance apart keeps the key tag. The key itself comes first."""
    yield dnskey
    shuffle = random.Random(1).sample
    for _ in range(count):
        key = bytearray(dnskey.key)
        key[::2] = shuffle(key[::2], len(key) // 2)
        yield dnskey.replace(key=bytes(key))


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    children, deeper = [], []

    def zone(name, records=SMALL):
        return Zone(folder, f"{name}.example", records)

    for denial in *DENIALS, "optout":
        deeper += [zone(f"child.{denial}").sign(15, denial), zone(f"plain.{denial}")]
        children.append(zone(denial, RECORDS + deeper[-2].delegation() +
                             deeper[-1].delegation()).sign(15, denial))
    for count in 2, 60:
        key = Key(folder, 15)
        children.append(zone(f"collide{count}", SMALL + "".join(
            f"@ DNSKEY {twin}\n" for twin in colliding_keys(key.dnskey, count))).sign(keys=[key]))
    children += [zone("other").sign(15), zone("plain"),
                 zone("slow").sign(15, "nsec3", iterations=50),
                 zone("slower").sign(15, "nsec3", iterations=500)]
    with Tree(folder, children, deeper) as made:
        made.forger = lambda name: Forger(made.zones[f"{name}.example"])
        yield made


@pytest.fixture
def check(rig, tree, make_upstream, tmp_path):
    """check(tamper, name, type, status) holds both validators to it, and returns the proxy."""
    def run(tamper, name, rdtype, expected, judged=True, **policy):
        upstream = make_upstream(relay(tree.authority, tamper))
        if judged:
            with unbound(tmp_path, upstream.port, anchor=tree.anchor) as judge:
                judgement = verdict(ask(judge, name, rdtype))
            assert judgement[0] == expected, "Unbound disagrees with the test"
        upstream.queries.clear()
        proxy = validating(rig, tree.anchor, upstream.url, **policy)
        proxy.upstream = upstream
        for _ in "cold", "cached":
            reply = ask(proxy, name, rdtype)
            assert status(reply) == expected, reply
            assert not judged or verdict(reply) == judgement
            if expected == "SERVFAIL":
                assert not reply.answer and set(extended_errors(reply)) & set(range(6, 13))
                assert proxy.wait_for("dnssec_bogus")["cause"]
        return proxy
    return run


def replacing(replies):
    """A tamperer from {(name, type): the arguments of rewrite()}."""
    def tamper(reply, name, rdtype):
        if (name, rdtype) in replies:
            rewrite(reply, *replies[name, rdtype])
    return tamper


# Question, the rcode claimed, and the names whose NSEC or NSEC3 records are shown for it.
TRUE_DENIALS = {
    "name": ("nothing A", "NXDOMAIN", "@ nothing *"),
    "type": ("www MX", "NOERROR", "www"),
    "type-at-wildcard": ("x.wild MX", "NOERROR", "wild x.wild *.wild"),
}
FALSE_DENIALS = {
    "no-proof-of-name": ("www A", "NXDOMAIN", ""),
    "no-proof-of-type": ("www A", "NOERROR", ""),
    "name-exists": ("www A", "NXDOMAIN", "@ www *"),
    "type-exists": ("www A", "NOERROR", "www"),
    "proof-for-another-name": ("www A", "NXDOMAIN", "@ nothing *"),
    "type-of-another-name": ("www TXT", "NOERROR", "a.ent"),
    "cname-exists": ("alias A", "NOERROR", "alias"),
    "wildcard-of-another-encloser": ("x.wild A", "NXDOMAIN", "@ x.wild *"),
    "below-a-delegation": ("www.child A", "NXDOMAIN", "child www.child *.child"),
    "parent-side-of-a-delegation": ("child SOA", "NOERROR", "child"),
    "below-a-dname": ("www.dname A", "NXDOMAIN", "dname www.dname *.dname"),
    "ds-exists": ("child DS", "NOERROR", "child"),
}
# Unbound 1.17 is no judge of these: it takes some as authentic NODATA.
SUBTLE_DENIALS = {
    "wildcard-left-out": ("x.wild A", "NXDOMAIN", "wild x.wild"),
    "wildcard-exists": ("x.wild A", "NXDOMAIN", "wild x.wild *.wild"),
    "wildcard-has-the-type": ("x.wild A", "NOERROR", "wild x.wild *.wild"),
    "any-type": ("www ANY", "NOERROR", "www"),
}


def denying(forger, question, rcode, shown):
    name, rdtype = question.split()
    name = forger.name(name).to_text(omit_final_dot=True)
    authority = forger.soa + forger.proof(*shown.split())
    return replacing({(name, rdtype): (rcode, [], authority)}), name, rdtype


@pytest.mark.parametrize("case", TRUE_DENIALS)
@pytest.mark.parametrize("denial", DENIALS)
def test_true_denial_from_the_forger_validates(tree, check, denial, case):
    check(*denying(tree.forger(denial), *TRUE_DENIALS[case]),
          "NXDOMAIN AD" if case == "name" else "NODATA AD")


@pytest.mark.parametrize("case", FALSE_DENIALS)
@pytest.mark.parametrize("denial", DENIALS)
def test_misused_proof_is_bogus(tree, check, denial, case):
    check(*denying(tree.forger(denial), *FALSE_DENIALS[case]), "SERVFAIL")


@pytest.mark.parametrize("case", SUBTLE_DENIALS)
@pytest.mark.parametrize("denial", DENIALS)
def test_proof_that_shows_the_opposite_is_bogus(tree, check, denial, case):
    check(*denying(tree.forger(denial), *SUBTLE_DENIALS[case]), "SERVFAIL", judged=False)


@pytest.mark.parametrize("denial, expected", [("nsec", "NODATA AD"), ("nsec3", "SERVFAIL")])
def test_empty_non_terminal_is_never_nxdomain(tree, check, denial, expected):
    check(*denying(tree.forger(denial), "ent A", "NXDOMAIN", "@ ent * *.ent"), expected)


@pytest.mark.parametrize("name, shown, expected", [
    ("x.wild", "x.wild", "NOERROR AD"), ("x.wild", "", "SERVFAIL"),
    ("real.wild", "real.wild *.wild x.wild", "SERVFAIL"),
    ("x.real.wild", "x.real.wild", "SERVFAIL"), ("x.ent.wild", "x.ent.wild", "SERVFAIL"),
    ("ent.wild", "ent.wild", "SERVFAIL")])
@pytest.mark.parametrize("denial", DENIALS)
def test_wildcard_expands_only_where_it_is_the_closest(tree, check, denial, name, shown, expected):
    forger, full = tree.forger(denial), f"{name}.{denial}.example"
    forgery = "NOERROR", forger.get("*.wild", "A", name), forger.proof(*shown.split())
    check(replacing({(full, "A"): forgery}), full, "A", expected)


def test_nsec_of_a_wildcard_cannot_be_expanded(tree, check):
    forger, name = tree.forger("nsec"), "b.wild.nsec.example"
    authority = forger.soa + forger.get("*.wild", "NSEC", "!.wild")
    check(replacing({(name, "A"): ("NXDOMAIN", [], authority)}), name, "A", "SERVFAIL")


@pytest.mark.parametrize("denial", [*DENIALS, "optout"])
@pytest.mark.parametrize("trick", ["no-proof", "own-proof", "neighbour", "child-side", "nxdomain",
                                   "unsigned-ds", "not-a-cut"])
def test_signed_zone_cannot_be_passed_off_as_unsigned(tree, check, denial, trick):
    parent, child = tree.forger(denial), tree.forger(f"child.{denial}")
    cut = f"{'www' if trick == 'not-a-cut' else 'child'}.{denial}.example"
    name = cut if trick == "not-a-cut" else f"www.{cut}"
    ds = {"no-proof": ("NOERROR", [], parent.soa),
          "own-proof": ("NOERROR", [], parent.soa + parent.proof("@", "child")),
          "neighbour": ("NOERROR", [], parent.soa + parent.proof("plain")),
          "child-side": ("NOERROR", [], child.soa + child.proof("@")),
          "nxdomain": ("NXDOMAIN", [], parent.soa + parent.proof("@", "child", "*")),
          "unsigned-ds": ("NOERROR", [rrset(cut, "DS", "1 200 2 " + "ab" * 32)]),
          "not-a-cut": ("NOERROR", [], parent.soa + parent.proof("@", "www"))}[trick]
    check(replacing({(cut, "DS"): ds, (name, "A"): ("NOERROR", [rrset(name, "A", EVIL)])}),
          name, "A", "SERVFAIL")


def forged_answers(tree):
    """Answer sections for www.nsec.example A."""
    zone, name, now = tree.forger("nsec"), "www.nsec.example", int(time.time())
    evil, (good, signature) = rrset(name, "A", EVIL), zone.get("www", "A")

    def altered(**fields):
        return [evil, dns.rrset.from_rdata(evil.name, 3600, signature[0].replace(**fields))]

    return {
        "unsigned": [evil],
        "changed": [evil, signature],
        "added-to": [rrset(name, "A", "192.0.2.1", EVIL), signature],
        "moved": zone.get("a.ent", "A", "www"),
        "signature-alone": [signature],
        "another-type": zone.get("www", "TXT"),
        "unknown-algorithm": altered(algorithm=200),
        "sha1-algorithm": altered(algorithm=5),
        "unknown-key": altered(key_tag=signature[0].key_tag ^ 1),
        "short-signature": altered(signature=b"x"),
        "unsigned-signer": altered(signer=dns.name.from_text("plain.example")),
        "signer-is-no-zone": altered(signer=evil.name),
        "signed-by-sibling": tree.forger("other").sign(evil),
        "signed-by-child": tree.forger("child.nsec").sign(evil),
        "too-many-labels": zone.sign(evil, labels=4),
        "expired": zone.sign(good, inception=now - 9 * DAY, expiration=now - 8 * DAY),
        "early": zone.sign(good, inception=now + 8 * DAY, expiration=now + 9 * DAY),
        "unsigned-cname": [rrset(name, "CNAME", "www.plain.example."),
                           rrset("www.plain.example", "A", EVIL)],
        "unsigned-dname": [rrset("nsec.example", "DNAME", "plain.example."),
                           rrset(name, "CNAME", "www.plain.example."),
                           rrset("www.plain.example", "A", EVIL)],
    }


@pytest.mark.parametrize("case", """
    unsigned changed added-to moved signature-alone another-type unknown-algorithm sha1-algorithm
    unknown-key short-signature unsigned-signer signer-is-no-zone signed-by-sibling signed-by-child
    too-many-labels expired early unsigned-cname unsigned-dname""".split())
def test_forged_answer_is_bogus(tree, check, case):
    name = "www.nsec.example"
    check(replacing({(name, "A"): ("NOERROR", forged_answers(tree)[case])}), name, "A", "SERVFAIL")


def test_forged_end_of_a_chain_is_bogus(tree, check):
    name, evil = "alias.nsec.example", rrset("www.nsec.example", "A", EVIL)
    check(replacing({(name, "A"): ("NOERROR", tree.forger("nsec").get("alias", "CNAME") + [evil]),
                     ("www.nsec.example", "A"): ("NOERROR", [evil])}), name, "A", "SERVFAIL")


@pytest.mark.parametrize("rcode", ["NOERROR", "NXDOMAIN"])
def test_chain_cannot_be_cut_short(tree, check, rcode):
    zone, name = tree.forger("nsec"), "alias.nsec.example"
    check(replacing({(name, "A"): (rcode, zone.get("alias", "CNAME"), zone.soa)}), name, "A",
          "SERVFAIL", judged=False)


def test_cname_must_follow_from_its_dname(tree, check):
    name = "www.dname.nsec.example"
    answer = [*tree.forger("nsec").get("dname", "DNAME"),
              rrset(name, "CNAME", "www.nsec3.example."), *tree.forger("nsec3").get("www", "A")]
    check(replacing({(name, "A"): ("NOERROR", answer)}), name, "A", "SERVFAIL", judged=False)


@pytest.mark.parametrize("authority", ["nothing", "unsigned-soa", "foreign-soa", "referral",
                                       "parent", "sibling", "sibling-iterations"])
@pytest.mark.parametrize("rcode", ["NOERROR", "NXDOMAIN"])
def test_denial_must_come_from_the_zone(tree, check, rcode, authority):
    name, top = "www.nsec.example", Forger(tree.zones["example"])
    other, slower = tree.forger("other"), tree.forger("slower")
    soa = "a. b. 1 1 1 1 60"
    records = {"nothing": [], "unsigned-soa": [rrset("nsec.example", "SOA", soa)],
               "foreign-soa": [rrset("plain.example", "SOA", soa)],
               "referral": [rrset("nsec.example", "NS", NAME_SERVER)],
               "parent": top.soa + top.proof("nsec", "*"),
               "sibling": other.soa + other.sign(rrset(other.origin, "NSEC", "other.example. A")),
               "sibling-iterations": slower.soa + slower.proof("@", "www")}[authority]
    check(replacing({(name, "A"): (rcode, [], records)}), name, "A", "SERVFAIL", judged=False)


def test_many_iterations_count_only_once_the_signature_holds(tree, check):
    zone, name = tree.forger("nsec3"), "www.nsec3.example"
    record, signature = zone.proof("www")
    record = dns.rrset.from_rdata(record.name, 3600, record[0].replace(iterations=500))
    check(replacing({(name, "A"): ("NXDOMAIN", [], [*zone.soa, record, signature])}), name, "A",
          "SERVFAIL")


def test_key_without_the_zone_bit_signs_nothing(tree, check):
    zone, name = tree.forger("other"), "www.other.example"
    key = zone.zone.keys[0].dnskey
    twin = key.replace(flags=1)
    keys = zone.sign(dns.rrset.from_rdata(zone.origin, 3600, key, twin))
    answer = zone.sign(rrset(name, "A", EVIL), key_tag=dns.dnssec.key_id(twin))
    check(replacing({("other.example", "DNSKEY"): ("NOERROR", keys),
                     (name, "A"): ("NOERROR", answer)}), name, "A", "SERVFAIL")


@pytest.mark.parametrize("name", ["www.nsec.example", "nothing.nsec.example"])
@pytest.mark.parametrize("section", ["answer", "authority", "additional"])
def test_smuggled_records_never_pass_as_authentic(rig, tree, make_upstream, section, name):
    def smuggle(reply, asked, rdtype):
        if (asked, rdtype) == (name, "A"):
            getattr(reply, section).extend([rrset("a.ent.nsec.example", "A", EVIL),
                                            rrset(name, "TXT", EVIL),
                                            rrset("example", "NS", f"{EVIL}.")])
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.authority, smuggle)).url)
    for _ in "cold", "cached":
        reply = ask(proxy, name)
        assert EVIL not in str(records_of(reply.answer + reply.authority))
    assert answers_of(ask(proxy, "a.ent.nsec.example", do=False)) == ["192.0.2.2"]


def test_nxdomain_with_data_is_not_authentic(tree, rig, make_upstream):
    name = "www.nsec.example"
    tamper = replacing({(name, "A"): ("NXDOMAIN", tree.forger("nsec").get("www", "A"))})
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.authority, tamper)).url)
    assert status(ask(proxy, name)) in ("SERVFAIL", "NOERROR AD")


@pytest.mark.parametrize("rcode", [16, 19])
def test_extended_rcode_is_no_denial_to_a_client_without_edns(rig, tree, make_upstream, rcode):
    """Their low bits are those of NOERROR and NXDOMAIN."""
    def tamper(reply, name, _):
        if name == "www.nsec.example":
            rewrite(reply)
            reply.set_rcode(rcode)
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.authority, tamper)).url)
    for _ in "cold", "cached":
        assert status(proxy.ask(query("www.nsec.example", use_edns=False))) == "SERVFAIL"


@pytest.mark.parametrize("options", [
    {"use_edns": False}, {"payload": 512, "want_dnssec": True},
    {"options": [dns.edns.GenericOption(65002, b"x")]},
    {"options": [dns.edns.ECSOption("192.0.2.0", 24)]}], ids=["plain", "small", "option", "subnet"])
def test_no_form_of_query_escapes_validation(rig, tree, make_upstream, options):
    name = "www.nsec.example"
    tamper = replacing({(name, "A"): ("NOERROR", [rrset(name, "A", EVIL)])})
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.authority, tamper)).url)
    assert status(proxy.ask(query(name, **options))) == "SERVFAIL"


def test_ad_from_upstream_is_not_believed(check):
    def claim(reply, *_):
        reply.flags |= dns.flags.AD
    proxy = check(claim, "www.plain.example", "A", "NOERROR")
    assert all(asked.message.flags & dns.flags.CD and asked.message.ednsflags & dns.flags.DO
               for asked in proxy.upstream.queries)
    name = "www.nsec.example"
    for reply in (ask(proxy, name, flags=dns.flags.CD), ask(proxy, name, "RRSIG"),
                  proxy.ask(query(name, want_dnssec=True, flags=0))):
        assert not reply.flags & dns.flags.AD


def test_raised_ttl_is_cut_to_the_signed_one(check):
    def inflate(reply, *_):
        for found in reply.answer:
            found.ttl = 100000
    proxy = check(inflate, "www.nsec.example", "A", "NOERROR AD")
    assert all(found.ttl <= 3600 for found in ask(proxy, "www.nsec.example").answer)


@pytest.mark.parametrize("rdtype", ["DS", "DNSKEY"])
@pytest.mark.parametrize("rcode", ["SERVFAIL", "REFUSED", "NOTIMP"])
def test_withheld_keys_do_not_make_a_zone_insecure(rig, tree, make_upstream, rcode, rdtype):
    tamper = replacing({("nsec.example", rdtype): (rcode,)})
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.authority, tamper)).url)
    assert status(ask(proxy, "www.nsec.example")) == "SERVFAIL"


@pytest.mark.parametrize("denial", DENIALS)
def test_stripped_proofs_are_named(check, denial):
    proxy = check(lambda reply, *_: strip(reply, "NSEC", "NSEC3"), f"nothing.{denial}.example",
                  "A", "SERVFAIL")
    assert extended_errors(ask(proxy, f"x.wild.{denial}.example")) == [12]


def test_compact_denial_is_nodata_and_denies_no_other_name(tree, check):
    zone = tree.forger("other")

    def compact(reply, name, _):
        if reply.rcode() == dns.rcode.NXDOMAIN:
            rewrite(reply, "NOERROR", [], zone.soa + zone.sign(
                rrset(name, "NSEC", rf"\000.{name}. RRSIG NSEC TYPE128")))
    proxy = check(compact, "m.other.example", "A", "NODATA AD")
    for label in "a", "n", "a.m", r"\000.m", "*", "a.b.c":
        reply = ask(proxy, f"{label}.other.example")
        assert status(reply) == "NODATA AD" and not is_synthesised(reply), label
    assert status(ask(proxy, "www.other.example")) == "NOERROR AD"


def bad_signatures_first(name, count):
    def tamper(reply, asked, rdtype):
        if (asked, rdtype) == (name, "A"):
            records, [good] = reply.answer
            bad = [good.replace(expiration=good.expiration + i + 1) for i in range(count)]
            reply.answer = [records, dns.rrset.from_rdata(records.name, 3600, *bad, good)]
    return tamper


@pytest.mark.parametrize("zone, count", [("other", 3), ("collide2", 0), ("collide2", 1)])
def test_a_few_bad_signatures_and_colliding_keys_do_no_harm(check, zone, count):
    name = f"www.{zone}.example"
    check(bad_signatures_first(name, count), name, "A", "NOERROR AD")


@pytest.mark.parametrize("zone, count", [("other", 200), ("collide60", 10)])
def test_signature_checks_are_bounded(check, zone, count):
    """The good signature comes last, so a validator that finds it has tried them all."""
    name = f"www.{zone}.example"
    proxy = check(bad_signatures_first(name, count), name, "A", "SERVFAIL", judged=False)
    assert status(ask(proxy, "www.nsec.example")) == "NOERROR AD"


@pytest.mark.parametrize("zone", ["nsec", "slow", "plain"])
def test_longest_name_is_within_the_bounds(check, zone):
    proxy = check(None, "a." * 118 + f"{zone}.example", "A",
                  "NXDOMAIN" if zone == "plain" else "NXDOMAIN AD", judged=False, **NO_HEDGING)
    assert len(proxy.upstream.queries) <= 10


def test_proofs_with_many_salts_are_bogus(tree, check):
    zone, name = tree.forger("slow"), "a." * 118 + "slow.example"
    records = [found for i in range(20) for found in zone.sign(rrset(
        f"{i:032}.slow.example", "NSEC3", f"1 0 50 {i:02x} {'v' * 32} A"))]
    check(replacing({(name, "A"): ("NXDOMAIN", [], zone.soa + records)}), name, "A", "SERVFAIL",
          judged=False)


def test_cname_loop_ends(rig, tree, make_upstream):
    zone, names = tree.forger("other"), ["a.other.example", "b.other.example"]
    loop = [found for owner, target in (names, names[::-1])
            for found in zone.sign(rrset(owner, "CNAME", f"{target}."))]
    tamper = replacing({(names[0], "A"): ("NOERROR", loop)})
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.authority, tamper)).url)
    assert status(ask(proxy, names[0])) == "SERVFAIL"


def test_waiting_queries_share_one_fetch_of_each_key(rig, tree, make_upstream):
    upstream = make_upstream(relay(tree.authority))
    proxy = validating(rig, tree.anchor, upstream.url, workers=1, **NO_HEDGING)
    with proxy.tcp() as client:
        client.send(*(query(f"x{i}.wild.nsec.example", want_dnssec=True) for i in range(20)))
        assert {status(client.receive()) for _ in range(20)} == {"NOERROR AD"}
    questions = [asked.message.question[0].to_text() for asked in upstream.queries]
    assert len(questions) == len(set(questions))
