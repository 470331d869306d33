"""The JSON Schema says what the parser takes, and the examples do what their comments say."""
import contextlib
import functools
import json
import re
import shutil
from pathlib import Path

import jsonschema
import pytest

RULES = Path(__file__).resolve().parents[3] / "rules"
SCHEMA = json.loads((RULES / "dnsweir.schema.json").read_text())
VALIDATOR = jsonschema.Draft7Validator(SCHEMA)
UPSTREAM = ("--upstream", "192.0.2.1")  # keeps the host's resolv.conf out of the tests


def alternatives(schema):
    """The forms that a value may take, with references followed."""
    if "$ref" in schema:
        return alternatives(SCHEMA["definitions"][schema["$ref"].split("/")[-1]])
    parts = schema.get("anyOf", schema.get("allOf"))
    return [form for part in parts for form in alternatives(part)] if parts else [schema]


def sample(schema):
    form = alternatives(schema)[0]
    if "properties" in form:
        return {key: sample(form["properties"][key]) for key in form.get("required", [])}
    return form.get("examples", form.get("enum", ["text"]))[0]


class Place:
    """One form of one value in a policy. `wrap` builds the least policy around such a value."""

    def __init__(self, form, path, wrap):
        self.form, self.path, self.wrap = form, path, wrap

    def member(self, key, schema):
        others = sample(self.form) if "properties" in self.form else {}
        needs = self.form.get("dependencies", {}).get(key, {}).get("properties", {})
        others.update({other: value["const"] for other, value in needs.items()})
        return walk(schema, f"{self.path}.{key}".lstrip("."),
                    lambda value: self.wrap({**others, key: value}))


def walk(schema, path="", wrap=lambda value: value):
    forms = alternatives(schema)
    for form in forms:
        place = Place(form, path, wrap)
        yield place
        for key, member in form.get("properties", {}).items():
            yield from place.member(key, member)
        if form.get("additionalProperties"):
            yield from place.member("any", form["additionalProperties"])
        if form.get("type") == "array":
            # Each item may also stand alone, and is tested there.
            assert all(item in forms for item in alternatives(form["items"])), path


def places_where(wanted):
    places = [place for place in walk(SCHEMA) if wanted(place.form)]
    assert places
    return places


def merged(a, b):
    """Raises ValueError if the two disagree anywhere."""
    if isinstance(a, dict) and isinstance(b, dict) and (
            ("servers" in a) == ("servers" in b) and ("url" in a) == ("url" in b)):
        return {**a, **b, **{key: merged(a[key], b[key]) for key in a.keys() & b.keys()}}
    if a != b:
        raise ValueError
    return a


def share(policies, policy):
    """Adds it to the first of `policies` that has room, and returns that one's index."""
    for index, other in enumerate(policies):
        with contextlib.suppress(ValueError):
            policies[index] = merged(other, policy)
            return index
    policies.append(policy)
    return len(policies) - 1


@pytest.fixture
def mistakes(rig):
    """Puts value_for(form) in each place. Yields the place, and what `dnsweir check` says of it
    or of its member `key`. Places share policies, since a run under sanitizers is slow."""
    def check(places, value_for, key=None):
        policies = []
        indexes = [share(policies, place.wrap(value_for(place.form))) for place in places]
        results = [rig.command("check", *UPSTREAM, "-c", rig.write_policy(policy))
                   for policy in policies]
        for place, index in zip(places, indexes):
            result = results[index]
            assert all(":1: " in line for line in result.stderr.splitlines()), result.stderr
            path = re.escape(".".join(filter(None, [place.path, key])))
            yield place, "\n".join(re.findall(rf":1: {path}: (.*)", result.stderr))
    return check


def allowed(message):
    return sorted(message.partition("; allowed: ")[2].split(", "))


def test_schema_is_valid():
    jsonschema.Draft7Validator.check_schema(SCHEMA)


def test_keys_are_the_parsers(mistakes):
    places = places_where(lambda form: "properties" in form)
    for place, message in mistakes(places, lambda form: {**sample(form), "zzz": 1}, "zzz"):
        assert allowed(message) == sorted(place.form["properties"]), place.path
        assert place.form["additionalProperties"] is False, place.path


def test_required_keys_are_the_parsers(mistakes):
    def without(form, index):
        words = {key: sample(member) for key, member in form["properties"].items()
                 if "enum" in member}
        whole = {**words, **sample(form)}
        return {key: whole[key] for key in whole if key != form["required"][index]}

    for index in range(3):
        for place in places_where(lambda form: len(form.get("required", [])) > index):
            [(_, message)] = mistakes([place], lambda form: without(form, index))
            missing = re.findall(r'missing key "(\w+)"', message)
            assert missing == [place.form["required"][index]], place.path


def test_words_are_the_parsers(mistakes):
    for place, message in mistakes(places_where(lambda form: "enum" in form), lambda _: "zzz"):
        assert allowed(message) == sorted(place.form["enum"]), place.path


def test_constants_are_taken(mistakes):
    places = places_where(lambda form: "const" in form or form.get("type") == "boolean")
    for place, message in mistakes(places, lambda form: form.get("const", False)):
        assert message == "", place.path


@pytest.mark.parametrize("end, outwards", [("minimum", -1), ("maximum", 1)])
def test_ranges_are_the_parsers(mistakes, end, outwards):
    steps = {"integer": 1, "number": 0.001}
    places = places_where(lambda form: form.get("type") in ("integer", "number"))
    for place, message in mistakes(places, lambda form: form[end]):
        assert message == "", place.path
    for place, message in mistakes(places, lambda form: form[end] + outwards * steps[form["type"]]):
        assert "bad value" in message, place.path
        assert ("seconds" in message) == (place.form["type"] == "number"), place.path


def test_list_sizes_are_the_parsers(mistakes):
    for place, message in mistakes(places_where(lambda form: "items" in form), lambda _: []):
        assert "the list is empty" in message if "minItems" in place.form else not message, (
            place.path)
    for place, message in mistakes(places_where(lambda form: "maxItems" in form),
                                   lambda form: [sample(form["items"])] * (form["maxItems"] + 1)):
        assert re.search(rf"at most {place.form['maxItems']}\b", message), place.path


EXAMPLES = {
    "home": [
        ("www.example.com", {"action": "forward", "upstream": "default"}),
        ("printer.home.arpa", {"records": ["printer.home.arpa. 60 IN A 192.168.1.9"]}),
        ("printer.home.arpa --interface br-guest", {"action": "nxdomain", "rule": "guests"}),
        ("9.1.168.192.in-addr.arpa PTR", {"action": "answer"}),
        ("nas.home.arpa", {"rule": "special-use", "upstream": None}),
        ("a.ads.example.net", {"action": "nxdomain", "rule": "ads"}),
        ("shop.ads.example.net", {"action": "forward", "rule": "wanted"}),
        ("pixel.example.com", {"rule": "ads"}),
        ("a.pixel.example.com", {"rule": None}),
        ("status.tracker.example.org", {"rule": None}),
    ],
    "office": [
        ("pc.corp.example.com --client 10.1.2.3", {"upstream": "directory"}),
        ("pc.corp.local --client 10.9.0.3", {"action": "refuse", "rule": "visitors"}),
        ("www.example.com --client 10.9.0.3", {"upstream": "default"}),
        ("www.example.com --client 10.2.0.1", {"action": "refuse", "rule": "allow"}),
        ("corp.example.com DS", {"upstream": "default"}),
        ("3.2.1.10.in-addr.arpa PTR", {"upstream": "directory"}),
        ("3.2.2.10.in-addr.arpa PTR", {"rule": "special-use"}),
        ("pc.local", {"rule": "special-use"}),
        ("example.com AXFR --tcp", {"action": "refuse"}),
    ],
    "tor-namecoin": [
        ("a.onion", {"servers": ["udp://127.0.0.1:9053"]}),
        ("a.bit", {"upstream": "namecoin"}),
        ("a.i2p", {"action": "nxdomain", "rule": "special-use"}),
    ],
    "qrp-gateway": [("example.com", {"servers": ["qrp://203.0.113.7:5400"]})],
    "qrp-server": [
        ("example.com --client 198.51.100.9", {"servers": ["tcp://127.0.0.1:53"]}),
        ("example.com --client 192.168.1.9", {"rule": "allow"}),
    ],
}


@pytest.mark.parametrize("path", sorted(RULES.glob("examples/*.json")), ids=lambda path: path.stem)
def test_example(rig, path):
    text = path.read_text()
    policy = json.loads(re.sub(r"(?m)^\s*//.*", "", text))
    VALIDATOR.validate(policy)
    assert (path.parent / policy["$schema"]).samefile(RULES / "dnsweir.schema.json")

    for file in (path, *path.parent.glob("*.txt")):
        shutil.copy(file, rig.folder)
    for key_file in re.findall(r'"key_file": "(.*?)"', text):
        assert rig.command("qrp", "keygen", key_file).returncode == 0
    result = rig.command("check", "-c", path.name)
    assert (result.returncode, result.stderr) == (0, "")

    explain = functools.partial(rig.command, "explain", "--json", "-c", path.name)
    for words, expected in EXAMPLES[path.stem]:
        assert expected.items() <= json.loads(explain(*words.split()).stdout).items(), words


@pytest.mark.parametrize("policy", [
    {"rules": {"action": "answer"}},
    {"rules": {"action": "drop", "upstream": "default"}},
    {"rules": {"action": "drop", "records": "A 192.0.2.1"}},
    {"rules": {"action": "drop", "name": "allow"}},
    {"listen": {"url": "udp://127.0.0.1:5300", "max_transfer_mb": 1}},
    {"upstreams": {"a": {"url": "tcp://192.0.2.2", "mtu": 1280}}},
    {"upstreams": {"a": {"url": "qrp://192.0.2.2", "udp_fallback": True}}},
], ids=str)
def test_both_refuse_keys_that_do_not_go_together(rig, policy):
    assert not VALIDATOR.is_valid(policy)
    assert rig.command("check", *UPSTREAM, "-c", rig.write_policy(policy)).returncode == 1
