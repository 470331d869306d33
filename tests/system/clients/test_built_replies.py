"""A reply is what a good resolver would have sent, whether fresh, cached, validated or local."""
import struct

import dns.edns
import dns.flags
import dns.rcode
import pytest

from harness.client import answers_of, error_of, option_codes, plain_query, query, wait_until
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.records import lines_of, serving, soa
from harness.upstream import ADDRESS, hold

AA, RA, RD, TC = dns.flags.AA, dns.flags.RA, dns.flags.RD, dns.flags.TC
NXDOMAIN, SERVFAIL = dns.rcode.NXDOMAIN, dns.rcode.SERVFAIL
LONG = "a-rather-long-host-name.in-a-long-zone-name.content-delivery.example"
CHAIN = [f"@ 60 CNAME one.{LONG}.", f"one.{LONG}. 60 CNAME two.{LONG}.",
         *(f"two.{LONG}. 60 A 192.0.2.{i}" for i in range(8))]
SERVERS = [f"{letter}.name-servers-of-{letter * 20}.example." for letter in "abcdefghijklm"]
DELEGATION = {"authority": [f"example. 60 NS {server}" for server in SERVERS],
              "additional": [f"{server} 60 A 192.0.2.53" for server in SERVERS]}
# With validation on, names outside the one anchor pass as insecure, by the validator's own path.
VALIDATING = {"dnssec": {"validate": True, "trust_anchors": "anchor"}}


@pytest.fixture(autouse=True)
def anchor(rig):
    (rig.folder / "anchor").write_text("elsewhere. DS 1 13 2 " + "00" * 32)


@pytest.fixture(params=[{}, NO_CACHE, VALIDATING], ids=["default", "cache off", "validating"])
def twice(request, proxy, upstream):
    """twice(handler, query, **policy) gives the first reply and the second."""
    def ask(handler, asked, **policy):
        upstream.handler = handler
        keys = {**request.param, **policy}
        keys["dnssec"] = {**request.param.get("dnssec", {}), **policy.get("dnssec", {})}
        client = proxy(**keys).udp()
        return [client.ask(asked) for _ in range(2)]
    return ask


@pytest.mark.parametrize("habit", [{}, {"compresses": False}], ids=["compressed", "spelled out"])
def test_names_are_compressed_so_that_the_answer_fits(twice, habit):
    for reply in twice(serving(*CHAIN, **habit), plain_query(LONG)):
        assert not reply.flags & TC and len(answers_of(reply)) == 10
        assert len(reply.to_wire()) < 300


def test_names_stay_compressed_when_signatures_are_taken_out(twice):
    signed = [line for record in CHAIN[:3] for line in (record, "{} 60 RRSIG {} {}".format(
        *record.split()[:3:2], "13 2 60 20400101000000 20200101000000 1 example. AAAA"))]
    for reply in twice(serving(*signed, *CHAIN[3:]), query(LONG, payload=512, want_dnssec=True)):
        assert not reply.flags & TC and len(answers_of(reply)) == 10


def test_local_answer_is_compressed(proxy):
    running = proxy(rules={"match": {"suffix": LONG}, "action": "answer",
                           "records": [f"MX {i} mail{i}.{LONG}" for i in range(12)]})
    assert len(answers_of(running.ask(plain_query(LONG, "MX")))) == 12


def test_only_the_oldest_types_have_compressed_data(proxy, upstream):
    upstream.handler = serving("@ 60 SRV 0 0 1 @")
    client = proxy().udp()
    client.send(plain_query("www.example", "SRV"))
    assert client.receive_wire().endswith(b"\3www\7example\0")


@pytest.mark.parametrize("flags", [RD, 0], ids=["RD", "no RD"])
def test_optional_sections_go_before_tc_is_set(twice, flags):
    asked = plain_query()
    asked.flags = flags
    for reply in twice(serving(f"@ 60 A {ADDRESS}", **DELEGATION), asked):
        assert (reply.flags & TC, answers_of(reply), reply.additional) == (0, [ADDRESS], [])


def test_query_without_rd_keeps_its_sections_and_a_referral_its_glue(proxy, upstream):
    running = proxy()
    upstream.handler = serving(f"@ 60 A {ADDRESS}", flags=AA, **DELEGATION)
    reply = running.ask(query(flags=0))
    assert (reply.flags & AA, len(reply.authority[0]), len(reply.additional)) == (AA, 13, 13)
    upstream.handler = serving(flags=0, **DELEGATION)
    assert len(running.ask(query("referred.example")).additional) == 13
    assert running.ask(plain_query("referred.example")).flags & TC


def test_upstreams_long_option_goes_before_tc_is_set(proxy, upstream):
    upstream.handler = lambda asked: asked.answer(options=[dns.edns.EDEOption(0, "x" * 600)])
    reply = proxy().ask(query(payload=512))
    assert (answers_of(reply), option_codes(reply)) == ([ADDRESS], [])


@pytest.mark.parametrize("handler, rcode", [
    (serving(flags=AA, authority=[soa()]), 0), (serving(flags=AA), 0),
    (serving(f"@ 60 A {ADDRESS}", flags=AA), 0),
    (serving(flags=AA, rcode=NXDOMAIN, authority=[soa()]), NXDOMAIN),
    (serving(flags=0, rcode=dns.rcode.REFUSED), dns.rcode.REFUSED)],
    ids=["NODATA", "NODATA without SOA", "data", "NXDOMAIN", "REFUSED"])
def test_authoritative_upstream_gets_a_resolvers_flags(twice, handler, rcode):
    for reply in twice(handler, query()):
        assert (dns.flags.to_text(reply.flags), reply.rcode()) == ("QR RD RA", rcode)


def test_records_come_in_the_order_of_their_chain_and_only_once(twice):
    ordered = ["old.example. 60 DNAME new.example.", "a.old.example. 60 CNAME a.new.example.",
               "a.new.example. 60 CNAME b.example.", f"b.example. 60 A {ADDRESS}"]
    upper = "a.new.example. 60 CNAME B.EXAMPLE."
    sent = [*reversed(ordered), "other.example. 60 A 192.0.2.66", upper, ordered[3]]
    upstream_does = serving(*sent, compresses=False)
    for reply in twice(upstream_does, query("a.old.example")):
        assert [line.split()[2] for line in lines_of(reply.answer)] == [
            "DNAME", "CNAME", "CNAME", "A"]


@pytest.mark.parametrize("loop", [["@ 60 CNAME @"], ["@ 60 CNAME a.net.", "a.net. 60 CNAME @"]])
def test_aliases_that_loop_are_a_failure(twice, loop):
    assert [reply.rcode() for reply in twice(serving(*loop), query())] == [SERVFAIL] * 2


@pytest.mark.parametrize("rcode", [dns.rcode.FORMERR, dns.rcode.NOTIMP])
def test_every_kind_of_error_is_remembered(proxy, upstream, rcode):
    upstream.handler = serving(rcode=rcode)
    running = proxy()
    reply = wait_until(lambda: [found for found in [running.ask()] if found.options])[0]
    assert (reply.rcode(), error_of(reply)) == (rcode, 13)


def test_duplicates_are_not_sent(proxy, upstream):
    upstream.handler = serving(*[f"@ 60 A 192.0.2.{i}" for i in (1, 65, 1, 129, 65)])
    client = proxy().udp()
    client.send(plain_query())
    assert struct.unpack_from("!H", client.receive_wire(), 6) == (3,)


@pytest.mark.parametrize("handler, low, high", [
    (serving(f"@ 2000000 A {ADDRESS}"), 604790, 604800), (serving(f"@ {2**31} A {ADDRESS}"), 0, 0),
    (serving("@ 900 A 192.0.2.1", "@ 50 A 192.0.2.2"), 40, 50),
    (serving(authority=[soa(86400, 86400)]), 20, 30),
    (serving(rcode=NXDOMAIN, authority=[soa(86400, 15)]), 5, 15)],
    ids=["a week", "top bit", "mixed", "max_negative_ttl", "MINIMUM"])
def test_first_reply_has_capped_ttls_too(twice, handler, low, high):
    for reply in twice(handler, query(), dnssec={"max_negative_ttl": 30}):
        [rrset] = reply.answer + reply.authority
        assert low <= rrset.ttl <= high


@pytest.mark.parametrize("source", ["cache", "behind an alias", "validator", "rule"])
def test_addresses_take_turns(proxy, upstream, source):
    records = {"A": [f"192.0.2.{i}" for i in range(4)], "AAAA": [f"2001:db8::{i}" for i in "abcd"]}
    lines = [f"{kind} {data}" for kind, found in records.items() for data in found]
    owner, alias = ("cdn.example.", ["@ 60 CNAME cdn.example."]) if "alias" in source else ("@", [])
    upstream.handler = serving(*alias, *(f"{owner} 60 {line}" for line in lines))
    rule = {"match": {"name": "www.example"}, "action": "answer", "records": lines}
    client = proxy(**{"validator": VALIDATING, "rule": {"rules": rule}}.get(source, {})).udp()
    for turn in range(6):
        for kind, found in records.items():
            assert answers_of(client.ask(query(rdtype=kind)))[-4:] == (found * 3)[turn:turn + 4]


@pytest.mark.parametrize("policy, name, kind, rcode", [
    ({}, "attic.home.arpa", "A", 0), ({}, "cellar.home.arpa", "A", NXDOMAIN),
    ({}, "x.nas.attic.home.arpa", "A", NXDOMAIN), ({}, "tv.home.arpa", "AAAA", 0),
    ({}, "1.10.in-addr.arpa", "NS", 0), ({}, "2.10.in-addr.arpa", "NS", NXDOMAIN),
    ({}, "attic.site.example", "A", 0), ({}, "cellar.site.example", "A", NXDOMAIN),
    ({}, "tv.site.example", "AAAA", 0), ({}, "onion", "A", NXDOMAIN),
    (VALIDATING, "attic.site.example", "A", 0)])
def test_name_with_local_names_below_it_exists(proxy, upstream, policy, name, kind, rcode):
    upstream.handler = serving(rcode=NXDOMAIN, authority=[soa()])
    local = {"action": "answer", "records": "A 192.168.1.9"}
    running = proxy(**policy, rules=[
        {"match": {"name": ["nas.attic.home.arpa", "nas.attic.site.example"]}, **local},
        {"match": {"name": ["tv.home.arpa", "tv.site.example"], "type": "A"}, **local},
        {"match": {"suffix": ["7.1.10.in-addr.arpa", "a.onion"]}, "action": "forward"}])
    for _ in range(2):
        reply = running.ask(query(name, kind))
        assert (reply.rcode(), reply.answer, len(reply.authority)) == (rcode, [], 1)


@pytest.mark.parametrize("code", [5, 6, 7, 20292, 26946, 65001, 65073, 65074])
def test_option_about_the_client_neither_leaks_nor_stops_a_hit(proxy, upstream, code):
    running = proxy(**NO_HEDGING)
    for data in b"\2\0\0\0\0\1", b"\2\0\0\0\0\2":
        assert answers_of(running.ask(query(options=[dns.edns.GenericOption(code, data)])))
    [asked] = upstream.queries
    assert code not in option_codes(asked.message)


@pytest.mark.parametrize("policy", [{}, VALIDATING], ids=["default", "validating"])
def test_nxdomain_for_a_holds_for_other_types_but_not_for_names_below(proxy, upstream, policy):
    upstream.handler = serving(rcode=NXDOMAIN, authority=[soa()])
    running = proxy(**NO_HEDGING, **policy)
    for kind in "A", "AAAA", "HTTPS", "MX":
        reply = running.ask(asked := query("gone.example", kind))
        assert asked.is_response(reply) and (reply.rcode(), len(reply.authority)) == (NXDOMAIN, 1)
    running.ask("below.gone.example")
    assert upstream.names() == ["gone.example", "below.gone.example"]


def test_nxdomain_for_another_type_or_behind_an_alias_denies_too_little(proxy, upstream):
    running = proxy()
    upstream.handler = serving(rcode=NXDOMAIN, authority=[soa()])
    assert running.ask(query("balanced.example", "AAAA")).rcode() == NXDOMAIN
    upstream.handler = serving("@ 60 CNAME gone.example.", rcode=NXDOMAIN, authority=[soa()])
    assert running.ask("alias.example").rcode() == NXDOMAIN
    upstream.handler = serving(f"balanced.example. 60 A {ADDRESS}",
                               "alias.example. 60 CNAME gone.example.")
    assert answers_of(running.ask("balanced.example")) == [ADDRESS]
    assert running.ask(query("alias.example", "CNAME")).rcode() == 0


def test_name_that_timed_out_is_not_asked_again_at_once(proxy, upstream):
    upstream.handler = lambda asked: hold(asked) if asked.name == "slow.example" else asked.answer()
    running = proxy(timeout=0.5)

    def is_answered_from_the_cache():
        before = upstream.names().count("slow.example")
        reply = running.ask("slow.example")
        assert (reply.rcode(), error_of(reply)) == (SERVFAIL, 22)
        return upstream.names().count("slow.example") == before
    wait_until(is_answered_from_the_cache)
    assert running.counters()["cache_hits"] > 0
    upstream.handler = lambda asked: asked.answer()
    wait_until(lambda: answers_of(running.ask("slow.example")), "the failure to be forgotten")
