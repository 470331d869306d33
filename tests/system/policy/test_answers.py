"""`answer` rules, CNAME chains, rebinding and split zones."""
import dns.flags
import dns.rcode
import dns.rrset
import dns.update
import pytest

from harness.client import answers_of, error_of, error_text_of, extended_errors, plain_query, query
from harness.proxy import NO_CACHE, NO_HEDGING
from harness.upstream import ADDRESS


def answer(name, *records, **more):
    return {"match": {"name": name}, "action": "answer", "records": list(records), **more}


def serve(upstream, *records):
    """Answers every query with these (owner, type, data); the owner @ is the name asked."""
    def handle(asked):
        response = asked.response(address=None)
        response.answer = [
            dns.rrset.from_text(owner.replace("@", asked.name) + ".", 60, "IN", *rest)
            for owner, *rest in records]
        asked.send(response)
    upstream.handler = handle


@pytest.mark.parametrize("record, shown", [
    ("A 192.168.1.9", None), ("aaaa fd00::9", None), ("MX 10 Mail.example", "10 mail.example."),
    ('TXT "a b" "c;d"', None), ("SRV 0 5 631 printer.home.arpa.", None),
    ('CAA 0 issue "ca.example"', None), ("PTR b\u00fccher.example", "xn--bcher-kva.example."),
    ('HTTPS 1 . alpn="h2"', None), ("TYPE65280 \\# 2 abcd", None)])
def test_any_type(proxy, upstream, record, shown):
    kind, data = record.split(" ", 1)
    running = proxy(rules=[answer("nas.home.arpa", record)])
    reply = running.ask(query("NAS.home.arpa", kind.upper()))
    assert answers_of(reply) == [shown or data] and reply.flags & dns.flags.AA
    assert (reply.answer[0].ttl, extended_errors(reply), upstream.queries) == (60, [], [])
    other = running.ask(query("nas.home.arpa", "LOC"))
    assert (other.rcode(), other.answer, len(other.authority)) == (0, [], 1)


def test_ttl_class_owner_and_several_records(proxy):
    running = proxy(rules=[{"match": {"suffix": "lan.example"}, "action": "answer", "records": [
        "5 IN A 10.0.0.1", "@ 5 A 10.0.0.2", "tv.lan.example. 0 IN AAAA fd00::1"]}])
    reply = running.ask("a.lan.example")
    assert (sorted(answers_of(reply)), reply.answer[0].ttl) == (["10.0.0.1", "10.0.0.2"], 5)
    assert answers_of(running.ask(query("tv.lan.example", "AAAA"))) == ["fd00::1"]
    assert answers_of(running.ask(query("a.lan.example", "AAAA"))) == []
    assert len(answers_of(running.ask(query("tv.lan.example", "ANY")))) == 3
    assert running.ask(dns.update.UpdateMessage("lan.example")).rcode() == dns.rcode.REFUSED


def test_large_local_answer_is_truncated_over_udp(proxy):
    running = proxy(rules=[answer("big.example", *(f"TXT {i:0200}" for i in range(9)))])
    assert running.ask(query("big.example", "TXT")).flags & dns.flags.TC
    assert len(answers_of(running.ask(query("big.example", "TXT"), "tcp"))) == 9


def test_cname_is_followed_through_rules_and_upstream(rig, upstream):
    serve(upstream, ("@", "CNAME", "cdn.office.example."), ("cdn.office.example", "A", "10.0.0.7"))
    running = rig.start(upstreams={"office": upstream.url}, rules=[
        answer("a.example", "CNAME b.example"), answer("b.example", "CNAME www.office.example"),
        answer("c.example", "CNAME d.example"), answer("d.example", "A 10.0.0.4"),
        answer("e.example", "CNAME public.example"),
        {"match": {"suffix": "office.example"}, "action": "forward", "upstream": "office"}],
                        **NO_CACHE, **NO_HEDGING)
    for transport in "udp", "tcp":
        reply = running.ask(plain_query("A.example"), transport)
        assert [(str(rrset.name).lower(), rrset[0].to_text()) for rrset in reply.answer] == [
            ("a.example.", "b.example."), ("b.example.", "www.office.example."),
            ("www.office.example.", "cdn.office.example."), ("cdn.office.example.", "10.0.0.7")]
    assert answers_of(running.ask("c.example")) == ["d.example.", "10.0.0.4"]
    assert answers_of(running.ask("e.example")) == ["public.example.", ADDRESS]
    assert answers_of(running.ask(query("a.example", "CNAME"))) == ["b.example."]
    assert (upstream.names(), rig.upstream.names()) == (["www.office.example"] * 2,
                                                        ["public.example"])


@pytest.mark.parametrize("target, rcode", [
    ("secret.onion", "NXDOMAIN"), ("ads.example", "NXDOMAIN"), ("missing.example", "NXDOMAIN"),
    ("a.example", "SERVFAIL"), ("broken.example", "SERVFAIL")])
def test_cname_to_a_name_without_an_answer(proxy, upstream, target, rcode):
    upstream.handler = lambda asked: asked.answer(rcode=3 if asked.name[0] == "m" else 5)
    reply = proxy(rules=[answer("a.example", "CNAME " + target),
                         {"match": {"name": "ads.example"}, "action": "nxdomain"}]).ask("a.example")
    assert dns.rcode.to_text(reply.rcode()) == rcode and "secret.onion" not in upstream.names()
    assert answers_of(reply) == ([target + "."] if rcode == "NXDOMAIN" else [])


def test_answer_is_refused_under_the_peer_to_peer_tlds(rig):
    for name in "a.bit", "exit", "a.gnu", "a.zkey", "a.i2p", "a.onion":
        result = rig.command("check", "--upstream", "192.0.2.1", "-c", rig.write_policy(
            {"rules": answer(name, "A 10.0.0.1")}))
        assert result.returncode == 1 and "peer-to-peer" in result.stderr
    proxy = rig.start(special_use={"disable": "onion"},
                      rules={"action": "answer", "records": "A 10.0.0.1"})
    assert proxy.ask("a.onion").rcode() == dns.rcode.NXDOMAIN


CHAIN = [("@", "CNAME", "x.tracker.example."), ("x.tracker.example", "CNAME", "cdn.example."),
         ("cdn.example", "A", ADDRESS)]


@pytest.mark.parametrize("action, outcome", [
    ({"action": "nxdomain"}, (3, [])), ({"action": "nodata"}, (0, [])),
    ({"action": "refuse"}, (5, [])),
    ({"action": "answer", "records": "A 0.0.0.0"}, (0, ["0.0.0.0"]))])
def test_listed_name_inside_a_chain_blocks_the_answer(rig, proxy, upstream, action, outcome):
    serve(upstream, *CHAIN)
    (rig.folder / "ads").write_text("tracker.example")
    running = proxy(rules=[{"match": {"suffix": "trusted.example"}, "action": "forward"},
                           {"name": "ads", "match": {"list": "ads"}, **action},
                           {"match": {"suffix": "later.example"}, "action": "forward"}])
    for name in "shop.example", "later.example":
        reply = running.ask(name)
        assert (reply.rcode(), answers_of(reply), error_text_of(reply)) == (*outcome, "ads")
    assert len(running.ask("www.trusted.example").answer) == 3
    running.wait_for("policy", name="shop.example", rule="ads", cname="x.tracker.example")


def test_chain_is_judged_for_each_client_of_a_merged_query(proxy, upstream):
    serve(upstream, *CHAIN)
    answering, upstream.handler = upstream.handler, lambda asked: None
    running = proxy(rules=[{"match": {"suffix": "tracker.example", "client": "127.0.0.2"},
                            "action": "nxdomain"}])
    clients = [running.udp(source=source) for source in ("127.0.0.2", "127.0.0.3")]
    for client in clients:
        client.send(query())
    assert running.counters()["merged"] == 1
    answering(upstream.queries[0])
    assert [client.receive().rcode() for client in clients] == [dns.rcode.NXDOMAIN, 0]


def test_sinkhole_whose_own_chain_is_listed_ends(rig, proxy, upstream):
    serve(upstream, *CHAIN)
    (rig.folder / "ads").write_text("tracker.example")
    running = proxy(rules={"match": {"list": "ads"}, "action": "answer",
                           "records": "CNAME blocked.example"})
    assert running.ask(transport="tcp").rcode() == dns.rcode.SERVFAIL


@pytest.mark.parametrize("kind, data, is_private", [
    ("A", "192.168.1.1", True), ("A", "127.0.0.1", True), ("A", "0.0.0.0", True),
    ("A", "172.32.0.1", False), ("AAAA", "::ffff:10.0.0.1", True), ("AAAA", "fd00::1", True),
    ("AAAA", "::1", True), ("AAAA", "2001:db8::1", False),
    ("HTTPS", "1 . ipv4hint=192.0.2.1,10.0.0.1", True), ("HTTPS", "1 . ipv4hint=192.0.2.1", False)])
def test_rebinding(rig, upstream, kind, data, is_private):
    serve(upstream, ("@", kind, data))
    proxy = rig.start(
        upstreams={"default": upstream.url, "office": upstream.url},
        rebinding={"except": "plex.direct"},
        rules=[{"match": {"suffix": "corp.example"}, "action": "forward", "upstream": "office"},
               answer("nas.example", f"{kind} {data}")])
    reply = proxy.ask(query("evil.example", kind))
    assert bool(reply.answer) != is_private
    if is_private:
        assert (error_of(reply), error_text_of(reply)) == (15, "rebinding")
    for name in "a.plex.direct", "a.corp.example", "nas.example":
        assert proxy.ask(query(name, kind)).answer
    proxy.reload(rebinding={"block": False})
    assert proxy.ask(query("evil.example", kind)).answer


def test_ds_of_a_split_zone_follows_the_parent_and_nothing_below_leaks(rig, upstream):
    zones = ["corp.example.com", "corp.local", "1.168.192.in-addr.arpa"]
    proxy = rig.start(upstreams={"office": upstream.url},
                      rules={"match": {"suffix": zones}, "action": "forward", "upstream": "office"},
                      **NO_HEDGING)
    for zone in zones:
        for name, kind in (zone, "DS"), (zone, "SOA"), ("sub." + zone, "DS"), ("a." + zone, "A"):
            proxy.ask(query(name, kind, want_dnssec=True))
    assert rig.upstream.names() == ["corp.example.com"] and len(upstream.queries) == 9
    assert proxy.ask(query("9.2.168.192.in-addr.arpa", "PTR")).rcode() == dns.rcode.NXDOMAIN
    assert len(upstream.queries) == 9
