"""Block lists in every syntax, and as people save them."""
import random

import dns.rcode
import pytest

from harness.client import error_of, error_text_of, plain_query

MESSY = """\
# A hosts file's opening
127.0.0.1 localhost localhost.localdomain local
255.255.255.255 broadcasthost
fe80::1%lo0 localhost
0.0.0.0 0.0.0.0
0.0.0.0\tone.example  Two.Example. # three.example
::1 ip6-loopback under_score.example 192.0.2.7
plain.example#comment
  *.wild.example  // why
.dotted.example, "quoted.example",
[Adblock Plus 2.0]
! a comment
||filter.example^
@@||good.filter.example^
@@|only.filter.example^
|exact.example^
||urgent.good.filter.example^$important
||modified.example^$third-party,script
cosmetic.example##.banner
cosmetic.example,other.example#@#.banner
##.banner
/*/ads/*
address=/masq1.example/masq2.example/#
local=/masq3.example/
server=/routed.example/192.0.2.1
/* commented.example
   commented.example */ local-zone: "unbound.example." always_null
local-zone: "open.example." transparent
B\u00dcCHER.example
Not Found
192.0.2.8
a.*.example
"""
BLOCKED = """one two under_score plain a.b.plain wild a.wild dotted quoted filter a.filter
    a.only.filter exact urgent.good.filter masq1 a.masq2 masq3 a.unbound xn--bcher-kva""".split()
FREE = """a.one three xplain good.filter a.good.filter only.filter a.exact modified cosmetic other
    routed commented open a""".split()
SKIPPED = [2, 3, 4, 5, 18, 19, 20, 21, 22, 25, 28, 30, 31, 32]


def blocking(rig, *lists, **policy):
    return rig.start(rules=[{"name": "ads", "match": {"list": list(lists)}, "action": "nxdomain"}],
                     **policy)


def blocked_among(proxy, names):
    with proxy.udp() as client:
        return [name for name in names if client.ask(plain_query(name)).rcode() != 0]


@pytest.mark.parametrize("encoding, newline", [
    ("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"),
    ("utf-32", "\n"), ("cp1252", "\r")])
def test_every_syntax_in_one_file(rig, encoding, newline):
    (rig.folder / "ads.txt").write_bytes(MESSY.replace("\n", newline).encode(encoding))
    proxy = blocking(rig, "ads.txt")
    names = [f"{label}.example" for label in BLOCKED + FREE]
    assert blocked_among(proxy, names + ["broadcasthost", "0.0.0.0", "192.0.2.7"]) == [
        f"{label}.example" for label in BLOCKED]
    proxy.wait_for("list_loaded", names=15, exceptions=2, skipped=len(SKIPPED),
                   skipped_lines="2, 3, 4, 5, 18, ...")


def test_block_names_its_rule_and_list(rig):
    (rig.folder / "ads.txt").write_text("ads.example\n")
    proxy = blocking(rig, "ads.txt")
    reply = proxy.ask("a.ads.example")
    assert (reply.rcode(), error_of(reply), error_text_of(reply)) == (dns.rcode.NXDOMAIN, 15, "ads")
    proxy.wait_for("policy", rule="ads", list=str(rig.folder / "ads.txt"))
    assert "ads.txt: 1 names, 0 exceptions, 0 lines skipped\n" in rig.command(
        "check", "-c", "policy-0.json").stdout


def test_error_page_blocks_nothing_and_is_reported(rig):
    (rig.folder / "ads.txt").write_text("<!DOCTYPE html>\n<body>\ncdn.example\n404\n</body>")
    proxy = blocking(rig, "ads.txt")
    assert blocked_among(proxy, ["cdn.example"]) == []
    proxy.wait_for("list_loaded", names=0, skipped=5)
    assert "web page" in proxy.wait_for("policy_warning")["message"]


def test_exceptions_reach_all_lists_of_their_rule_and_no_further(rig):
    for name, text in ("ads", "a.example\nb.example"), ("allowed", "@@||example^"), (
            "malware", "b.example"):
        (rig.folder / name).write_text(text)
    proxy = rig.start(rules=[
        {"match": {"list": ["ads", "allowed"], "name": "c.example"}, "action": "nxdomain"},
        {"match": {"list": "malware"}, "action": "refuse"}])
    assert [proxy.ask(f"{label}.example").rcode() for label in "abc"] == [
        dns.rcode.NOERROR, dns.rcode.REFUSED, dns.rcode.NXDOMAIN]


def test_list_does_not_take_a_special_use_zone(rig):
    (rig.folder / "names").write_text("secret.onion\n")
    proxy = rig.start(rules=[{"match": {"list": "names"}, "action": "forward"}])
    assert proxy.ask("secret.onion").rcode() == dns.rcode.NXDOMAIN and not rig.upstream.queries


def test_binary_junk_and_long_lines_are_skipped(rig):
    junk = random.Random(1).randbytes(100000)
    (rig.folder / "ads.txt").write_bytes(
        b"a.example\n" + junk + b"\n*/\nb.example " + b"x.example " * 3000 +
        b"\nc.example\0x\nd.example")
    assert blocked_among(blocking(rig, "ads.txt"), [f"{label}.example" for label in "abcd"]) == [
        "a.example", "d.example"]


def test_oversized_list_is_refused_unread(rig):
    with open(rig.folder / "huge", "w") as file:
        file.truncate((1 << 30) + 1)
    policy = rig.write_policy({"upstreams": {"default": "192.0.2.1"},
                               "rules": {"match": {"list": "huge"}, "action": "drop"}})
    assert "File too large" in rig.command("check", "-c", policy).stderr
