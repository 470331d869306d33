"""The policy's reference is what the schema generates, and says what the binary does.

test_schema.py holds the schema's keys, words and ranges to the parser. This file adds its
descriptions, examples, defaults and restart marks.
"""
import collections
import ipaddress
import itertools
import json
import math
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import dns.edns
import dns.flags
import dns.rcode
import dns.rdata
import dns.rrset
import jsonschema
import pytest

from harness import qrp
from harness.certificates import Certificate
from harness.client import PING, keepalive_of, keepalive_option, option_codes, query, wait_until
from harness.dnssec_tree import Tree, ask, is_synthesised, relay
from harness.ports import free_port
from harness.signing import Zone
from harness.upstream import hold

TOP = Path(__file__).resolve().parents[3]
SCHEMA_FILE = "rules/dnsweir.schema.json"
SCHEMA = json.loads((TOP / SCHEMA_FILE).read_text())
PAGES = ["docs/policy.md", "man/dnsweir.json.5.in"]
UPSTREAM = ("--upstream", "127.0.0.1:5399")  # keeps the host's resolv.conf out of the tests
SERIALS = itertools.count()


def flat(node):
    if "$ref" in node:
        return flat(SCHEMA["definitions"][node["$ref"].split("/")[-1]])
    return {**(flat(node["allOf"][0]) if "allOf" in node else {}), **node}


def forms_of(node):
    node = flat(node)
    parts = node.get("anyOf", [node["additionalProperties"]]
                     if node.get("additionalProperties") else [])
    return [form for part in parts for form in forms_of(part)] if parts else [node]


def keys_in(node, label="", restart=False):
    """Labels are such as "timeout", "cache.size_mb" and, by an object's title, "TLS server.pins".

    This shares no code with the generator, so that a key which that overlooks is found here.
    """
    for form in forms_of(node):
        if label == "rule.do_bit":  # its keys are the top-level section's
            continue
        prefix = form["title"].removeprefix("Keys of a ") if label and "title" in form else label
        for name, member in form.get("properties", {}).items():
            key, inner = {"x-restart": restart, **flat(member)}, f"{prefix}.{name}".lstrip(".")
            yield inner, key
            yield from keys_in(member, inner, key["x-restart"])


KEYS = dict(keys_in(SCHEMA))
PARENTS = {label.rpartition(".")[0] for label in KEYS}
DEFAULTS = {label: key["default"] for label, key in KEYS.items() if "default" in key}


def stated_default(label):
    """The words for a default that is not one value."""
    return KEYS[label]["description"].split("\n\nDefault: ")[1]


# The generated pages

def generate(*options):
    return subprocess.run([sys.executable, "-B", TOP / "tools/generate_reference.py", *options],
                          text=True, capture_output=True, timeout=60)


@pytest.fixture
def copy(tmp_path):
    """A source tree of just the schema and its pages."""
    for name in SCHEMA_FILE, *PAGES:
        (tmp_path / name).parent.mkdir()
        shutil.copyfile(TOP / name, tmp_path / name)
    return tmp_path


def edit_key(top, section, name, **changes):
    """A keyword that is set to None is removed."""
    schema = json.loads((top / SCHEMA_FILE).read_text())
    members = schema["properties"][section]["properties"]
    members[name] = {word: value for word, value in {**members[name], **changes}.items()
                     if value is not None}
    (top / SCHEMA_FILE).write_text(json.dumps(schema))


def test_pages_are_up_to_date():
    result = generate("--check")
    assert (result.returncode, result.stderr) == (0, "")


def test_a_change_of_the_schema_makes_both_pages_stale_until_they_are_written(copy):
    edit_key(copy, "cache", "size_mb", default=54321)
    result = generate("--check", "--top", copy)
    assert result.returncode == 1
    assert re.findall(r"(\S+) is out of date", result.stderr) == PAGES
    assert generate("--top", copy).returncode == generate("--check", "--top", copy).returncode == 0
    assert all("54321" in (copy / name).read_text() for name in PAGES)


@pytest.mark.parametrize("name, word", [
    ("validate", "description"), ("validate", "default"), ("state_file", "x-type")])
def test_generator_refuses_a_key_that_is_not_described(copy, name, word):
    edit_key(copy, "dnssec", name, **{word: None})
    result = generate("--top", copy)
    assert result.returncode == 1 and re.search(rf"dnssec\.{name} .*{word}", result.stderr)


def test_every_key_has_a_description_that_reaches_the_page():
    page = " ".join((TOP / "docs/policy.md").read_text().split())
    for label, key in KEYS.items():
        assert re.fullmatch(r"[A-Z`].*\.", key.get("description", ""), re.DOTALL), label
        assert key["description"].split("\n")[0] in page, label


def test_every_top_level_key_has_the_one_heading_of_its_name():
    headings = re.findall(r"(?m)^#+ `(.*)`$", (TOP / "docs/policy.md").read_text())
    assert headings == list(SCHEMA["properties"])


@pytest.mark.parametrize("page", ["policy.md", "rules.md"])
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^#)]*)#?(.*?)\)", (TOP / "docs" / page).read_text()):
        target = TOP / "docs" / (file or page)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_examples_and_defaults_are_valid_by_the_schema():
    for label, key in [("", SCHEMA), *KEYS.items()]:
        for node in key, *forms_of(key):
            validator = jsonschema.Draft7Validator({**node, "definitions": SCHEMA["definitions"]})
            default = [node["default"]] if "default" in node else []
            for value in node.get("examples", []) + default:
                assert validator.is_valid(value), (label, value)


@pytest.mark.parametrize("page", ["policy.md", "rules.md"])
def test_policies_on_the_page_load_without_a_warning(rig, page):
    policies = re.findall(r"```json\n(.*?)```", (TOP / "docs" / page).read_text(), re.DOTALL)
    assert policies
    for policy in map(json.loads, policies):
        jsonschema.validate(policy, SCHEMA)
        result = rig.command("check", *UPSTREAM, "-c", rig.write_policy(policy))
        assert (result.returncode, result.stderr) == (0, ""), policy


# A proxy whose keys can be set by their labels

class Subject:
    """Runs a policy that has the object `parent` with as few keys as it can have."""

    def __init__(self, rig, tls, upstream):
        self.rig, self.tls, self.upstream = rig, tls, upstream
        self.port, self.other_port = free_port(), free_port()
        self.socket = rig.folder / "control"
        self.public_key = rig.keygen("key")
        self.parent, self.context, self.proxy = "", {}, None
        self.server_url = upstream.url

    def policy(self, keys):
        """With `keys` in the parent."""
        plain, other = f"127.0.0.1:{self.port}", f"127.0.0.1:{self.other_port}"
        server = {"url": self.server_url, **keys}
        places = {
            "": keys,
            "UDP or TCP listener": {"listen": [plain, {"url": other, **keys}]},
            "TLS listener": {"listen": [
                plain, {"url": f"tls://{other}", **self.tls.certificate.files, **keys}]},
            "QRP listener": {"listen": [
                plain, {"url": f"qrp://{other}", "key_file": "key", **keys}]},
            "group": {"upstreams": {"default": {"servers": self.server_url, **keys}}},
            "TCP or UDP server": {"upstreams": {"default": server}},
            "TLS server": {"upstreams": {"default": {**self.tls.trust, **server}}},
            "QRP server": {"upstreams": {"default": server}},
            "rule": {"rules": {"action": "forward", **keys}},
            "rule's match": {"rules": {"action": "forward", "match": keys}},
            # Switched off, it needs no privilege, and a reload still compares its keys.
            "intercept": {"intercept": {"mode": "off", "interfaces": "eth9", **keys}},
            "rate_limit": {"rate_limit": {"queries_per_second": 1, **keys}},
        }
        section = {self.parent: {**self.context.get(self.parent, {}), **keys}}
        return {"listen": plain, "upstreams": {"default": self.upstream.url},
                "control": str(self.socket), **self.context, **places.get(self.parent, section)}

    def start(self, parent, prefix=(), **context):
        self.parent, self.context = parent, context
        if parent == "TLS server":
            self.server_url = self.tls.upstream().url
        elif parent == "QRP server":
            sock = self.rig.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            sock.bind(("127.0.0.1", free_port()))
            server = qrp.Server(sock)
            self.rig.callback(server.stop)
            self.server_url = server.url
        self.path = self.rig.write_policy(self.policy({}))
        self.proxy = self.rig.launch("-c", self.path, port=self.port, prefix=prefix)

    def json_of(self, *arguments):
        result = self.rig.command(*arguments, "--json")
        assert result.returncode == 0, result.stdout + result.stderr
        return json.loads(result.stdout)

    def reload(self, **keys):
        """Returns whether the proxy asks for a restart."""
        self.path.write_text(json.dumps(self.policy(keys)))
        return bool(self.json_of("ctl", "reload", "--socket", self.socket)["restart_needed"])

    def status(self):
        return self.json_of("ctl", "status", "--socket", self.socket)

    def counter(self, name):
        return self.status()["counters"][name]

    def explain(self, *words):
        return self.json_of("explain", "-c", self.path, *words)

    def keeps_its_server(self, **keys):
        """A reload keeps a server, and so its count of answers, if no option has changed."""
        assert self.proxy.ask(query(f"1.n{next(SERIALS)}.net", "TXT")).rcode() == 0
        wait_until(lambda: self.status()["upstreams"][0]["answers"], "the count")
        self.reload(**keys)
        return bool(self.status()["upstreams"][0]["answers"])


@pytest.fixture
def subject(rig, open_folder, tls, upstream):
    return Subject(rig, tls, upstream)


def another_value(label):
    """For a key that takes words, a number or a boolean: one that is not its default."""
    values = []
    for form in forms_of(KEYS[label]):
        values += form.get("enum", [True, False] if form.get("type") == "boolean" else [])
        values += [form["minimum"], form["minimum"] + 1] if "minimum" in form else []
    return [value for value in values if value != DEFAULTS.get(label)][-1]


# Restart marks

def changes_for(subject):
    """By label, the keys that change the policy where another_value() cannot."""
    folder, address = subject.rig.folder, f"127.0.0.1:{free_port()}"
    (folder / "names").write_text("a.example")
    (folder / "anchor").write_text(f"example. DS 1 13 2 {'ab' * 32}")
    subject.rig.keygen("second")
    files = {name: shutil.copy(path, folder / name)
             for name, path in subject.tls.certificate.files.items()}
    values = {
        "$schema": "a", "listen": address, "allow": "127.0.0.1", "user": "nobody",
        "upstreams": {"default": address}, "bootstrap": address, "rules": {"action": "drop"},
        "control": "elsewhere", "metrics": address, "log.target": "./log",
        "intercept.interfaces": "eth8", "intercept.exempt": "192.0.2.1",
        "special_use.disable": "test", "rebinding.except": "example",
        "rate_limit.exempt": "192.0.2.1", "dnssec.trust_anchors": "anchor",
        "dnssec.state_file": "state", "dnssec.aggressive_except": "example",
        "dnssec.aggressive_ignores_cd": "example", "dnssec.dns64_prefixes": "2001:db8:64::/96",
        "UDP or TCP listener.url": address, "TLS listener.url": f"tls://{address}",
        **{f"TLS listener.{name}": str(path) for name, path in files.items()},
        "QRP listener.url": f"qrp://{address}", "QRP listener.key_file": "second",
        "QRP listener.secret_file": "second", "QRP listener.client_keys": subject.public_key,
        "group.servers": address, "TCP or UDP server.url": address,
        "TLS server.url": f"tls://{address}", "TLS server.name": "a.example",
        "TLS server.ca_file": Certificate(folder, is_ca=True).cert_file,
        "TLS server.pins": subject.tls.ca.pin, "TLS server.udp_fallback": False,
        "QRP server.url": f"qrp://{address}", "QRP server.public_key": subject.public_key,
        "QRP server.discover": "example", "QRP server.name": "ns.example",
        "QRP server.key_file": "second",
        "rule.name": "a", "rule.match": {"type": "A"}, "rule.upstream": "default",
        "rule.records": "A 192.0.2.1", "rule's match.name": "a.example",
        "rule's match.suffix": "example", "rule's match.list": "names",
        "rule's match.client": "127.0.0.1", "rule's match.server": "127.0.0.1",
        "rule's match.interface": "lo"}
    beside = {"QRP server.name": {"discover": "example"}, "rule.records": {"action": "answer"},
              "QRP server.key_file": {"public_key": subject.public_key}}
    return {label: {label.rpartition(".")[2]: value, **beside.get(label, {})}
            for label, value in values.items()}


def members_of(parent):
    """The label and name of each of its keys that is not an object of further keys."""
    return [(label, label.rpartition(".")[2]) for label in KEYS
            if label.rpartition(".")[0] == parent and label not in PARENTS]


@pytest.mark.parametrize("parent", sorted(PARENTS), ids=lambda parent: parent or "top level")
def test_a_change_needs_a_restart_just_where_that_is_stated(subject, parent):
    subject.start(parent)
    changes = changes_for(subject)
    for label, name in members_of(parent):
        change = changes.get(label) or {name: another_value(label)}
        assert subject.reload(**change) == KEYS[label]["x-restart"], label
        assert not subject.reload(), label


# Defaults that a reload shows: it compares the stated value with the one in force.

SERVER_OPTIONS = [label for label in DEFAULTS if " server." in label]
FIXED = [label for label in DEFAULTS
         if KEYS[label]["x-restart"] and label not in ("listen", "intercept.mode")]


@pytest.mark.parametrize("label", FIXED)
def test_stating_the_default_needs_no_restart(subject, label):
    parent, _, name = label.rpartition(".")
    subject.start(parent)
    assert not subject.reload(**{name: DEFAULTS[label]})
    assert subject.reload(**{name: another_value(label)})


@pytest.mark.parametrize("label", SERVER_OPTIONS)
def test_stating_the_default_keeps_the_server(subject, label):
    parent, _, name = label.rpartition(".")
    subject.start(parent)
    assert subject.keeps_its_server(**{name: DEFAULTS[label]})
    if "const" not in KEYS[label]:
        assert not subject.keeps_its_server(**{name: another_value(label)})


# Defaults that behaviour shows. Each function finds the value in force by using the proxy.

Probe = collections.namedtuple("Probe", "find other context")
PROBES = {}


def probe(label, other=None, **context):
    """`other` is a value to reload to, and `context` holds further top-level keys."""
    def register(find):
        PROBES[label] = Probe(find, another_value(label) if other is None else other, context)
        return find
    return register


def answering(section, ttl, rdtype, data, rcode=0):
    def handle(asked):
        response = asked.response(address=None, rcode=rcode)
        owner = "example." if rdtype == "SOA" else asked.message.question[0].name
        getattr(response, section).append(dns.rrset.from_text(owner, ttl, "IN", rdtype, data))
        asked.send(response)
    return handle


def ask_until(subject, condition):
    """Returns the first reply for which it is true."""
    return wait_until(lambda: condition(reply := subject.proxy.ask()) and [reply], timeout=30)[0]


@probe("cache.size_mb", 4, flood={"max_in_flight": 0})
def cache_size(subject):
    filler = dns.rdata.GenericRdata(1, 65280, bytes(8000))

    def handle(asked):
        response = asked.response(address=None)
        response.answer = [dns.rrset.from_rdata(asked.message.question[0].name, 600, filler)]
        asked.send(response)
    subject.upstream.handler = handle
    client, evictions = subject.proxy.tcp(), 0
    # Until each part of the cache is full, and so a new answer nearly always displaces one.
    for _ in range(100):
        client.send(*(query(f"n{next(SERIALS)}.example", 65280) for _ in range(100)))
        assert all(client.receive_wire() for _ in range(100))
        counters = subject.status()["counters"]
        if counters["cache_evictions"] - evictions >= 95:
            break
        evictions = counters["cache_evictions"]
    return math.ceil(counters["cache_bytes"] / 2**20)


@probe("cache.serve_stale")
def serves_stale(subject):
    subject.upstream.handler = answering("answer", 1, "A", "192.0.2.1")
    assert subject.proxy.ask().answer
    subject.upstream.handler = lambda asked: asked.answer(rcode=dns.rcode.SERVFAIL)
    reply = ask_until(subject, lambda reply: not reply.answer or subject.counter("cache_stale"))
    return bool(reply.answer)


@probe("cache.prefetch")
def prefetches(subject):
    subject.upstream.handler = answering("answer", 2, "A", "192.0.2.1")
    # Several lifetimes, in case a busy machine misses the end of one.
    ask_until(subject, lambda _: len(subject.upstream.queries) > 3)
    return subject.counter("cache_prefetches") > 0


@probe("dnssec.validate")
def validates(subject):
    return subject.proxy.ask().rcode() == dns.rcode.SERVFAIL  # the upstream strips signatures


@probe("dnssec.trust_anchors", "example.ds", dnssec={"validate": True})
def anchors(subject):
    found = {(entry["zone"], entry["key_tag"]) for entry in subject.status()["anchors"]}
    return "builtin" if (".", 20326) in found else "example.ds" if len(found) == 1 else found


@probe("dnssec.max_negative_ttl", 600)
def negative_ttl(subject):
    subject.upstream.handler = answering("authority", 600000, "SOA", "a. b. 1 1 1 1 600000",
                                         dns.rcode.NXDOMAIN)
    # The second reply of each pair is from the cache, and counts down: round it up to a minute.
    replies = [subject.proxy.ask(f"n{i // 2}.example") for i in range(6)]
    return 60 * math.ceil(max(reply.authority[0].ttl for reply in replies[1::2]) / 60)


@probe("dnssec.sha1", dnssec={"validate": True})
def validates_sha1(subject):
    return bool(ask(subject.proxy, "www.sha1.example").flags & dns.flags.AD)


@probe("dnssec.telemetry", dnssec={"validate": True})
def signals_key_tags(subject):
    assert ask(subject.proxy, "www.nsec.example").flags & dns.flags.AD
    key_tag_option = 14
    return any(key_tag_option in option_codes(asked.message) for asked in subject.upstream.queries)


def synthesises(subject, zone):
    assert ask(subject.proxy, f"www.{zone}", "MX").flags & dns.flags.AD
    return is_synthesised(ask(subject.proxy, f"www.{zone}", "TXT"))


probe("dnssec.aggressive_nsec", dnssec={"validate": True})(
    lambda subject: synthesises(subject, "nsec.example"))
probe("dnssec.aggressive_nsec3", dnssec={"validate": True})(
    lambda subject: synthesises(subject, "nsec3.example"))
ON_SIGNED_ZONES = ["dnssec.sha1", "dnssec.telemetry", "dnssec.aggressive_nsec",
                   "dnssec.aggressive_nsec3"]


@probe("flood.max_in_flight", 5)
def flood_limit(subject):
    subject.upstream.handler = lambda asked: asked.answer(rcode=dns.rcode.NXDOMAIN)
    for i in range(250):
        subject.proxy.ask(f"n{i}.victim.example")
    return subject.proxy.wait_for("flood_detected")["max_in_flight"]


@probe("rebinding.block")
def blocks_rebinding(subject):
    subject.upstream.handler = answering("answer", 60, "A", "192.168.1.1")
    return not subject.proxy.ask().answer


@probe("rate_limit.slip", 5)
def slip(subject):
    client = subject.proxy.udp()
    client.send(*(query(PING, id=i) for i in range(100)))
    truncated = []
    while len(truncated) < 10:
        reply = client.receive()
        truncated += [reply.id] if reply.flags & dns.flags.TC else []
    return min(later - earlier for earlier, later in itertools.pairwise(truncated))


@probe("tcp.idle_timeout", 12.3)
def idle_timeout(subject):
    return keepalive_of(subject.proxy.ask(query(options=[keepalive_option()]), "tcp"))


def do_bit_outcome(subject, size):
    reply = subject.proxy.ask(query(PING, want_dnssec=True, payload=size))
    return ("formerr" if reply.rcode() == dns.rcode.FORMERR else
            "pass" if reply.ednsflags & dns.flags.DO else "clear")


probe("do_bit.action", "formerr")(lambda subject: do_bit_outcome(subject, 512))


@probe("do_bit.min_bufsize", 600, do_bit={"action": "formerr"}, log={"queries": "none"})
def min_bufsize(subject):
    return next(size for size in range(512, 4097) if do_bit_outcome(subject, size) != "formerr")


probe("edns.max_udp_size", 4000)(lambda subject: subject.proxy.ask(query(payload=4096)).payload)


@probe("edns.client_id")
def client_id(subject):
    subject.proxy.ask(query(options=[dns.edns.GenericOption(65001, bytes(6))]))
    return "pass" if 65001 in option_codes(subject.upstream.queries[0].message) else "remove"


@probe("edns.client_subnet")
def client_subnet(subject):
    subject.proxy.ask(query(options=[dns.edns.ECSOption("192.0.2.0", 24)]))
    return "pass" if dns.edns.ECS in option_codes(subject.upstream.queries[0].message) else "remove"


def logged_after_a_blocked_query(subject):
    assert subject.proxy.ask("a.test").rcode() == dns.rcode.NXDOMAIN and subject.proxy.ask().answer
    subject.proxy.stop()
    subject.rig.proxies.clear()
    return subject.proxy.events()


@probe("log.level")
def log_level(subject):
    levels = {entry["level"] for entry in logged_after_a_blocked_query(subject)}
    return max(levels, key=KEYS["log.level"]["enum"].index)


@probe("log.queries")
def log_queries(subject):
    events = {entry["event"] for entry in logged_after_a_blocked_query(subject)}
    return "all" if "query" in events else "policy" if "policy" in events else "none"


@probe("log.target", "./file.log")
def log_target(subject):
    if "policy" in {entry["event"] for entry in logged_after_a_blocked_query(subject)}:
        return "stderr"
    return "a.test" in (subject.rig.folder / "file.log").read_text() and "./file.log"


@probe("rule.upstream", "second",
       upstreams={"default": "127.0.0.1:5398", "second": "127.0.0.1:5399"})
def rule_upstream(subject):
    return subject.explain("a.example")["upstream"]


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    zones = [Zone(folder, f"{name}.example", "www A 192.0.2.1").sign(algorithm, denial)
             for name, algorithm, denial in
             [("nsec", 15, "nsec"), ("nsec3", 15, "nsec3"), ("sha1", 5, "nsec")]]
    with Tree(folder, zones) as made:
        yield made


@pytest.mark.parametrize("when", ["by default", "after a reload"])
@pytest.mark.parametrize("label", PROBES)
def test_value_in_force(request, subject, label, when):
    """The reload shows that a key without the restart mark does take effect."""
    find, other, context = PROBES[label]
    parent, _, name = label.rpartition(".")
    (subject.rig.folder / "example.ds").write_text(f"example. DS 1 13 2 {'ab' * 32}")
    if label in ON_SIGNED_ZONES:
        tree = request.getfixturevalue("tree")
        subject.upstream.handler = relay(tree.authority)
        context = {"dnssec": {**context["dnssec"], "trust_anchors": tree.anchor}}
    subject.start(parent, **context)
    if when == "by default":
        assert find(subject) == DEFAULTS[label]
    else:
        assert other != DEFAULTS[label] and not subject.reload(**{name: other})
        assert find(subject) == other


# Defaults that need a test of their own

def test_default_listeners(rig):
    """An upstream is refused if it is a listener, so this binds no fixed port."""
    def is_listener(address):
        result = rig.command("check", "-c", rig.write_policy({}), "--upstream", address)
        return "the proxy's own listener" in result.stderr
    assert all(map(is_listener, DEFAULTS["listen"]))
    assert not any(map(is_listener, ["127.0.0.2:5300", "127.0.0.1:53", "[::1]:53"]))


def test_default_intercept_mode(rig):
    def rules(**keys):
        policy = {"intercept": {"interfaces": "eth9", "backend": "nftables", **keys}}
        return rig.command("firewall", "print", *UPSTREAM, "-c", rig.write_policy(policy)).stdout
    assert [mode for mode in KEYS["intercept.mode"]["enum"] if rules(mode=mode) == rules()] == [
        DEFAULTS["intercept.mode"]]


def test_default_choice_of_server(rig):
    """Only in order may a server in the clear stand before a TLS one."""
    def status(**keys):
        group = {"servers": ["192.0.2.1", "tls://192.0.2.2"], **keys}
        return rig.command("check", "-c", rig.write_policy({"upstreams": {"default": group}})
                           ).returncode
    assert [word for word in KEYS["group.select"]["enum"] if status(select=word) == status()] == [
        DEFAULTS["group.select"]]


def test_default_timeout_is_waited_out(subject):
    """That it is no longer, only the client's deadline shows."""
    subject.upstream.handler = hold
    subject.start("")
    start = time.monotonic()
    assert subject.proxy.ask().rcode() == dns.rcode.SERVFAIL
    assert time.monotonic() - start > DEFAULTS["timeout"] - 0.1


def test_every_default_is_tested_or_known_not_to_be():
    on_their_own = ["listen", "intercept.mode", "group.select", "timeout"]
    # These would take minutes of waiting, a proof that there is no limit, or exact timing.
    not_shown = ["log.stats_interval", "tcp.max_queries", "tcp.max_duration", "hedge.percent"]
    assert sorted([*FIXED, *SERVER_OPTIONS, *PROBES, *on_their_own, *not_shown]) == sorted(DEFAULTS)


# Defaults that are stated in words

def test_default_clients(rig):
    stated = list(map(ipaddress.ip_network, re.findall(r"`([0-9a-f.:/]+)`",
                                                       stated_default("allow"))))
    path = rig.write_policy({"upstreams": {"default": "192.0.2.1"}})
    edges = [address for network in stated
             for address in (network[0] - 1, network[0], network[-1], network[-1] + 1)]
    assert edges
    for address in *edges, ipaddress.ip_address("100.64.0.1"):
        result = rig.command("explain", "--json", "-c", path, "--client", address, "a.example")
        assert (json.loads(result.stdout)["rule"] != "allow") == any(
            address in network for network in stated), address


def test_client_keys_turn_on_require_encryption(subject):
    assert stated_default("QRP listener.require_encryption") == \
        "`false`, but `true` with `client_keys`."
    keys = {"url": f"qrp://127.0.0.1:{subject.other_port}", "key_file": "key",
            "client_keys": subject.public_key}
    subject.start("", listen=keys)
    assert not subject.reload(listen={**keys, "require_encryption": True})


def test_default_burst(subject):
    assert stated_default("rate_limit.burst") == "the value of `queries_per_second`."
    subject.start("", rate_limit={"queries_per_second": 3, "slip": 1})
    client = subject.proxy.udp()
    subject.proxy.freeze()  # so that the queries arrive at once
    client.send(*(query(PING) for _ in range(10)))
    subject.proxy.process.send_signal(signal.SIGCONT)
    assert sum(bool(client.receive().answer) for _ in range(10)) == 3


def test_default_connection_limits(subject):
    assert stated_default("tcp.max_connections").startswith("half of the limit on file descriptors")
    assert stated_default("tcp.max_connections_per_client").startswith("a quarter of")
    subject.start("", prefix=["prlimit", "--nofile=160:160"])
    assert subject.proxy.wait_for("ready")["max_connections"] == 160 // 2
    assert all(subject.proxy.tcp().ask(query(PING)).answer for _ in range(160 // 2 // 4))
    assert subject.proxy.tcp().gets_closed()


def test_default_rule_name(subject):
    subject.start("rule")
    assert stated_default("rule.name").startswith(f"`{subject.explain('a.example')['rule']}`")
