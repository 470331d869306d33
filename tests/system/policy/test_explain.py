"""dnsweir explain, the warnings of check, and policies as people save them."""
import json

import pytest

POLICY = """{
  // The r\u00e9seau
  "upstreams": {"default": "192.0.2.1", "office": ["udp://192.0.2.2", "192.0.2.3",],},
  "do_bit": {"min_bufsize": 1000},
  "rules": [
    {"name": "office", "match": {"suffix": "corp.local"}, "action": "forward",
     "upstream": "office"},
    {"name": "nas // \u00fc", "match": {"name": "b\u00fccher.example"}, /* local,
       with "quotes" */ "action": "answer", "records": ["A 10.0.0.9"], "log": false},
    {"name": "ads", "match": {"list": "ads.txt", "client": "10.0.0.0/8"}, "action": "nxdomain"},
    {"name": "strict", "match": {"type": 15, "transport": "udp"}, "action": "nodata",
     "do_bit": "formerr"},
  ]
}"""
CASES = [
    ("www.example", {"action": "forward", "rule": None, "upstream": "default", "do_bit": None}),
    ("a.corp.local", {"rule": "office", "matched": "corp.local", "upstream": "office",
                      "servers": ["udp://192.0.2.2:53", "tcp://192.0.2.3:53"]}),
    ("b\u00fccher.example", {"action": "answer", "rule": "nas // \u00fc", "upstream": None,
                             "records": ["xn--bcher-kva.example. 60 IN A 10.0.0.9"]}),
    ("a.ads.example --client 10.1.1.1", {"action": "nxdomain", "rule": "ads", "line": 4,
                                         "matched": "ads.example", "list": "ads.txt"}),
    ("a.ads.example", {"action": "forward"}),
    ("a.onion AAAA", {"action": "nxdomain", "rule": "special-use", "zone": "onion"}),
    ("a.example --client 203.0.113.1", {"action": "refuse", "rule": "allow"}),
    ("a.example --do --bufsize 999", {"action": "forward", "do_bit": "clear"}),
    ("a.example --do --bufsize 1000", {"do_bit": "pass"}),
    ("a.example --do --bufsize 512 --tcp", {"do_bit": "pass"}),
    ("a.example mx --do --bufsize 512", {"action": "formerr", "rule": "do_bit"}),
    ("a.example MX", {"action": "nodata", "rule": "strict"}),
    ("a.example MX --tcp", {"action": "forward"}),
    ("a.example --do --bufsize 512 --tcp --udp", {"do_bit": "clear"}),
]


def explain_all(rig, policy):
    (rig.folder / "p.json").write_bytes(policy)
    (rig.folder / "ads.txt").write_text("# ads\n0.0.0.0 ads.example\nb.example\n||ads.example^\n")
    for words, expected in CASES:
        result = rig.command("explain", "-c", "p.json", *words.split(), "--json")
        assert result.stderr == "" and expected.items() <= json.loads(result.stdout).items(), words


def test_explain(rig):
    explain_all(rig, POLICY.encode())
    assert rig.command("explain", "-c", "p.json", "--client", "10.0.0.1", "b.example").stdout == (
        "name      b.example\ntype      A\naction    nxdomain\nrule      ads\n"
        "matched   b.example\nlist      ads.txt\nline      3\n")


def typed_carelessly(text):
    for clean, careless in [
            ('"rules"', '" Rules"'), ('"forward"', '"FORWARD "'), ("1000", '" 1000"'),
            ('"corp.local"', '".Corp.LOCAL.\u00a0"'), ("false", '"False"'), ("15", '"15"'),
            ('"upstream": "office"', '"upstream":\u00a0"Office"'), ("b\u00fccher", "B\u00dcCHER"),
            ('"default"', '"DEFAULT"'), ('"udp://', '" UDP://'), ('"ads.txt"', '" ads.txt "')]:
        assert clean in text
        text = text.replace(clean, careless)
    return text


@pytest.mark.parametrize("encoding, newline", [
    ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\n"), ("utf-16-be", "\r"),
    ("utf-32", "\n"), ("cp1252", "\r\n")])
def test_policy_as_people_save_it_means_the_same(rig, encoding, newline):
    explain_all(rig, typed_carelessly(POLICY).replace("\n", newline).encode(encoding))


@pytest.mark.parametrize("words", [
    "", "a b c", "a..b", "a NOTYPE", "a --client host", "a --bufsize 70000", "a --nope", "a -c"])
def test_wrong_usage(rig, words):
    result = rig.command("explain", *words.split())
    assert (result.returncode, result.stdout) == (2, "") and result.stderr


@pytest.mark.parametrize("earlier, later, can_match", [
    ({}, {"name": "a.example"}, False),
    ({}, {"list": "ads"}, False),
    ({}, {"suffix": "corp.local"}, True),
    ({"suffix": "example"}, {"name": "a.example", "type": "A"}, False),
    ({"suffix": "example"}, {"name": ["a.example", "a.net"]}, True),
    ({"name": "a.example"}, {"suffix": "a.example"}, True),
    ({"name": "a.example"}, {"name": "A.example."}, False),
    ({"suffix": "."}, {"type": "A"}, False),
    ({"client": "10.0.0.0/8"}, {"client": ["10.1.0.0/16", "10.0.0.1"]}, False),
    ({"client": "10.1.0.0/16"}, {"client": "10.0.0.0/8"}, True),
    ({"client": "10.0.0.0/8"}, {}, True),
    ({"type": ["A", "MX"]}, {"type": "MX", "interface": "eth0"}, False),
    ({"interface": "eth*"}, {"interface": "eth0"}, False),
    ({"interface": "eth0"}, {"interface": "eth0*"}, True),
    ({"list": "ads"}, {"list": "ads", "type": "A"}, False),
    ({"list": "ads", "type": "A"}, {"list": "ads"}, True),
    ({"type": "A"}, {"client": "203.0.113.0/24"}, False),
    ({"type": "A"}, {"transport": "qrp"}, False),
], ids=str)
def test_rule_that_can_never_match_is_warned_of(rig, earlier, later, can_match):
    (rig.folder / "ads").write_text("ads.example")
    result = rig.command("check", "--upstream", "192.0.2.1", "-c", rig.write_policy(
        {"rules": [{"match": match, "action": "drop"} for match in (earlier, later)]}))
    assert result.returncode == 0
    assert result.stderr == "" if can_match else ":1: warning: rules[1]" in result.stderr
