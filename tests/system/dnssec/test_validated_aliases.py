"""Chains of aliases that the policy cuts and continues, while the validator checks each part."""
import pytest

from harness.client import answers_of
from harness.dnssec_tree import Tree, ask, relay, rewrite, rrset, status, validating
from harness.records import serving
from harness.signing import Zone

RECORDS = """www A 192.0.2.1
there CNAME www.b.example.
*.wild CNAME www.b.example.
plain CNAME www.plain.example.
office CNAME wiki.corp.b.example.
hidden CNAME x.onion.
"""


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    zones = [Zone(folder, f"{name}.example", RECORDS).sign(15) for name in "ab"]
    with Tree(folder, [*zones, Zone(folder, "plain.example", "www A 192.0.2.1")]) as made:
        yield made


def only_the_alias(reply, name, rdtype):
    if rdtype == "A" and name.endswith(".a.example"):
        reply.answer = [found for found in reply.answer if found.name == reply.question[0].name]


@pytest.mark.parametrize("name, expected, proofs", [
    ("there", "NOERROR AD", 0), ("x.wild", "NOERROR AD", 2), ("plain", "NOERROR", 0)])
def test_bare_alias_is_finished_and_authentic_only_if_both_parts_are(
        rig, tree, make_upstream, name, expected, proofs):
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.resolver, only_the_alias)).url)
    for _ in range(2):
        reply = ask(proxy, name + ".a.example")
        assert (status(reply), len(reply.authority)) == (expected, proofs)
        assert "192.0.2.1" in answers_of(reply)
        assert len(answers_of(ask(proxy, name + ".a.example", do=False))) == 2


def test_bare_alias_hides_no_forgery_of_its_target(rig, tree, make_upstream):
    def tamper(reply, name, rdtype):
        only_the_alias(reply, name, rdtype)
        if (name, rdtype) == ("www.b.example", "A"):
            rewrite(reply)
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.resolver, tamper)).url)
    assert status(ask(proxy, "there.a.example")) == "SERVFAIL"


def test_signed_alias_into_a_forwarded_zone(rig, tree, make_upstream):
    office = make_upstream(serving("@ 60 A 10.0.0.7"))
    proxy = validating(rig, tree.anchor, tree.url, upstreams={"office": office.url}, rules={
        "match": {"suffix": "corp.b.example"}, "action": "forward", "upstream": "office",
        "dnssec": "insecure"})
    for _ in range(2):
        reply = ask(proxy, "office.a.example", do=False)
        assert (status(reply), answers_of(reply)) == (
            "NOERROR", ["wiki.corp.b.example.", "10.0.0.7"])


def test_what_follows_an_alias_need_not_validate_if_a_rule_replaces_it(rig, tree, make_upstream):
    def tamper(reply, name, rdtype):
        if rdtype == "A":
            only_the_alias(reply, name, rdtype)
            rewrite(reply, answer=[*reply.answer, rrset(reply.answer[0][0], "A", "192.0.2.66")])
    proxy = validating(rig, tree.anchor, make_upstream(relay(tree.resolver, tamper)).url, rules={
        "match": {"name": "www.b.example", "client": "127.0.0.2"}, "action": "answer",
        "records": "A 10.0.0.7"})
    assert status(ask(proxy, "hidden.a.example")) == "NXDOMAIN"
    assert answers_of(proxy.ask("there.a.example", source="127.0.0.2"))[-1] == "10.0.0.7"
    assert status(ask(proxy, "there.a.example")) == "SERVFAIL"
