"""The policy holds for every name that an upstream's answer leads to."""
import json

import dns.flags
import dns.rcode
import dns.rrset
import pytest

from harness.client import answers_of, error_of, error_text_of, plain_query, query
from harness.proxy import NO_HEDGING
from harness.records import by_name, lines_of, serving, soa, with_junk_signature
from harness.upstream import ADDRESS, Asked

NXDOMAIN, SERVFAIL = dns.rcode.NXDOMAIN, dns.rcode.SERVFAIL
BLOCKED = 15
OFFICE = {"name": "office", "match": {"suffix": "corp.example"}, "action": "forward",
          "upstream": "office"}
HOME = {"name": "home", "match": {"name": "home.site.example"}, "action": "answer",
        "records": "A 192.168.1.11"}
ADS = {"name": "ads", "match": {"suffix": "ads.example"}, "action": "nxdomain"}
NO_IPV6 = {"match": {"type": "AAAA"}, "action": "nodata"}
DENIED = {"rcode": NXDOMAIN, "authority": [soa()]}


def alias(target, address=ADDRESS):
    return serving(f"@ 60 CNAME {target}.", f"{target}. 60 A {address}")


@pytest.fixture
def office(make_upstream):
    return make_upstream(serving("@ 60 A 10.0.0.7", flags=dns.flags.AA))


@pytest.fixture
def start(rig, upstream, office):
    """start(handler, *rules, **policy): the handler is that of the default group's server."""
    def run(handler, *rules, **policy):
        upstream.handler = handler
        return rig.start(upstreams={"default": upstream.url, "office": office.url},
                         rules=list(rules), **policy)
    return run


def same_twice(running, asked):
    """The reply, which is the same from the upstream and from the cache."""
    first, second = running.ask(asked), running.ask(asked, "tcp")
    assert (first.flags, answers_of(first)) == (second.flags, answers_of(second))
    return first


@pytest.mark.parametrize("policy", [{}, {"rebinding": {}}], ids=["default", "rebinding"])
def test_target_gets_its_local_answer(start, policy):
    running = start(alias("home.site.example"), HOME, **policy)
    reply = same_twice(running, query("photos.site.example"))
    assert answers_of(reply) == ["home.site.example.", "192.168.1.11"]
    assert dns.flags.to_text(reply.flags) == "QR RD RA"
    other = running.ask(query("photos.site.example", "AAAA"))
    assert (other.rcode(), answers_of(other), len(other.authority)) == (
        0, ["home.site.example."], 1)
    running.wait_for("policy", name="photos.site.example", rule="home", cname="home.site.example")


@pytest.mark.parametrize("policy", [{}, {"rebinding": {}}], ids=["default", "rebinding"])
@pytest.mark.parametrize("handler", [
    serving("@ 60 CNAME wiki.corp.example.", **DENIED), alias("wiki.corp.example"),
    serving("@ 60 CNAME wiki.corp.example.")], ids=["denied", "answered", "bare"])
def test_public_alias_into_a_forwarded_zone(start, office, handler, policy):
    reply = same_twice(start(handler, OFFICE, **NO_HEDGING, **policy), plain_query())
    assert (reply.rcode(), answers_of(reply)) == (0, ["wiki.corp.example.", "10.0.0.7"])
    assert office.names() == ["wiki.corp.example"] and not reply.authority


@pytest.mark.parametrize("rule, tail, address", [
    (OFFICE, [], ADDRESS), (OFFICE, ["cdn.example. 60 A 192.0.2.66"], ADDRESS),
    ({**OFFICE, "with_aliases": True}, [], ADDRESS),
    ({**OFFICE, "with_aliases": True}, ["cdn.example. 60 A 192.0.2.66"], "192.0.2.66")])
def test_office_alias_for_a_public_name(start, office, rule, tail, address):
    office.handler = serving("@ 60 CNAME cdn.example.", *tail, flags=dns.flags.AA)
    reply = same_twice(start(Asked.answer, rule), query("www.corp.example"))
    assert answers_of(reply) == ["cdn.example.", address]


def test_bare_alias_is_finished_by_the_same_group(start):
    running = start(by_name({"www.example": serving("@ 60 CNAME cdn.example.")}, Asked.answer))
    assert answers_of(same_twice(running, query())) == ["cdn.example.", ADDRESS]


def test_dname_leads_to_another_rule(start):
    running = start(serving("old.example. 60 DNAME corp.example.", "@ 60 CNAME a.corp.example.",
                            **DENIED), OFFICE)
    assert answers_of(same_twice(running, query("a.old.example"))) == [
        "corp.example.", "a.corp.example.", "10.0.0.7"]


def test_chain_through_a_rule_an_upstream_the_office_and_a_rule(start, office):
    office.handler = serving("@ 60 CNAME home.site.example.")
    first = {"match": {"name": "first.example"}, "action": "answer", "records": "CNAME www.example"}
    running = start(serving("@ 60 CNAME a.corp.example.", **DENIED), first, OFFICE, HOME)
    assert answers_of(same_twice(running, query("first.example"))) == [
        "www.example.", "a.corp.example.", "home.site.example.", "192.168.1.11"]


def test_loop_between_two_groups_ends(start, upstream, office):
    office.handler = serving("@ 60 CNAME www.example.")
    running = start(serving("@ 60 CNAME a.corp.example."), OFFICE, **NO_HEDGING)
    assert running.ask().rcode() == SERVFAIL
    assert len(upstream.queries) + len(office.queries) == 9


@pytest.mark.parametrize("flags", [dns.flags.RD, 0], ids=["RD", "no RD"])
@pytest.mark.parametrize("target, rcode, data", [
    *((f"x.{zone}", NXDOMAIN, []) for zone in ("onion", "bit", "i2p", "local", "home.arpa")),
    ("x.localhost", 0, ["127.0.0.1"])])
def test_target_in_a_special_use_zone(start, upstream, target, rcode, data, flags):
    running = start(alias(target))
    reply = same_twice(running, query(flags=flags))
    assert (reply.rcode(), answers_of(reply)) == (rcode, [target + ".", *data])
    assert set(upstream.names()) == {"www.example"}
    assert answers_of(running.ask(query(rdtype="CNAME"))) == [target + "."]


@pytest.mark.parametrize("target", [
    "x.localhost", "nas.home.arpa", "tv.home.arpa", "router.lan", "router.attic", "tv.attic"])
def test_public_alias_for_a_name_of_every_lan_is_rebinding(start, target):
    running = start(
        by_name({target: serving("@ 60 A 10.0.0.1")}, serving(f"@ 60 CNAME {target}.")),
        {**HOME, "match": {"name": ["nas.home.arpa", "router.lan", "router.attic"]}},
        {**OFFICE, "match": {"suffix": "attic"}},
        {"match": {"suffix": "home.arpa"}, "action": "pass"}, rebinding={"except": "mine.example"})
    reply = running.ask("evil.example")
    assert (reply.answer, error_text_of(reply)) == ([], "rebinding")
    assert len(answers_of(running.ask("mine.example"))) == 2


def test_private_address_behind_a_bare_alias_is_rebinding(start, office):
    office.handler = serving("@ 60 CNAME inner.example.")
    running = start(by_name({"inner.example": serving("@ 60 A 10.0.0.1")},
                            serving("@ 60 CNAME inner.example.")), OFFICE, rebinding={})
    assert error_text_of(running.ask()) == "rebinding"
    assert answers_of(running.ask("a.corp.example")) == ["inner.example.", "10.0.0.1"]


def test_exception_holds_along_the_chain(start, office):
    wanted = {"match": {"name": "wanted.example"}, "action": "forward"}
    guests = {"match": {"client": "127.0.0.1"}, "action": "forward", "upstream": "office"}
    for target, keeps, address in [
            ("x.ads.example", False, ADDRESS), ("cdn.example", False, ADDRESS),
            ("home.site.example", False, "192.168.1.11"), ("home.site.example", True, ADDRESS)]:
        running = start(alias(target), {**wanted, "with_aliases": keeps}, ADS, HOME, guests)
        assert answers_of(running.ask("wanted.example")) == [target + ".", address]
    assert not office.queries


def test_office_alias_for_a_name_that_a_later_rule_blocks_is_resolved_in_public(start, office):
    office.handler = serving("@ 60 CNAME x.ads.example.")
    reply = same_twice(start(Asked.answer, OFFICE, ADS), query("a.corp.example"))
    assert answers_of(reply) == ["x.ads.example.", ADDRESS]


@pytest.mark.parametrize("zone, rcode, last", [
    ("ads.example", NXDOMAIN, None), ("onion", NXDOMAIN, "a.onion."),
    ("corp.example", 0, "10.0.0.7"), ("new.example", 0, ADDRESS)])
def test_dname_without_its_cname_gets_one(start, zone, rcode, last):
    running = start(serving("old.example. 60 DNAME mid.example.", f"mid.example. 60 DNAME {zone}.",
                            f"a.{zone}. 60 A {ADDRESS}"), ADS, OFFICE)
    reply = same_twice(running, query("a.old.example"))
    assert (reply.rcode(), answers_of(reply)[-1:]) == (rcode, [last] if last else [])
    assert not last or answers_of(reply)[:2] == ["mid.example.", "a.mid.example."]


@pytest.mark.parametrize("rcode", [SERVFAIL, dns.rcode.REFUSED])
def test_error_that_comes_with_an_alias_or_for_its_target(start, office, rcode):
    running = start(serving("@ 60 CNAME a.corp.example.", rcode=rcode), OFFICE)
    assert answers_of(same_twice(running, query())) == ["a.corp.example.", "10.0.0.7"]
    office.handler = serving(rcode=rcode)
    assert same_twice(running, query(rdtype="MX")).rcode() == SERVFAIL


def test_alias_into_a_private_reverse_zone_is_no_rebinding(start):
    running = start(serving("@ 60 CNAME 9.1.168.192.in-addr.arpa.", **DENIED), {
        **HOME, "match": {"name": "9.1.168.192.in-addr.arpa"}, "records": "PTR nas.example"},
        rebinding={})
    assert answers_of(running.ask(query(rdtype="PTR")))[-1] == "nas.example."


def test_block_at_the_end_of_a_continued_chain(start, office):
    office.handler = alias("x.ads.example")
    reply = start(serving("@ 60 CNAME a.corp.example."), OFFICE, ADS).ask()
    assert (reply.rcode(), reply.answer, error_text_of(reply)) == (NXDOMAIN, [], "ads")


def test_allowed_name_with_a_bare_alias_is_not_refused_by_a_catch_all(start):
    running = start(by_name({"www.example": serving("@ 60 CNAME cdn.example.")}, Asked.answer),
                    {"match": {"name": "www.example"}, "action": "forward"}, {"action": "refuse"})
    assert answers_of(running.ask()) == ["cdn.example.", ADDRESS]


@pytest.mark.parametrize("last", ["bbbb.ads.example", "xx\\192\\003x.ads.example", "ads.example"])
def test_excepted_name_with_bare_aliases_for_blocked_ones(start, last):
    running = start(by_name({"www.site.example": serving("@ 60 CNAME aa.ads.example."),
                             "aa.ads.example": serving(f"@ 60 CNAME {last}.")}, Asked.answer),
                    {"match": {"suffix": "site.example"}, "action": "forward"}, ADS, rebinding={})
    assert answers_of(running.ask("www.site.example")) == ["aa.ads.example.", last + ".", ADDRESS]


@pytest.mark.parametrize("target, keeps, rcode", [
    ("dc.corp.local", True, 0), ("dc.corp.local", False, NXDOMAIN), ("x.onion", True, NXDOMAIN)])
def test_with_aliases_lets_the_office_answer_under_local(start, office, target, keeps, rcode):
    office.handler = alias(target)
    reply = start(Asked.answer, {**OFFICE, "with_aliases": keeps}).ask("www.corp.example")
    assert (reply.rcode(), ADDRESS in answers_of(reply)) == (rcode, not rcode)


@pytest.mark.parametrize("asked, handler", [
    (query(rdclass="ANY"), alias("home.site.example")),
    (query(flags=0), serving("a.ads.example. 60 CNAME home.site.example.",
                             "@ 60 CNAME a.ads.example.")),
    (query("a.old.example"), serving("old.example. 60 DNAME ads.example.",
                                     f"a.ads.example. 60 A {ADDRESS}"))],
    ids=["class ANY", "out of order", "DNAME alone"])
def test_odd_query_or_answer_gets_no_address_round_a_rule(start, asked, handler):
    reply = start(handler, ADS, HOME).ask(asked)
    assert not {ADDRESS, "192.168.1.11"} & set(answers_of(reply))


def test_target_with_a_local_record_of_another_type_exists(start):
    running = start(serving("@ 60 CNAME home.site.example.", **DENIED),
                    {**HOME, "match": {**HOME["match"], "type": "A"}})
    reply = same_twice(running, query(rdtype="AAAA"))
    assert (reply.rcode(), answers_of(reply)) == (0, ["home.site.example."])


def test_each_client_of_one_cached_answer_gets_its_own_rules(start, upstream):
    running = start(alias("home.site.example"), {**HOME, "match": {
        "name": "home.site.example", "client": "127.0.0.2"}}, **NO_HEDGING)
    for source, address in [("127.0.0.2", "192.168.1.11"), ("127.0.0.3", ADDRESS)] * 2:
        assert answers_of(running.ask(source=source))[-1] == address
    assert len(upstream.queries) == 1


# Service bindings and additional records

@pytest.mark.parametrize("kind", ["HTTPS", "SVCB"])
@pytest.mark.parametrize("records, rcode, left", [
    (["0 x.ads.example."], NXDOMAIN, []), (["1 x.ads.example."], 0, []),
    (["1 x.ads.example.", "2 cdn.example."], 0, ["2 cdn.example."]),
    (["0 cdn.example."], 0, ["0 cdn.example."])])
def test_binding_to_a_blocked_name(start, kind, records, rcode, left):
    running = start(serving(*(f"@ 60 {kind} {data}" for data in records)), ADS)
    reply = same_twice(running, query(rdtype=kind))
    assert (reply.rcode(), answers_of(reply)) == (rcode, left)
    assert left or error_of(reply) == BLOCKED


V4, V6 = 'ipv4hint="192.0.2.1"', 'ipv6hint="2001:db8::1"'


@pytest.mark.parametrize("rule, sent, left", [
    (NO_IPV6, f'1 . alpn="h2" {V4} {V6}', f'1 . alpn="h2" {V4}'),
    ({**NO_IPV6, "match": {"suffix": "www.example", "type": "AAAA"}},
     f"1 cdn.example. {V4} {V6}", f"1 cdn.example. {V4}"),
    ({**NO_IPV6, "match": {"suffix": "other.example", "type": "AAAA"}}, *[f"1 . {V4} {V6}"] * 2),
    (NO_IPV6, f'1 . mandatory="ipv6hint" {V6}', "1 ."),
    (NO_IPV6, f'1 . mandatory="port,ipv6hint" port="1" {V6}', '1 . mandatory="port" port="1"'),
    (HOME, f"1 home.site.example. {V4} {V6}", "1 home.site.example."),
    (OFFICE, f"1 a.corp.example. {V4}", "1 a.corp.example."),
    (OFFICE, f"1 x.onion. {V4}", "1 x.onion.")])
def test_hint_gives_no_address_that_a_query_would_not(start, rule, sent, left):
    reply = same_twice(start(serving(f"@ 60 HTTPS {sent}"), rule), query(rdtype="HTTPS"))
    assert answers_of(reply) == [left]


def test_changed_binding_loses_its_signature_and_ad(start):
    signature = "@ 60 RRSIG HTTPS 13 2 60 20400101000000 20200101000000 1 example. AAAA"
    running = start(serving(f"@ 60 HTTPS 1 . {V6}", signature, flags=dns.flags.RA | dns.flags.AD),
                    {**NO_IPV6, "match": {"type": "AAAA", "client": "127.0.0.2"}})
    for source, records, flag in ("127.0.0.2", 1, 0), ("127.0.0.3", 2, dns.flags.AD):
        reply = running.ask(query(rdtype="HTTPS", want_dnssec=True), source=source)
        assert (len(reply.answer), reply.flags & dns.flags.AD) == (records, flag)


def test_any_query_gives_no_blocked_type(start):
    running = start(serving(f"@ 60 A {ADDRESS}", "@ 60 AAAA 2001:db8::1"), NO_IPV6)
    assert answers_of(same_twice(running, query(rdtype="ANY"))) == [ADDRESS]


@pytest.mark.parametrize("flags, left", [(dns.flags.RD, []), (0, [f"mx.example. 60 A {ADDRESS}"])])
def test_additional_records_get_round_no_rule(start, flags, left):
    owners = "mx.example", "x.ads.example", "home.site.example", "a.corp.example", "x.onion"
    running = start(serving("@ 60 MX 1 mx.example.", additional=[
        *(f"{owner}. 60 A {ADDRESS}" for owner in owners), "inner.example. 60 A 192.168.1.1",
        "mx.example. 60 AAAA 2001:db8::1", "x.ads.example. 60 HTTPS 1 ."]),
        ADS, HOME, OFFICE, NO_IPV6, rebinding={})
    reply = running.ask(query(rdtype="MX", flags=flags))
    assert (answers_of(reply), lines_of(reply.additional)) == (["1 mx.example."], left)


# Signatures that the proxy cannot verify

@pytest.mark.parametrize("handler, rcode, data", [
    (alias("x.ads.example"), NXDOMAIN, []), (serving("@ 60 A 192.168.1.1"), 0, []),
    (alias("home.site.example"), 0, ["home.site.example.", "192.168.1.11"]),
    (alias("cdn.example"), 0, ["cdn.example.", ADDRESS])])
def test_junk_signature_lifts_no_rule(start, upstream, handler, rcode, data):
    client = start(handler, ADS, HOME, rebinding={}).udp()
    client.send(wire := with_junk_signature(plain_query()))
    reply = client.receive()
    assert (reply.rcode(), answers_of(reply)) == (rcode, data)
    assert upstream.queries[0].wire[2:] == wire[2:]


@pytest.mark.parametrize("kind, glue, is_untouched", [
    ("MX", "ns.isp.example", True), ("MX", "x.ads.example", False), ("SOA", "x.ads.example", True)])
def test_signed_answer_is_changed_only_for_a_block(start, office, kind, glue, is_untouched):
    def handle(asked):
        response = asked.response(address=None)
        response.flags |= dns.flags.AD
        response.additional = [dns.rrset.from_text(glue + ".", 60, "IN", "A", ADDRESS)]
        sent.append(with_junk_signature(response))
        asked.send(sent[0])
    office.handler, sent = handle, []
    client = start(Asked.answer, ADS, OFFICE).udp()
    client.send(with_junk_signature(plain_query("corp.example", kind)))
    wire = client.receive_wire()
    assert (wire[2:] == sent[0][2:], bool(wire[3] & dns.flags.AD)) == (is_untouched, is_untouched)


def test_pass_rule_lets_a_signed_query_through(start):
    client = start(serving("@ 60 A 192.168.1.1"), {"match": {"name": "www.example"},
                                                   "action": "pass"}, rebinding={}).udp()
    client.send(with_junk_signature(plain_query()))
    assert answers_of(client.receive()) == ["192.168.1.1"]


def test_key_exchange_changes_only_its_id(start, upstream):
    def handle(asked):
        responses.append(with_junk_signature(asked.response(address=None)))
        asked.send(responses[-1])
    responses, asked = [], query("key.example", "TKEY", rdclass="ANY", payload=4096)
    client = start(handle).tcp()
    client.send(asked)
    assert client.receive_wire()[2:] == responses[0][2:]
    assert upstream.queries[0].wire[2:] == asked.to_wire()[2:]


# `explain`

@pytest.mark.parametrize("target, kind, action, rule, steps", [
    ("x.ads.example", "A", "nxdomain", "ads", ["nxdomain"]),
    ("x.ads.example", "CNAME", "answer", "first", []),
    ("x.onion", "A", "nxdomain", "special-use", ["nxdomain"]),
    ("home.site.example", "A", "answer", "first", ["answer"]),
    ("a.corp.example", "A", "answer", "first", ["forward"]),
    ("www.example", "A", "servfail", "first", ["answer"] * 8)])
def test_explain_follows_the_policys_aliases(rig, target, kind, action, rule, steps):
    path = rig.write_policy({"upstreams": {"default": ADDRESS, "office": "192.0.2.2"}, "rules": [
        {"name": "first", "match": {"name": "www.example"}, "action": "answer",
         "records": f"CNAME {target}"}, ADS, HOME, OFFICE]})
    result = json.loads(rig.command("explain", "-c", path, "--json", "www.example", kind).stdout)
    assert (result["action"], result["rule"]) == (action, rule)
    assert result.get("cname") == (target if action == "nxdomain" else None)
    assert [(step["name"], step["action"]) for step in result.get("aliases", [])] == [
        (target, step) for step in steps]
    text = rig.command("explain", "-c", path, "www.example", kind).stdout
    assert all(f"{target}: {step}" in text for step in steps)
