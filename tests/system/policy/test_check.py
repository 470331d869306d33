"""`dnsweir check`: what it accepts, and how it reports mistakes."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

REFERENCE = Path(__file__).resolve().parents[3] / "docs" / "policy.md"
UPSTREAM = ("--upstream", "127.0.0.1:5399")  # keeps the host's resolv.conf out of the tests


@pytest.fixture
def check(tmp_path):
    """Checks a policy given as bytes, text or a dict, and returns the lines of mistakes."""
    binary = Path(os.environ["DNSWEIR"]).resolve()

    def run(policy, *options):
        if isinstance(policy, dict):
            policy = json.dumps(policy)
        if isinstance(policy, str):
            policy = policy.encode()
        if policy is not None:
            (tmp_path / "p.json").write_bytes(policy)
        result = subprocess.run([binary, "check", "-c", "p.json", *UPSTREAM, *options],
                                cwd=tmp_path, capture_output=True, encoding="ascii", timeout=60)
        expected = (1, "") if result.stderr else (0, "p.json: ok\n")
        assert (result.returncode, result.stdout) == expected, result.stderr
        return result.stderr.splitlines()

    return run


def rule(**match):
    return {"rules": [{"match": match, "action": "drop"}]}


def upstream(server):
    return {"upstreams": {"a": server}}


def test_the_documented_examples_are_valid(check):
    examples = re.findall(r"```json\n(.*?)```", REFERENCE.read_text(), re.DOTALL)
    assert examples
    for example in examples:
        assert check(example) == []


@pytest.mark.parametrize("policy", [
    {"?": 0}, {"tcp": {"?": 0}}, {"do_bit": {"?": 0}}, {"edns": {"?": 0}}, {"log": {"?": 0}},
    {"intercept": {"local": True, "?": 0}}, {"rebinding": {"?": 0}},
    {"rate_limit": {"queries_per_second": 1, "?": 0}},
    {"special_use": {"?": 0}}, {"rules": {"action": "drop", "?": 0}}, rule(**{"?": 0}),
    upstream({"url": "qrp://192.0.2.1", "?": 0}), {"listen": {"url": "qrp://[::1]:1", "?": 0}},
    upstream({"url": "192.0.2.1", "?": 0}), {"listen": {"url": "127.0.0.1:1", "?": 0}},
], ids=json.dumps)
def test_every_allowed_key_is_documented(check, policy):
    [line] = check(policy)
    for key in line.split("unknown key; allowed: ")[1].split(", "):
        assert f"`{key}`" in REFERENCE.read_text()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"], ids=repr)
def test_all_mistakes_are_reported_with_their_places(check, newline):
    policy = newline.join([
        '\ufeff{',
        '  "rules": [',
        '    {"name": "quote \\" and ] }", "action": "drop"},',
        '    {"action": "block",',
        '     "match": {"type": ["A",',
        '                        true]}}',
        '  ],',
        '  "timeout": 1,',
        '  "log": {"fromat": "json"},',
        '  "timeout": 2',
        '}',
    ])
    assert sorted(check(policy)) == [
        'p.json:10: timeout: duplicate key, first on line 8; keep only one',
        'p.json:4: rules[1].action: bad value "block"; '
        'allowed: forward, nxdomain, nodata, refuse, drop, answer, pass',
        'p.json:6: rules[1].match.type[1]: bad value true; '
        'allowed: a record type such as "AAAA" or "TYPE65", or a number up to 65535',
        'p.json:9: log.fromat: unknown key: did you mean "format"?; '
        'allowed: format, level, queries, stats_interval, target',
    ]


@pytest.mark.parametrize("policy, message", [
    ("[]", "bad value []; allowed: an object"),
    ({"timeout": 0}, "timeout: bad value 0; allowed: seconds from 0.1 to 300"),
    ({"timeout": "4s"}, "a number has no unit"),
    ({"timeout": None}, "bad value null"),
    ({"workers": 0}, "from 1 to 64"),
    ({"workers": 1.5}, "bad value 1.5"),
    ({"workers": 10**30}, "bad value 1e+30"),
    ({"tcp": 5}, "tcp: bad value 5; allowed: an object"),
    ({"tcp": {"idle_timeout": 6553.6}}, "0.1 to 6553.5"),
    ({"tcp": {"max_queries": -1}}, "0 to 4294967295"),
    ({"tcp": {"max_duration": 0.0001}}, "0, or seconds from 0.1"),
    ({"edns": {"max_udp_size": 511}}, "512 to 4096"),
    ({"do_bit": {"action": "drop"}}, "allowed: clear, formerr, pass"),
    ({"listen": []}, "the list is empty"),
    ({"listen": 53}, "bad value 53; allowed: ADDR:PORT"),
    ({"listen": "127.0.0.1"}, "the port is missing"),
    ({"listen": "127.0.0.1:0"}, "1 to 65535"),
    ({"listen": "[fe80::1]:53"}, "needs its interface"),
    ({"listen": ["127.0.0.1:53", "udp://127.0.0.1:53"]}, "listed twice"),
    ({"listen": {}}, 'missing key "url"'),
    ({"allow": []}, "the list is empty"),
    ({"allow": "192.168.1.1/24"}, "bits set beyond the prefix length"),
    ({"upstreams": ["192.0.2.1"]}, "allowed: named groups"),
    ({"upstreams": {"Default": "192.0.2.1", "default ": "192.0.2.2"}}, "duplicate key"),
    ({"timeout": 1, "Timeout": 2}, "duplicate key"),
    ({"timeout": "1,5"}, "a decimal point"),
    ({"timeout": "nan"}, "bad value"),
    ({"upstreams": {"": "192.0.2.1"}}, "bad group name"),
    ('{"upstreams": {"a": "192.0.2.1", "a": "192.0.2.2"}}', "upstreams.a: duplicate key"),
    (upstream([]), "the list is empty"),
    (upstream(["192.0.2.1"] * 33), "33 servers; allowed: at most 32"),
    (upstream("tcp://dns.example.net:53"), "host names are not looked up"),
    (upstream("https://192.0.2.1/dns-query"), "the scheme is not supported"),
    (upstream("192.0.2.1#53"), "the port follows a colon"),
    (upstream("192.0.2.1, 192.0.2.2"), "each address on its own"),
    (upstream("0.0.0.0"), "a wildcard is no server"),
    (upstream("127.0.0.1:5300"), "the proxy's own listener"),
    (upstream({"url": "192.0.2.1", "udp_fallback": "yes"}), "true, false"),
    (upstream({"url": "udp://192.0.2.1", "udp_fallback": True}), "over UDP already"),
    (upstream({"url": "192.0.2.1", "max_in_flight": 16385}), "1 to 16384"),
    ({"rules": [{}]}, 'rules[0]: missing key "action"'),
    ({"rules": ["drop"]}, "allowed: an object"),
    ({"rules": {"action": "loopback"}}, 'bad value "loopback"'),
    ({"rules": {"action": "forward", "upstream": "x"}}, 'allowed: "default"'),
    ({"rules": {"action": "drop", "upstream": "default"}}, "only with forward"),
    ({"rules": {"action": "drop", "name": "special-use"}}, "built-in decision"),
    (rule(suffix=[]), "the list is empty"),
    (rule(client=[]), "the list is empty"),
    (rule(type=[]), "the list is empty"),
    (rule(suffix=""), "the name is empty"),
    (rule(suffix="*.example.com"), "no wildcards"),
    (rule(suffix="..example.com"), "a label is empty"),
    (rule(name="\u2488.example"), "disallowed character"),
    (rule(type="AAA"), 'did you mean "AAAA"?'),
    (rule(sufix="a.example"), 'did you mean "suffix"?'),
    (rule(list="missing.txt"), "No such file"),
    (rule(list="."), "Is a directory"),
    (rule(list="/dev/zero"), "a readable list"),
    (rule(list="https://example.com/hosts"), "lists are not downloaded"),
    ({"rules": {"action": "nxdomian"}}, 'did you mean "nxdomain"?'),
    ({"rules": {"action": "forward", "upstream": "defualt"}}, 'did you mean "default"?'),
    ({"rules": {"action": "drop", "log": "ture"}}, "none, policy, all"),
    ({"rules": {"action": "answer"}}, 'missing key "records"'),
    ({"rules": {"action": "drop", "records": "A 10.0.0.1"}}, "only with answer"),
    ({"rules": {"action": "pass", "do_bit": "clear"}}, "no use with the action pass"),
    ({"rules": [{"action": "drop"}] * 10001}, "at most 10000"),
    *(({"rules": {"action": "answer", "records": text}}, "bad value") for text in (
        "", "A", "A 10.0.0", "A 10.0.0.1 10.0.0.2", "AAAA 10.0.0.1", "MX mail.example", "WHAT 1",
        "10.0.0.1", "CH TXT a", "ANY", "MX 70000 a.example", "4294967295 A 10.0.0.1", 5,
        "A 10.0.0.1\nA 10.0.0.2", ["CNAME a.example", "A 10.0.0.1"])),
    ({"rate_limit": {}}, 'missing key "queries_per_second"'),
    ({"special_use": {"disable": "home.apra"}}, 'did you mean "home.arpa"?'),
    (rule(name="a.example b.example"), "several names go in a list"),
    (rule(name="https://example.com/"), "not a URL"),
    (rule(name="example.com/ads"), "not a URL"),
    (rule(name="192.168.1.9"), 'clients go in "client"'),
    (rule(suffix="192.168.1.0/24"), 'clients go in "client"'),
    (rule(type=65536), "bad value 65536"),
    ({"special_use": {"disable": "example.com"}}, "not a built-in zone"),
    ({"special_use": {"disable": "corp.local"}}, 'name it in a rule; allowed: "local"'),
], ids=lambda value: str(value)[:50])
def test_a_mistake_gets_one_clear_line(check, policy, message):
    [line] = check(policy)
    assert line.startswith("p.json:1: ")
    assert message in line


@pytest.mark.parametrize("policy, line, hint", [
    ('{\n"timeout": 1,,\n}', 2, "invalid JSON"),
    ('{\n"rules": [,]}', 2, "invalid JSON"),
    ('{\n/* why\n}', 2, "never closed"),
    ('```json\n{}\n```', 1, "Markdown fence"),
    ('{\n# why\n}', 2, "a comment starts with //"),
    ("{\n'timeout': 1}", 2, "double quotes"),
    ('{\n\u201ctimeout\u201d: 1}', 2, "typographic"),
    ('{\n"log": {', 2, "ends before"),
    ('{"listen": "a\\u0000"}', 1, "zero byte"),
    ('{}\n\0', 2, "zero byte"),
    ('{}\n{}', 2, "end of file expected"),
    ("[" * 100000, 1, "depth"),
    (b'{\n"user": "\x81"}', 2, "save it as UTF-8"),
], ids=lambda value: ascii(value)[:30])
def test_broken_json_is_explained(check, policy, line, hint):
    [message] = check(policy)
    assert message.startswith(f"p.json:{line}: ")
    assert hint in message


def test_unreadable_files(check, tmp_path):
    assert check(None) == ["p.json: cannot read the file: No such file or directory"]
    (tmp_path / "p.json").mkdir()
    assert check(None) == ["p.json: cannot read the file: Is a directory"]


def test_file_size_is_bounded(check):
    assert check("\n") == ["p.json: the file is empty; the smallest policy is {}"]
    assert check("{}".ljust(4 << 20)) == []
    assert check("{}".ljust((4 << 20) + 1)) == ["p.json: the file is too large; allowed: 4 MiB"]


def test_text_from_the_file_is_escaped_and_cut(check):
    lines = check({"listen": "\x1b[2J\n%n\u202e", "timeout": "\x01" * 5000, "a\nb": 1})
    assert len(lines) == 3
    assert r'bad value "\x1b[2J\x0a%n\xe2\x80\xae"' in lines[0]
    assert '"' + r"\x01" * 80 + '"...' in lines[1]
    assert lines[2].startswith(r'p.json:1: "a\x0ab": unknown key')


def test_mistakes_on_the_command_line_name_the_option(check):
    listen, server = check({}, "--listen", "localhost:53", "--upstream", "quic://192.0.2.1")
    assert listen.startswith('--listen: bad value "localhost:53": host names')
    assert server.startswith('--upstream: bad value "quic://192.0.2.1": the scheme')
