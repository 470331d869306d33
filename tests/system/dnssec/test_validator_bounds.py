"""What one query may cost the validator, how soon it gets its keys, and whom they serve."""
import threading

import dns.rdatatype
import dns.rrset
import pytest

from harness.certificates import Certificate
from harness.client import extended_errors, query, wait_until
from harness.dnssec_tree import Tree, ask, relay, status, strip, validating
from harness.proxy import NO_HEDGING
from harness.signing import Key, Zone

DEPTH = 80
GUEST = "127.0.0.9"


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
