"""The cache, without validation: what it stores, for whom, and for how long."""
import functools
import time

import dns.edns
import dns.flags
import dns.rcode
import dns.rdatatype
import dns.rrset
import pytest

from harness.client import (answers_of, error_of, extended_errors, option_codes, plain_query, query,
                            wait_until)
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.site import CHOSEN, FROM_CHOSEN, FROM_UPSTREAM, GATEWAY, MODES, UPSTREAM
from harness.upstream import ADDRESS, Asked, hold

NXDOMAIN, SERVFAIL, REFUSED = dns.rcode.NXDOMAIN, dns.rcode.SERVFAIL, dns.rcode.REFUSED
STALE, CACHED_ERROR, BLOCKED, STALE_NXDOMAIN = 3, 13, 15, 19
NEW_ADDRESS = "192.0.2.2"
CHAIN = ["@ 60 CNAME x.tracker.example.", "x.tracker.example. 60 CNAME cdn.example.",
         f"cdn.example. 60 A {ADDRESS}"]


def address(ttl=60, text=ADDRESS):
    return f"@ {ttl} A {text}"


def soa(ttl=60, minimum=60, zone="example."):
    return f"{zone} {ttl} SOA ns.example. admin.example. 1 1 1 1 {minimum}"


def signature(kind, owner="@"):
    return f"{owner} 60 RRSIG {kind} 13 2 60 20400101000000 20200101000000 1 example. AAAA"


def answering(*answer, authority=(), additional=(), rcode=0, flags=0, do=None):
    """A handler. Records are "OWNER TTL TYPE DATA", with @ for the name asked.

    The response's DO bit is `do`, or else the query's. Without it, DNSSEC records are left out.
    """
    def handle(asked):
        if asked.is_probe:
            return asked.answer()
        response = asked.response(address=None, rcode=rcode)
        response.flags |= flags | asked.message.flags & dns.flags.CD
        signed = has_do(asked.message) if do is None else do
        response.want_dnssec(signed)
        for section, records in zip(response.sections[1:], (answer, authority, additional)):
            for record in records:
                owner, ttl, kind, data = record.replace("@", asked.name + ".").split(" ", 3)
                if signed or kind not in ("RRSIG", "NSEC"):
                    section.append(dns.rrset.from_text(owner, int(ttl), "IN", kind, data))
        asked.send(response)
    return handle


def has_do(message):
    return bool(message.ednsflags & dns.flags.DO)


def flagged(flags, **options):
    return query(flags=dns.flags.from_text(flags), **options)


def kinds(section):
    return [dns.rdatatype.to_text(rrset.rdtype) for rrset in section]


def ttls(reply):
    return [rrset.ttl for rrset in reply.answer + reply.authority]


def ask_until(running, condition, message="www.example"):
    """Returns the first reply that meets `condition`."""
    return wait_until(lambda: [reply for reply in [running.ask(message)] if condition(reply)])[0]


def hit(running, upstream, message="www.example", *arguments, **where):
    """A reply that cost no upstream query."""
    before = len(upstream.queries)
    reply = running.ask(message, *arguments, **where)
    assert len(upstream.queries) == before
    return reply


def miss(running, upstream, message="www.example", *arguments, **where):
    before = len(upstream.queries)
    reply = running.ask(message, *arguments, **where)
    assert len(upstream.queries) > before
    return reply


def outlive(ttl):
    """Expiry is no event, and a query that looked for it would refresh the answer."""
    time.sleep(ttl + 0.1)


@pytest.fixture
def cached(proxy, upstream):
    """cached(handler, **policy_keys) starts a proxy on `upstream`, which gets that handler."""
    def start(handler=Asked.answer, **policy):
        upstream.handler = handler
        return proxy(**policy)
    return start


@pytest.fixture
def counted(cached):
    """Like `cached`, for tests that count upstream queries, as hit() does."""
    return functools.partial(cached, **NO_HEDGING)


# Hits

def test_cache_is_on_without_a_policy_key(rig, upstream):
    running = rig.start(upstreams={"default": upstream.url})
    running.stop()
    running = rig.launch("--listen", f"127.0.0.1:{running.port}", "--upstream", upstream.url,
                         "-c", rig.write_policy({}), port=running.port)
    miss(running, upstream)
    assert answers_of(hit(running, upstream)) == [ADDRESS]


def test_size_zero_turns_it_off(cached, upstream):
    running = cached(**NO_CACHE)
    for _ in range(3):
        miss(running, upstream)
    counters = running.stop()
    assert counters["cache_hits"] == counters["cache_entries"] == counters["cache_bytes"] == 0


def test_hit_is_fitted_to_each_client(counted, upstream):
    running = counted()
    miss(running, upstream)
    for transport in "udp", "tcp":
        for asked in query(), plain_query():
            reply = hit(running, upstream, asked, transport, source="127.0.0.2")
            assert asked.is_response(reply) and answers_of(reply) == [ADDRESS]
            assert (dns.flags.to_text(reply.flags), reply.edns) == ("QR RD RA", asked.edns)
            assert extended_errors(reply) == []
    counters = running.stop()
    assert [counters["cache_" + name] for name in ("hits", "misses", "entries")] == [4, 1, 1]
    assert counters["cache_bytes"] > 0


def test_letter_case_is_ignored_and_echoed(counted, upstream):
    running = counted()
    miss(running, upstream, "WwW.eXample")
    for name in "www.example", "WWW.EXAMPLE", "wWw.ExamplE":
        reply = hit(running, upstream, name)
        assert str(reply.question[0].name) == str(reply.answer[0].name) == name + "."


def test_only_letters_have_a_case(cached, upstream):
    running = cached()
    for name in "a[", "a{", "a\\192", "a\\224", "a\\001", "a!", "a.b", "a\\.b":
        miss(running, upstream, name + ".example")


def test_types_are_kept_apart(counted, upstream):
    records = {"A": ADDRESS, "AAAA": "2001:db8::1", "CAA": '0 issue "ca.example"',
               "MX": "10 mail.example.", "SRV": "0 5 631 Printer.example.",
               "TYPE65": '1 . alpn="h2"', "TYPE65280": "\\# 2 c00c"}
    running = counted()
    for kind, data in records.items():
        upstream.handler = answering(f"@ 60 {kind} {data}")
        miss(running, upstream, query(rdtype=kind))
    for kind, data in records.items():
        assert answers_of(hit(running, upstream, query(rdtype=kind))) == [data]


def test_any_is_stored_as_it_was_answered(counted, upstream):
    running = counted(answering(address(), '@ 60 TXT "a"'))
    miss(running, upstream)
    miss(running, upstream, query(rdtype="ANY"))
    assert sorted(kinds(hit(running, upstream, query(rdtype="ANY")).answer)) == ["A", "TXT"]


def test_longest_name_and_the_root(counted, upstream):
    running = counted()
    for name in ".".join(["x" * 63] * 3 + ["y" * 61]), ".":
        miss(running, upstream, name)
        assert answers_of(hit(running, upstream, name)) == [ADDRESS]


def test_options_of_one_hop_neither_stop_a_hit_nor_come_back(counted, upstream):
    cookie, padding = dns.edns.GenericOption(10, bytes(8)), dns.edns.GenericOption(12, bytes(9))
    options = [padding, dns.edns.GenericOption(3, b"a")]
    running = counted(lambda asked: asked.answer(options=options))
    miss(running, upstream)
    asked = query(options=[cookie, padding, dns.edns.ECSOption("192.0.2.0", 24)])
    assert option_codes(hit(running, upstream, asked)) == []


@pytest.mark.parametrize("asked", [
    flagged(""), query(rdclass="CH"), query(rdtype="RRSIG"), query(rdtype="MAILB"),
    query(options=[dns.edns.GenericOption(65002, b"x")]),
    query(options=[dns.edns.ECSOption("192.0.2.0", 24)]),
], ids=["no RD", "class CH", "RRSIG", "meta type", "unknown option", "client subnet"])
def test_unusual_query_neither_fills_nor_reads_the_cache(cached, upstream, asked):
    running = cached(answering(address(), authority=[soa()]), edns={"client_subnet": "pass"})
    for message in asked, asked, query(), asked:
        miss(running, upstream, message)


def test_workers_share_it(counted, upstream):
    running = counted(workers=4)
    miss(running, upstream)
    for transport in ["udp", "tcp"] * 20:  # each from a port of its own
        assert answers_of(hit(running, upstream, "www.example", transport)) == [ADDRESS]
    assert running.stop()["cache_entries"] == 1


def test_large_hit_is_truncated_to_each_clients_size(counted, upstream):
    running = counted(answering(*(f"@ 60 TXT {i:087}" for i in range(9))))
    assert miss(running, upstream, plain_query(rdtype="TXT")).flags & dns.flags.TC
    for asked in plain_query(rdtype="TXT"), query(rdtype="TXT", payload=900):
        reply = hit(running, upstream, asked)
        assert reply.flags & dns.flags.TC and (reply.answer, reply.edns) == ([], asked.edns)
        assert len(answers_of(hit(running, upstream, asked, "tcp"))) == 9
    reply = hit(running, upstream, query(rdtype="TXT"))
    assert len(answers_of(reply)) == 9 and not reply.flags & dns.flags.TC


def test_hit_needs_no_more_room_than_the_miss(counted, upstream):
    """Its names have to be compressed as well as the upstream's were."""
    target = "x" * 60 + ".content-delivery.example."
    running = counted(answering(f"@ 60 CNAME {target}",
                                *(f"{target} 60 MX {i} m{i}.{target}" for i in range(18))))
    for ask in miss, hit:
        assert len(answers_of(ask(running, upstream, plain_query(rdtype="MX")))) == 19


def test_largest_answer_comes_whole_every_time(cached):
    running = cached(answering(*(f"@ 60 TXT {i:0250}" for i in range(248))), cache={"size_mb": 1})
    for _ in range(2):
        assert len(answers_of(running.ask(query(rdtype="TXT"), "tcp"))) == 248


# What is stored

def test_only_what_answers_the_question_is_stored(counted, upstream):
    running = counted(answering(
        *CHAIN, "bank.example. 60 A 192.0.2.66", 'cdn.example. 60 TXT "other type"',
        authority=["example. 60 NS ns.example."], additional=["ns.example. 60 A 192.0.2.66"],
        flags=dns.flags.AA))
    for reply in miss(running, upstream), hit(running, upstream):
        assert answers_of(reply) == ["x.tracker.example.", "cdn.example.", ADDRESS]
        assert reply.authority == reply.additional == [] and not reply.flags & dns.flags.AA
    upstream.handler = Asked.answer
    for name in "bank.example", "ns.example", "cdn.example":
        assert answers_of(miss(running, upstream, name)) == [ADDRESS]


def test_chain_out_of_order_is_stored(counted, upstream):
    running = counted(answering(*reversed(CHAIN)))
    assert set(answers_of(miss(running, upstream))) == set(answers_of(hit(running, upstream)))


def test_dname_is_stored_with_its_cname(counted, upstream):
    running = counted(answering("old.example. 60 DNAME new.example.", "@ 60 CNAME a.new.example.",
                                f"a.new.example. 60 A {ADDRESS}", "b.example. 60 DNAME c.example."))
    miss(running, upstream, "a.old.example")
    assert answers_of(hit(running, upstream, "a.old.example")) == [
        "new.example.", "a.new.example.", ADDRESS]


def test_query_for_a_cname_does_not_follow_it(counted, upstream):
    running = counted(answering(*CHAIN))
    miss(running, upstream, query(rdtype="CNAME"))
    assert answers_of(hit(running, upstream, query(rdtype="CNAME"))) == ["x.tracker.example."]


@pytest.mark.parametrize("handler", [
    answering(address(0)), answering("@ 0 CNAME a.example.", f"a.example. 60 A {ADDRESS}"),
    answering(address(2**31)), answering(address(), flags=dns.flags.TC),
    answering(), answering(rcode=NXDOMAIN), answering(authority=["example. 60 NS ns.example."]),
    answering(rcode=NXDOMAIN, authority=[soa(zone="other.net.")]),
    answering(rcode=NXDOMAIN, authority=[soa(minimum=0)]),
    answering(f"other.example. 60 A {ADDRESS}"), answering("@ 60 CNAME a.example."),
    answering("@ 60 CNAME a.example.", "a.example. 60 CNAME @"),
    answering(address(), rcode=dns.rcode.YXDOMAIN),
], ids=["TTL 0", "TTL 0 in the chain", "negative TTL", "TC", "NODATA without SOA",
        "NXDOMAIN without SOA", "referral", "SOA of another zone", "MINIMUM 0", "another name",
        "unfinished chain", "loop", "odd rcode"])
def test_answer_that_is_not_stored(cached, upstream, handler):
    running = cached(handler)
    miss(running, upstream)
    upstream.handler = answering(address(text=NEW_ADDRESS))
    assert answers_of(miss(running, upstream)) == [NEW_ADDRESS]


# TTLs and negative answers

@pytest.mark.parametrize("handler", [
    answering("@ 60 CNAME a.example.", f"a.example. 2 A {ADDRESS}"),
    answering("@ 2 CNAME a.example.", f"a.example. 60 A {ADDRESS}"),
    answering(rcode=NXDOMAIN, authority=[soa(60, 2)]), answering(authority=[soa(2, 60)]),
], ids=["data", "CNAME", "SOA's MINIMUM", "SOA's TTL"])
def test_least_ttl_counts_down_and_ends_the_entry(counted, upstream, handler):
    running = counted(handler, cache={"prefetch": False, "serve_stale": False})
    start = time.monotonic()
    running.ask()
    upstream.handler = answering(address(text=NEW_ADDRESS))
    seen = []
    ask_until(running, lambda reply: answers_of(reply) == [NEW_ADDRESS] or
              seen.append(min(ttls(reply))))
    assert seen == sorted(seen, reverse=True) and seen[0] <= 2 and 1 in seen
    assert time.monotonic() - start > 0.99 and len(upstream.queries) == 2


def test_ttl_is_capped_at_a_week(counted, upstream):
    running = counted(answering(address(2**31 - 1)))
    miss(running, upstream)
    assert 7 * 86400 - 10 < ttls(hit(running, upstream))[0] <= 7 * 86400


@pytest.mark.parametrize("chain", [[], CHAIN[:2]], ids=["direct", "behind CNAMEs"])
@pytest.mark.parametrize("rcode", [0, NXDOMAIN])
def test_negative_answer(counted, upstream, rcode, chain):
    running = counted(answering(*chain, rcode=rcode,
                                authority=["example. 60 NS ns.example.", soa(3600, 50)]))
    miss(running, upstream)
    reply = hit(running, upstream)
    assert (reply.rcode(), len(reply.answer), kinds(reply.authority)) == (
        rcode, len(chain), ["SOA"])
    assert 40 < reply.authority[0].ttl <= 50
    upstream.handler = answering("@ 60 AAAA 2001:db8::1")
    assert rcode or running.ask(query(rdtype="AAAA")).answer


@pytest.mark.parametrize("keys, cap", [({}, 10800), ({"max_negative_ttl": 30}, 30)])
def test_negative_ttl_is_capped(counted, upstream, keys, cap):
    running = counted(answering(rcode=NXDOMAIN, authority=[soa(86400, 86400)]), dnssec=keys)
    miss(running, upstream)
    assert cap - 10 < ttls(hit(running, upstream))[0] <= cap
    upstream.handler = answering(address(86400))
    miss(running, upstream, "a.example")
    assert ttls(hit(running, upstream, "a.example"))[0] > 86000


def test_nxdomain_under_bit_is_not_stored(counted, upstream):
    running = counted(answering(rcode=NXDOMAIN, authority=[soa(zone="bit.")]),
                      rules={"match": {"suffix": "bit"}, "action": "forward"})
    assert miss(running, upstream, "new.BIT").rcode() == NXDOMAIN
    upstream.handler = Asked.answer
    assert miss(running, upstream, "new.BIT").answer and hit(running, upstream, "new.bit").answer


# Failures

@pytest.mark.parametrize("rcode", [SERVFAIL, REFUSED])
def test_failure_is_stored_briefly(cached, upstream, rcode):
    running = cached(answering(rcode=rcode))
    first = miss(running, upstream)
    reply = ask_until(running, extended_errors)
    assert (reply.rcode(), error_of(reply)) == (first.rcode(), CACHED_ERROR)
    upstream.handler = Asked.answer
    assert running.ask("other.example").answer
    ask_until(running, answers_of)


def test_repeated_failure_is_stored_for_longer(counted, upstream):
    running = counted(answering(rcode=SERVFAIL))
    ask_until(running, lambda _: len(upstream.queries) == 3)
    first, second, third = (asked.answered_at for asked in upstream.queries)
    assert second - first > 0.9 and third - second > 1.9


# Stale answers and prefetch

def test_expired_answer_gives_way_to_a_fresh_one(cached, upstream):
    running = cached(answering(address(1)))
    running.ask()
    upstream.handler = answering(address(text=NEW_ADDRESS))
    outlive(1)
    reply = running.ask()
    assert (answers_of(reply), extended_errors(reply)) == ([NEW_ADDRESS], [])


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_stale_answer_goes_out_while_the_refresh_goes_on(cached, upstream, transport):
    running = cached(answering(address(1)), timeout=60)
    running.ask()
    upstream.handler = lambda asked: asked.is_probe and asked.answer()
    outlive(1)
    start = time.monotonic()
    client = getattr(running, transport)()
    reply = client.ask(query())
    assert time.monotonic() - start > 1.7
    assert (answers_of(reply), ttls(reply), error_of(reply)) == ([ADDRESS], [30], STALE)
    upstream.queries[-1].answer(address=NEW_ADDRESS)
    reply = ask_until(running, lambda reply: not extended_errors(reply))
    assert answers_of(reply) == [NEW_ADDRESS]
    assert client.ask(query()).answer  # and no second reply came before it
    assert running.stop()["cache_stale"] >= 1


@pytest.mark.parametrize("failure", ["SERVFAIL", "REFUSED", "down", "timeout"])
def test_failure_brings_the_stale_answer_and_does_not_replace_it(cached, upstream, failure):
    running = cached(answering(address(1)), timeout=0.3)
    running.ask()
    upstream.handler = answering(rcode=NXDOMAIN, authority=[soa(1)])
    running.ask("gone.example")
    if failure == "down":
        upstream.stop()
    else:
        upstream.handler = hold if failure == "timeout" else answering(rcode=dns.rcode.from_text(
            failure))
    outlive(1)
    for _ in range(2):
        reply = running.ask()
        assert (answers_of(reply), ttls(reply), error_of(reply)) == ([ADDRESS], [30], STALE)
    reply = running.ask("gone.example")
    assert (reply.rcode(), ttls(reply), error_of(reply)) == (NXDOMAIN, [30], STALE_NXDOMAIN)


def test_failing_refresh_is_not_repeated_for_every_query(cached, upstream):
    running = cached(answering(address(1)))
    running.ask()
    upstream.handler = answering(rcode=SERVFAIL)
    outlive(1)
    assert all(running.ask().answer for _ in range(30)) and len(upstream.queries) < 10
    upstream.handler = answering(address(text=NEW_ADDRESS))
    ask_until(running, lambda reply: answers_of(reply) == [NEW_ADDRESS])


@pytest.mark.parametrize("newer", [
    answering(rcode=NXDOMAIN, authority=[soa(1)]), answering(rcode=NXDOMAIN),
    answering(address(0, NEW_ADDRESS))], ids=["NXDOMAIN", "NXDOMAIN without SOA", "TTL 0"])
def test_superseded_answer_never_returns_as_stale(cached, upstream, newer):
    running = cached(answering(address(1)))
    running.ask()
    upstream.handler = newer
    ask_until(running, lambda reply: answers_of(reply) != [ADDRESS])
    upstream.handler = answering(rcode=SERVFAIL)
    assert ADDRESS not in answers_of(running.ask())


def test_serve_stale_can_be_switched_off(cached, upstream):
    running = cached(answering(address(1)), cache={"serve_stale": False})
    running.ask()
    upstream.handler = answering(rcode=SERVFAIL)
    outlive(1)
    assert running.ask().rcode() == SERVFAIL and running.stop()["cache_stale"] == 0


def test_prefetch_refreshes_a_name_in_use_once_and_no_other(counted, upstream):
    running = counted(answering(address(4)), timeout=60, workers=2)
    running.ask("idle.example")
    start = time.monotonic()
    running.ask()
    upstream.handler = lambda asked: asked.is_probe and asked.answer()
    reply = ask_until(running, lambda _: len(upstream.queries) > 2)
    assert time.monotonic() - start > 2.5
    assert (answers_of(reply), extended_errors(reply)) == ([ADDRESS], [])
    for _ in range(5):
        running.ask()
    upstream.queries[-1].answer(address=NEW_ADDRESS)
    assert ttls(ask_until(running, lambda reply: answers_of(reply) == [NEW_ADDRESS]))[0] > 50
    assert running.stop()["cache_prefetches"] == 1
    assert upstream.names().count("idle.example") == 1


def test_prefetch_can_be_switched_off(counted, upstream):
    running = counted(answering(address(2)), cache={"prefetch": False})
    ask_until(running, lambda _: len(upstream.queries) == 2)
    counters = running.stop()
    assert (counters["cache_prefetches"], counters["cache_misses"]) == (0, 2)


@pytest.mark.parametrize("ending", ["shutdown", "new servers", "no cache"])
def test_refreshes_under_way_survive_their_clients_and_the_policy(
        counted, upstream, make_upstream, ending):
    """One client has had its stale answer, one has reset, and one is still waiting."""
    names = ["served.example", "reset.example", "waiting.example"]
    running = counted(answering(address(1)), timeout=3)
    for name in names:
        running.ask(name)
    upstream.handler = lambda asked: asked.is_probe and asked.answer()
    outlive(1)
    leaving = running.tcp()
    leaving.send(query(names[1]))
    upstream.wait_queries(4)
    leaving.reset()
    assert error_of(running.ask(names[0], "tcp")) == STALE
    waiting = running.udp()
    waiting.send(query(names[2]))
    wait_until(lambda: upstream.names().count(names[2]) > 1)
    if ending != "shutdown":
        running.reload(**NO_CACHE if ending == "no cache" else {
            "upstreams": {"default": make_upstream().url}})
        for asked in upstream.queries[3:]:
            asked.answer(address=NEW_ADDRESS)
        assert waiting.receive().answer
        assert ending == "no cache" or answers_of(running.ask(names[0])) == [ADDRESS]
    running.stop()


# Whose answer it is

def test_groups_are_kept_apart(rig, upstream, make_upstream):
    filtered = make_upstream(answering(address(text=NEW_ADDRESS)))
    running = rig.start(
        upstreams={"default": upstream.url, "filtered": filtered.url},
        rules={"match": {"client": "127.0.0.2"}, "action": "forward", "upstream": "filtered"},
        **NO_HEDGING)
    for ask in miss, hit:
        assert answers_of(ask(running, upstream)) == [ADDRESS]
        assert answers_of(ask(running, filtered, source="127.0.0.2")) == [NEW_ADDRESS]


@pytest.mark.parametrize("mode", MODES)
def test_original_servers_are_kept_apart(site, mode):
    second = site.server("203.0.113.54", ["192.0.2.54"])
    site.intercept(mode, upstreams={"default": ["original", UPSTREAM]}, **NO_HEDGING)
    expected = {CHOSEN[4]: FROM_CHOSEN[4], CHOSEN[6]: FROM_CHOSEN[6],
                "203.0.113.54": ["192.0.2.54"], GATEWAY[4]: FROM_UPSTREAM}
    for transport in "udp", "tcp", "udp":
        assert {server: site.ask(server, transport) for server in expected} == expected
    for server in *site.chosen.values(), second, site.upstream:
        assert len(server.queries) == 1


def test_passed_queries_are_not_stored(site):
    site.intercept("tproxy", rules={"action": "pass"}, **NO_HEDGING)
    assert site.ask(CHOSEN[4]) == site.ask(CHOSEN[4]) == FROM_CHOSEN[4]
    assert len(site.chosen[4].queries) == 2


def test_checking_disabled_is_kept_apart(counted, upstream):
    """The upstream validates, and the name is bogus."""
    running = counted(lambda asked: (answering(address()) if asked.message.flags & dns.flags.CD
                                     else answering(rcode=SERVFAIL))(asked))
    for ask in miss, hit:
        reply = ask(running, upstream, flagged("RD CD"))
        assert reply.answer and reply.flags & dns.flags.CD
        assert running.ask().rcode() == SERVFAIL


def test_answer_without_signatures_is_no_hit_for_a_client_with_do(counted, upstream):
    running = counted(answering(address(), signature("A")))
    miss(running, upstream)
    for ask in miss, hit:
        reply = ask(running, upstream, query(want_dnssec=True))
        assert has_do(reply) and kinds(reply.answer) == ["A", "RRSIG"]
    reply = hit(running, upstream)
    assert not has_do(reply) and kinds(reply.answer) == ["A"]


def test_answer_is_filed_by_its_own_do_bit(counted, upstream):
    running = counted(answering(address(), signature("A"), do=False))
    miss(running, upstream, query(want_dnssec=True))
    assert kinds(hit(running, upstream).answer) == ["A"]
    upstream.handler = answering(address(), signature("A"))
    assert kinds(miss(running, upstream, query(want_dnssec=True)).answer) == ["A", "RRSIG"]


def test_cleared_do_gets_no_signatures_from_the_cache(cached, upstream):
    running = cached(answering(address(), signature("A")))
    miss(running, upstream, query(want_dnssec=True))
    for _ in range(2):
        reply = running.ask(query(want_dnssec=True, payload=512))
        assert not has_do(reply) and kinds(reply.answer) == ["A"]


@pytest.mark.parametrize("answer, authority", [
    ([], [soa(), signature("SOA", "example.")]), ([address(), signature("A")], [])],
    ids=["denial", "wildcard"])
def test_proofs_are_stored_for_clients_that_validate(counted, upstream, answer, authority):
    proof = ["a.example. 60 NSEC z.example. A RRSIG NSEC", signature("NSEC", "a.example.")]
    running = counted(answering(*answer, authority=authority + proof))
    first, second = (ask(running, upstream, query(want_dnssec=True)) for ask in (miss, hit))
    assert first.answer == second.answer and len(first.authority) == len(second.authority)
    assert all(rrset in second.authority for rrset in first.authority)
    assert not {"NSEC", "RRSIG"} & set(kinds(running.ask().authority))


def test_ad_goes_only_to_clients_that_set_ad_or_do(counted, upstream):
    running = counted(answering(address(), flags=dns.flags.AD))
    for asked, wanted in (flagged("RD AD"), True), (query(), False), (
            query(want_dnssec=True), True), (flagged("RD AD"), True):
        running.ask(asked)
        assert bool(hit(running, upstream, asked).flags & dns.flags.AD) == wanted


def test_client_without_ad_does_not_cost_the_next_one_its_ad(cached, upstream):
    """The upstream follows RFC 6840, section 5.8."""
    running = cached(lambda asked: answering(
        address(), flags=asked.message.flags & dns.flags.AD)(asked))
    assert not running.ask().flags & dns.flags.AD
    assert running.ask(flagged("RD AD")).flags & dns.flags.AD


# Policy

def test_blocked_cname_target_is_judged_for_each_hit(counted, upstream):
    running = counted(answering(*CHAIN), rules={
        "match": {"suffix": "tracker.example", "client": "127.0.0.2"}, "action": "nxdomain"})
    for ask in miss, hit:
        reply = ask(running, upstream, source="127.0.0.2")
        assert (reply.rcode(), reply.answer, error_of(reply)) == (NXDOMAIN, [], BLOCKED)
        assert len(hit(running, upstream).answer) == 3


@pytest.mark.parametrize("change", [
    {"rules": {"match": {"name": "www.example"}, "action": "nodata"}},
    {"rules": {"match": {"name": "cdn.example"}, "action": "nodata"}},
    {"rebinding": {"block": True}}], ids=["name", "target", "rebinding"])
def test_new_block_applies_to_what_is_stored(counted, upstream, change):
    running = counted(answering("@ 60 CNAME cdn.example.", "cdn.example. 60 A 192.168.1.1"))
    assert miss(running, upstream).answer
    running.reload(**change)
    reply = hit(running, upstream)
    assert (reply.answer, error_of(reply)) == ([], BLOCKED)
    running.reload(rules=[], rebinding={"block": False})
    assert hit(running, upstream).answer


def test_stale_answer_is_blocked_too(cached, upstream):
    running = cached(answering(address(1, "192.168.1.1")), rebinding={"block": True})
    running.ask()
    upstream.handler = answering(rcode=SERVFAIL)
    outlive(1)
    for _ in range(2):
        reply = running.ask()
        assert (reply.answer, error_of(reply)) == ([], BLOCKED)


@pytest.mark.parametrize("first", ["alias.example", "www.example"])
@pytest.mark.parametrize("handler, rcode, data", [
    (answering(*CHAIN), 0, ["x.tracker.example.", "cdn.example.", ADDRESS]),
    (answering(rcode=NXDOMAIN, authority=[soa()]), NXDOMAIN, [])], ids=["data", "NXDOMAIN"])
def test_local_cname_shares_its_targets_entry(counted, upstream, first, handler, rcode, data):
    running = counted(handler, rules={"match": {"name": "alias.example"}, "action": "answer",
                                      "records": "CNAME www.example"})
    miss(running, upstream, first)
    for transport in "udp", "tcp":
        reply = hit(running, upstream, "Alias.example", transport)
        assert (reply.rcode(), answers_of(reply)) == (rcode, ["www.example.", *data])
        assert answers_of(hit(running, upstream, "www.example", transport)) == data


def test_sinkhole_whose_stored_chain_is_listed_ends(rig, cached):
    (rig.folder / "ads").write_text("tracker.example")
    running = cached(answering(*CHAIN), rules={
        "match": {"list": "ads"}, "action": "answer", "records": "CNAME blocked.example"})
    assert {running.ask(transport=way).rcode() for way in ("tcp", "udp", "tcp")} == {SERVFAIL}


# Reload

def test_reload_keeps_the_answers_of_a_group_wherever_it_moves(counted, upstream, make_upstream):
    other = make_upstream(answering(address(text=NEW_ADDRESS)))
    running = counted()
    miss(running, upstream)
    running.reload(timeout=9, cache={"prefetch": False})
    hit(running, upstream)
    running.reload(upstreams={"default": other.url, "moved": upstream.url}, rules={
        "match": {"client": "127.0.0.2"}, "action": "forward", "upstream": "moved"})
    assert answers_of(miss(running, other)) == [NEW_ADDRESS]
    assert answers_of(hit(running, upstream, source="127.0.0.2")) == [ADDRESS]


def test_late_answer_of_a_replaced_server_is_not_stored_for_the_new_one(
        cached, upstream, make_upstream):
    running = cached(hold, timeout=60)
    client = running.udp()
    client.send(query())
    asked = upstream.wait_queries(1)[0]
    running.reload(upstreams={"default": make_upstream(answering(address(text=NEW_ADDRESS))).url})
    asked.answer()
    assert answers_of(client.receive()) == [ADDRESS]
    assert answers_of(running.ask()) == [NEW_ADDRESS]


def test_reload_switches_it_on_and_off(counted, upstream):
    running = counted(workers=2, **NO_CACHE)
    for size, second in (1, hit), (0, miss), (2, hit):
        assert running.reload(cache={"size_mb": size})["event"] == "reloaded"
        miss(running, upstream)
        second(running, upstream)
        assert bool(running.counters()["cache_bytes"]) == bool(size)
    assert not running.events("restart_needed")


@pytest.mark.parametrize("keys, message", [
    ({"size_mb": -1}, "cache.size_mb: bad value -1"),
    ({"size_mb": 0.5}, "cache.size_mb: bad value 0.5"),
    ({"size_mb": "16M"}, "cache.size_mb: bad value"),
    ({"size_mb": 2**44}, "cache.size_mb: bad value"),
    ({"serve_stale": "soon"}, "cache.serve_stale: bad value"),
    ({"prefetch": 10}, "cache.prefetch: bad value"),
    ({"sizemb": 1}, 'did you mean "size_mb"'), (16, "cache: bad value 16; allowed: an object")])
def test_bad_values(rig, keys, message):
    result = rig.command("check", "--upstream", rig.upstream.url, "-c",
                         rig.write_policy({"cache": keys}))
    assert result.returncode == 1 and message in result.stderr


def test_hit_repeats_a_filtering_upstreams_reason(proxy, upstream):
    upstream.handler = lambda asked: asked.answer(options=[dns.edns.EDEOption(BLOCKED)])
    running = proxy(**NO_HEDGING)
    assert [extended_errors(running.ask()) for _ in range(2)] == [[BLOCKED]] * 2
    assert len(upstream.queries) == 1


def test_a_name_that_points_into_a_ttl_does_not_count_down(proxy, upstream):
    def handle(asked):
        question = asked.wire[12:asked.wire.index(b"\0", 12) + 5]
        # The TTL's last byte, 0, is the exchange's name: the root.
        pointer = (0xc000 + 12 + len(question) + 9).to_bytes(2, "big")
        asked.send(asked.wire[:2] + b"\x81\x80\0\1\0\1\0\0\0\0" + question
                   + b"\xc0\x0c\0\x0f\0\1\0\0\1\0\0\4\0\1" + pointer)
    upstream.handler = handle
    running, asked = proxy(**NO_HEDGING), query("mail.example", "MX")
    wait_until(lambda: running.ask(asked).answer[0].ttl < 256, "the TTL to count down")
    assert answers_of(running.ask(asked)) == ["1 ."] and len(upstream.queries) == 1
