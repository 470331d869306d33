"""What one query may cost the validator, how soon it gets its keys, and whom they serve."""
import signal
import threading

import dns.message
import dns.rdatatype
import dns.rrset
import pytest

from harness.certificates import Certificate
from harness.client import extended_errors, query, wait_until
from harness.dnssec_tree import Tree, ask, relay, rrset, status, strip, validating
from harness.proxy import NO_HEDGING
from harness.signing import Key, Zone

DEPTH = 80
GUEST = "127.0.0.9"
LINKS = 18
CHAIN = "".join(f"c{i} CNAME c{i - 1}\n" for i in range(1, LINKS)) + "c0 A 192.0.2.1\n"


def nested(depth):
    return "n." * depth + "nest.example"


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    keys, chain = [Key(folder, 15)], []
    for depth in range(DEPTH, -1, -1):
        below = chain[-1].delegation() if chain else ""
        chain.append(Zone(folder, nested(depth), "* A 192.0.2.1\n" + below).sign(keys=keys))
    targets = {"site": "CNAME www.cdn1.example.", "cdn1": "CNAME www.cdn2.example.",
               "cdn2": "A 192.0.2.1"}
    zones = [Zone(folder, f"{name}.example", f"www {data}\n").sign(keys=keys)
             for name, data in targets.items()]
    zones.append(Zone(folder, "chain.example", CHAIN).sign(keys=keys))
    with Tree(folder, [chain[-1], *zones], chain[:-1]) as made:
        yield made


def key_queries(upstream):
    kinds = dns.rdatatype.DS, dns.rdatatype.DNSKEY
    return [(asked.name, dns.rdatatype.to_text(asked.message.question[0].rdtype))
            for asked in list(upstream.queries) if asked.message.question[0].rdtype in kinds]


def is_nested_key(name, rdtype):
    return rdtype in ("DS", "DNSKEY") and name.endswith("nest.example")


def bad_signatures_first(count):
    """For the nested zones' keys, which also get a TTL of 0."""
    def tamper(reply, name, rdtype):
        if is_nested_key(name, rdtype):
            records, [good] = reply.answer
            bad = [good.replace(expiration=good.expiration + i + 1) for i in range(count)]
            reply.answer = [records, dns.rrset.from_rdata(records.name, 0, *bad, good)]
    return tamper


def test_many_bad_signatures_end_the_chain_at_its_first_link(rig, tree, make_upstream):
    upstream = make_upstream(relay(tree.authority, bad_signatures_first(31)))
    proxy = validating(rig, tree.anchor, upstream.url, **NO_HEDGING)
    assert status(ask(proxy, f"a.{nested(55)}")) == "SERVFAIL"
    assert proxy.wait_for("dnssec_bogus")["cause"] == "checking it takes too much work"
    assert len(key_queries(upstream)) <= 24
    assert status(ask(proxy, "www.cdn2.example")) == "NOERROR AD"


@pytest.mark.parametrize("bad, too_deep, within", [(7, 20, [0, 6]), (0, DEPTH, [0, 30, 58])],
                         ids=["signatures", "fetches"])
def test_one_budget_covers_every_fetch_and_spoils_no_zone(rig, tree, make_upstream, bad, too_deep,
                                                          within):
    upstream = make_upstream(relay(tree.authority, bad_signatures_first(bad)))
    proxy = validating(rig, tree.anchor, upstream.url, timeout=60, **NO_HEDGING)
    assert status(ask(proxy, f"a.{nested(too_deep)}")) == "SERVFAIL"
    assert proxy.wait_for("dnssec_bogus")["cause"] == "checking it takes too much work"
    assert len(set(key_queries(upstream))) <= 2 * 64
    for depth in within:
        assert status(ask(proxy, f"b.{nested(depth)}")) == "NOERROR AD"


def test_query_beyond_the_budget_is_remembered_and_its_keys_are_kept(rig, tree, make_upstream):
    upstream = make_upstream(relay(tree.authority))
    proxy = validating(rig, tree.anchor, upstream.url, timeout=60, **NO_HEDGING)
    with proxy.tcp() as client:
        for _ in "cold", "remembered":
            reply = client.ask(query(f"a.{nested(DEPTH)}", want_dnssec=True))
            assert (status(reply), extended_errors(reply)) == ("SERVFAIL", [6])
    assert status(ask(proxy, f"b.{nested(DEPTH)}")) == "NOERROR AD"


def test_costly_validations_at_once_all_end(rig, tree, make_upstream):
    """They take turns. Each has routes of its own, so none can use another's work."""
    clients = [f"127.0.0.{10 + i}" for i in range(4)]
    groups = {f"g{i}": make_upstream(relay(tree.authority)).url for i in range(len(clients))}
    rules = [{"match": {"client": client}, "action": "forward", "upstream": group}
             for client, group in zip(clients, groups)]
    proxy = validating(rig, tree.anchor, tree.url, upstreams=groups, rules=rules, timeout=60)
    sockets = [proxy.tcp(source=client) for client in clients]
    for each in sockets:
        each.send(query(f"a.{nested(40)}", want_dnssec=True))
    assert status(ask(proxy, "www.cdn2.example")) == "NOERROR AD"
    assert [status(each.receive()) for each in sockets] == ["NOERROR AD"] * len(clients)


def test_eight_checks_of_a_response_may_fail(rig, tree, make_upstream):
    """As where two keys share a tag, one does for each set."""
    def tamper(reply, name, rdtype):
        for i, found in enumerate(reply.answer):
            if rdtype == "A" and found.rdtype == dns.rdatatype.RRSIG:
                [good] = found
                reply.answer[i] = dns.rrset.from_rdata(
                    found.name, found.ttl, good.replace(expiration=good.expiration + 1), good)
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.authority, tamper)).url)
    assert status(ask(proxy, "c7.chain.example")) == "NOERROR AD"
    assert status(ask(proxy, "c8.chain.example")) == "SERVFAIL"


def holding(handler, is_held):
    """Returns a handler that keeps some queries back, and the function that lets them go."""
    held, lock, released = [], threading.Lock(), threading.Event()

    def handle(asked):
        with lock:
            if is_held(asked) and not released.is_set():
                return held.append(asked)
        handler(asked)

    def release():
        with lock:
            released.set()
        for asked in held:
            handler(asked)
    return handle, release


def test_cheap_response_overtakes_costly_ones_that_came_before_it(rig, tree, make_upstream):
    costly, cheap = [f"c{LINKS - i}.chain.example" for i in (1, 2, 3)], "c1.chain.example"
    passing, held = relay(tree.authority), {}
    upstream = make_upstream(passing)
    proxy = validating(rig, tree.anchor, upstream.url.replace("udp:", "tcp:"), timeout=60,
                       workers=1, **NO_HEDGING)
    assert status(ask(proxy, "c0.chain.example")) == "NOERROR AD"
    upstream.handler = lambda asked: held.update({asked.name: asked})
    with proxy.tcp() as client:
        client.send(*(query(name, want_dnssec=True) for name in (*costly, cheap)))
        wait_until(lambda: len(held) == 4, "the queries")
        proxy.freeze()
        for name in *costly, cheap:
            passing(held[name])
        proxy.process.send_signal(signal.SIGCONT)
        replies = [client.receive() for _ in held]
    assert {status(reply) for reply in replies} == {"NOERROR AD"}
    assert str(replies[-1].question[0].name).rstrip(".") in costly


def send_deep_signers(asked):
    """Aliases whose signatures each name a signer of their own, far below slow.site.example."""
    reply, tag = dns.message.make_response(asked.message), asked.name.split(".")[0]
    names = [asked.name] + [f"{'d.' * 8}{tag}-{i}.slow.site.example" for i in range(9)]
    for owner, target in zip(names, names[1:]):
        signer = "site.example" if owner == asked.name else owner
        reply.answer += [rrset(owner, "CNAME", target + "."), rrset(
            owner, "RRSIG", f"CNAME 15 {owner.count('.') + 1} 60 20400101000000 20200101000000 "
            f"1 {signer}. AAAA")]
    asked.send(reply.to_wire(max_size=65535, want_shuffle=False))


def luring(rig, tree, make_upstream, answer_below):
    """A proxy with warm keys, whose upstream never gives the DS of slow.site.example."""
    passing = relay(tree.authority)

    def handle(asked):
        if asked.name.startswith("lure") and asked.name.count(".") == 2:
            send_deep_signers(asked)
        elif asked.name.endswith(".slow.site.example"):
            answer_below(asked)
        elif asked.name != "slow.site.example":
            passing(asked)
    upstream = make_upstream(handle)
    proxy = validating(rig, tree.anchor, upstream.url.replace("udp:", "tcp:"), timeout=60,
                       workers=1, **NO_HEDGING)
    assert status(ask(proxy, "www.site.example")) == "NOERROR AD"
    return proxy, upstream


@pytest.mark.parametrize("queries, most", [(1, 24), (30, 256)])
def test_unverified_signers_leave_room_for_the_keys_of_others(rig, tree, make_upstream, queries,
                                                              most):
    proxy, upstream = luring(rig, tree, make_upstream, lambda asked: None)

    def lured():
        return {name for name, _ in key_queries(upstream) if name.endswith(".slow.site.example")}
    with proxy.tcp(source=GUEST) as guest:
        guest.send(*(query(f"lure{i}.site.example") for i in range(queries)))
        wait_until(lambda: len(lured()) >= most - 2, "the fetches")
        assert status(ask(proxy, "c0.chain.example")) == "NOERROR AD"
        assert len(lured()) <= most


def test_client_with_many_queries_leaves_room_for_the_keys_of_others(rig, tree, make_upstream):
    passing, awaited = relay(tree.authority), set()

    def handle(asked):
        if not asked.name.startswith("silent"):
            passing(asked)
        elif asked.message.question[0].rdtype == dns.rdatatype.A:
            asked.answer()
        else:
            awaited.add(asked.name)
    proxy = validating(rig, tree.anchor, make_upstream(handle).url.replace("udp:", "tcp:"),
                       timeout=60, workers=1, **NO_HEDGING)
    assert status(ask(proxy, "www.site.example")) == "NOERROR AD"
    with proxy.udp(source=GUEST) as guest:
        for first in range(0, 768, 64):
            guest.send(*(query(f"silent{first + i}.site.example") for i in range(64)))
            wait_until(lambda: len(awaited) == first + 64, "the fetches")
        assert status(guest.ask(query("silent.site.example"))) == "SERVFAIL"
    assert status(ask(proxy, "c0.chain.example")) == "NOERROR AD"


def test_unjudged_responses_evict_no_verified_keys(rig, tree, make_upstream):
    sent, junk = [], rrset(".", "TYPE65280", r"\# 60000 " + "00" * 60000)

    def send_junk(asked):
        reply = dns.message.make_response(asked.message)
        reply.answer = [junk]
        asked.send(reply.to_wire(max_size=65535))
        sent.append(asked)
    proxy, upstream = luring(rig, tree, make_upstream, send_junk)
    with proxy.tcp(source=GUEST) as guest:
        guest.send(*(query(f"lure{i}.site.example") for i in range(5)))
        wait_until(lambda: len(sent) >= 5 * 24, "7 MB of responses")
        assert status(ask(proxy, "www.cdn1.example")) == "NOERROR AD"
    assert key_queries(upstream).count(("cdn1.example", "DNSKEY")) == 1


def asks_for_keys(asked):
    return asked.message.question[0].rdtype == dns.rdatatype.DNSKEY


def test_whole_chain_is_fetched_before_any_key_has_come(rig, tree, make_upstream):
    handle, release = holding(relay(tree.resolver), asks_for_keys)
    upstream = make_upstream(handle)
    proxy = validating(rig, tree.anchor, upstream.url, timeout=60)
    zones = "example", "site.example", "cdn1.example", "cdn2.example"
    wanted = {(".", "DNSKEY"), *((zone, kind) for zone in zones for kind in ("DS", "DNSKEY"))}
    with proxy.tcp() as client:
        client.send(query("www.site.example", want_dnssec=True))
        wait_until(lambda: set(key_queries(upstream)) >= wanted, "every query for keys")
        release()
        assert status(client.receive()) == "NOERROR AD"
    assert set(key_queries(upstream)) == wanted


def test_flush_drops_the_responses_that_were_fetched_ahead(open_folder, rig, tree,
                                                           make_upstream):
    handle, release = holding(relay(tree.resolver), lambda asked: asks_for_keys(asked) and
                              asked.name == "example")
    upstream = make_upstream(handle)
    proxy = validating(rig, tree.anchor, upstream.url, timeout=60, **NO_HEDGING,
                       control="control")
    with proxy.tcp() as client:
        client.send(query("www.cdn2.example", want_dnssec=True))
        wait_until(lambda: ("cdn2.example", "DNSKEY") in key_queries(upstream), "the fetch")
        assert proxy.ctl("flush", "cdn2.example").returncode == 0
        release()
        assert status(client.receive()) == "NOERROR AD"
    assert key_queries(upstream).count(("cdn2.example", "DS")) == 2


def test_keys_that_come_after_the_timeout_serve_the_next_query(rig, tree, make_upstream):
    passing = relay(tree.resolver)

    def slow_answer(asked):
        if asked.name == "www.site.example":
            return threading.Timer(2, passing, [asked]).start()
        passing(asked)
    handle, release = holding(slow_answer, asks_for_keys)
    upstream = make_upstream(handle)
    proxy = validating(rig, tree.anchor, upstream.url, timeout=4,
                       log={"format": "json", "stats_interval": 0.1})
    assert status(ask(proxy, "www.site.example")) == "SERVFAIL"
    release()
    wait_until(lambda: proxy.counters()["dnssec_secure"], "the late validation")
    fetches = proxy.counters()["dnssec_fetches"]
    assert status(ask(proxy, "www.cdn1.example")) == "NOERROR AD"
    assert proxy.counters()["dnssec_fetches"] == fetches


@pytest.mark.parametrize("name", ["www.cdn2.example", "other.cdn2.example"])
def test_failure_by_a_guests_route_is_the_guests_alone(rig, tree, make_upstream, name):
    """The guest's answer comes from the shared group, but the keys above it by its own."""
    stripping = make_upstream(relay(tree.resolver, lambda reply, *_: strip(reply, "RRSIG")))
    shared = make_upstream(relay(tree.resolver))
    proxy = validating(rig, tree.anchor, tree.url,
                       upstreams={"guests": stripping.url, "shared": shared.url}, rules=[
                           {"match": {"suffix": "cdn2.example"}, "action": "forward",
                            "upstream": "shared"},
                           {"match": {"client": GUEST}, "action": "forward", "upstream": "guests"}])
    assert status(proxy.ask(query("www.cdn2.example"), source=GUEST)) == "SERVFAIL"
    assert status(ask(proxy, name)).endswith(" AD")


@pytest.mark.parametrize("check", ["pins", "ca_file"])
def test_answer_under_lax_tls_checks_never_serves_strict_ones(rig, tls, check):
    server, other_ca = tls.upstream(), Certificate(rig.folder, is_ca=True)
    strict = {"pins": "A" * 43 + "="} if check == "pins" else {"ca_file": other_ca.cert_file}
    proxy = rig.start(
        upstreams={"default": {"url": server.url, **tls.trust, **strict},
                   "lax": {"url": server.url, **tls.trust}},
        rules=[{"match": {"client": GUEST}, "action": "forward", "upstream": "lax"}])
    assert status(proxy.ask("www.example", source=GUEST)) == "NOERROR"
    assert status(proxy.ask("www.example")) == "SERVFAIL"
