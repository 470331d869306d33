"""A verdict rests on the routes for the answer and for its keys, and serves no other routes."""
import dns.rdatatype
import pytest

from harness.client import extended_errors, query, wait_until
from harness.dnssec_tree import Forger, Tree, ask, relay, rewrite, rrset, status, strip, validating
from harness.proxy import NO_HEDGING
from harness.signing import Zone

GUEST = "127.0.0.9"
STALE = 3


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    records = "www A 192.0.2.1\nftp A 192.0.2.2\nalias CNAME www.b.example.\n"
    with Tree(folder, [Zone(folder, f"{name}.example", records).sign(15) for name in "ab"]) as made:
        yield made


def forward(group, **match):
    return {"match": match, "action": "forward", "upstream": group}


def address_queries(upstream):
    return sum(asked.message.question[0].rdtype == dns.rdatatype.A for asked in upstream.queries)


def guest_asks(proxy, name):
    return status(proxy.ask(query(name, want_dnssec=True), source=GUEST))


def unsign_addresses(reply, name, rdtype):
    if rdtype == "A":
        strip(reply, "RRSIG")


def test_routes_that_change_at_different_depths_share_no_keys(rig, tree, make_upstream):
    def tamper(reply, name, rdtype):
        if (name, rdtype) == ("a.example", "DS"):
            strip(reply, "RRSIG")
    inner = make_upstream(relay(tree.resolver, tamper))
    proxy = validating(rig, tree.anchor, tree.url, upstreams={"inner": inner.url}, rules=[
        forward("inner", suffix="a.example"), forward("inner", suffix="example", client=GUEST)])
    assert guest_asks(proxy, "www.a.example") == "SERVFAIL"
    assert status(ask(proxy, "ftp.a.example")) == "NOERROR AD"


def test_failure_of_a_client_with_a_single_route_is_its_own(rig, tree, make_upstream):
    def tamper(reply, name, rdtype):
        if not name.endswith("a.example"):
            strip(reply, "RRSIG")
    inner = make_upstream(relay(tree.resolver, tamper))
    proxy = validating(rig, tree.anchor, tree.url, upstreams={"inner": inner.url}, rules=[
        forward("inner", suffix="a.example"), forward("inner", client=GUEST)])
    assert guest_asks(proxy, "www.a.example") == "SERVFAIL"
    assert status(ask(proxy, "www.a.example")) == "NOERROR AD"


@pytest.mark.parametrize("rule, for_guest", [
    (forward("replaying", client=GUEST), "NOERROR"),
    (forward("replaying", transport="udp"), "NOERROR"),
    ({"match": {"client": GUEST}, "action": "refuse"}, "SERVFAIL")],
    ids=["client", "transport", "block"])
def test_insecure_by_a_guests_route_is_the_guests_alone(rig, tree, make_upstream, rule, for_guest):
    """Both groups replay the parent's proof from before a.example was signed."""
    parent = Forger(tree.zones["example"])

    def replay(reply, name, rdtype):
        if (name, rdtype) == ("a.example", "DS"):
            rewrite(reply, "NOERROR", [], parent.soa + parent.sign(
                rrset(name, "NSEC", "b.example. NS RRSIG NSEC")))
        unsign_addresses(reply, name, rdtype)
    groups = {name: make_upstream(relay(tree.resolver, replay)).url
              for name in ("replaying", "shared")}
    proxy = validating(rig, tree.anchor, tree.url, upstreams=groups,
                       rules=[forward("shared", suffix="a.example"), rule])
    assert guest_asks(proxy, "www.a.example") == for_guest
    assert status(ask(proxy, "www.a.example")) == "SERVFAIL"


def test_failure_does_not_reach_a_client_that_is_exempt(rig, tree, make_upstream):
    def tamper(reply, *_):
        reply.answer = [found for found in reply.answer if found.covers != dns.rdatatype.A]
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.resolver, tamper)).url, rules=[
        {**forward("default", suffix="b.example", client=GUEST), "dnssec": "insecure"}])
    assert status(ask(proxy, "alias.a.example")) == "SERVFAIL"
    assert guest_asks(proxy, "alias.a.example") == "NOERROR"
    assert status(ask(proxy, "alias.a.example")) == "SERVFAIL"


def test_clients_with_the_same_routes_share_answers(rig, tree, make_upstream):
    inner = make_upstream(relay(tree.authority))
    proxy = validating(rig, tree.anchor, tree.url, upstreams={"inner": inner.url}, **NO_HEDGING,
                       rules=[{"match": {"suffix": "b.example", "client": GUEST},
                               "action": "nxdomain"},
                              forward("inner", suffix="a.example"),
                              forward("inner", client="127.0.0.10")])
    assert guest_asks(proxy, "www.a.example") == status(ask(proxy, "www.a.example")) == "NOERROR AD"
    assert address_queries(inner) == 1


def test_routed_zone_is_served_stale_when_its_keys_cannot_be_had(rig, tree, make_upstream):
    broken = []

    def tamper(reply, name, rdtype):
        for found in reply.answer:
            found.ttl = 1 if rdtype == "A" else 0
        if broken and rdtype == "DNSKEY":
            rewrite(reply, "SERVFAIL")
    inner = make_upstream(relay(tree.authority, tamper))
    proxy = validating(rig, tree.anchor, tree.url, upstreams={"inner": inner.url},
                       cache={"serve_stale": True}, rules=[forward("inner", suffix="a.example")])
    assert status(ask(proxy, "www.a.example")) == "NOERROR AD"
    broken.append(True)
    wait_until(lambda: status(ask(proxy, "www.a.example")) != "NOERROR AD", "its expiry")
    reply = ask(proxy, "www.a.example")
    assert (status(reply), extended_errors(reply)) == ("NOERROR", [STALE])


def test_bogus_answer_of_a_routed_zone_is_remembered(rig, tree, make_upstream):
    inner = make_upstream(relay(tree.authority, unsign_addresses))
    proxy = validating(rig, tree.anchor, tree.url, upstreams={"inner": inner.url}, **NO_HEDGING,
                       rules=[forward("inner", suffix="a.example")])
    with proxy.tcp() as client:
        assert {status(client.ask(query("www.a.example"))) for _ in range(8)} == {"SERVFAIL"}
    assert address_queries(inner) <= 3
