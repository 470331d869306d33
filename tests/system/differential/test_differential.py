"""dnsweir and Unbound, behind the same odd upstream, give their clients the same answers."""
import collections
import dataclasses
import os
import pathlib
import random
import re
import socket
import time

import dns.rdatatype
import pytest

from harness.dnssec_tree import unbound
from harness.signing import Key, Zone, serving

from . import accepted, comparison, wire
from .clients import STYLES, Glibc, Stub, Style
from .generator import Case
from .habits import OddResolver, habits_of, mix_case

FIRST = int(os.environ.get("DNSWEIR_TEST_FIRST_CASE", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("DNSWEIR_TEST_CASES", 30)))
# Each has shown a fault that the first seeds miss.
RARE_SEEDS = [] if "DNSWEIR_TEST_CASES" in os.environ else [[60, 96, 1085, 2841]]
BATCH = 100  # cases for each start of the programs
PEERS = {"dnsweir": "Unbound", "validating dnsweir": "validating Unbound"}


@dataclasses.dataclass
class Finding:
    case: Case
    difference: comparison.Difference
    step: str
    server: str
    ours: object  # a reply, or getaddrinfo's result
    other: str
    theirs: object
    upstream: wire.Message
    truth: wire.Message  # what the zones say, without the upstream's habits
    seconds: int  # since the case began
    style: Style = None
    signed: wire.Message = None  # the truth with its signatures and proofs

    @property
    def habits(self):
        return habits_of(self.case.seed)

    @property
    def kind(self):
        return f"{self.difference.aspect}: {self.server} against {self.other}"

    def __str__(self):
        _, ours, theirs, _ = self.difference
        return (f"seed {self.case.seed}, {self.step}, {self.kind}\n"
                f"{ours!s:.200} against {theirs!s:.200}\n"
                f"habits {self.habits}, denials {self.case.denials}\n"
                f"upstream: {self.upstream}\n{self.server}: {self.ours}\n"
                f"{self.other}: {self.theirs}\n")


class Trial:
    """One case, put to all four servers."""

    def __init__(self, case, stubs, glibc, resolver):
        self.case, self.stubs, self.glibc, self.resolver = case, stubs, glibc, resolver
        self.dice = random.Random(f"clients {case.seed}")
        self.began = time.monotonic()

    def findings(self):
        self.resolver.forget()
        parts = [self.ask(*question) for question in self.case.questions]
        hosts = [self.look_up(name) for name in self.case.hosts]
        for part in hosts + parts if self.dice.random() < 0.3 else parts + hosts:
            yield from part

    def seconds(self):
        return int(time.monotonic() - self.began) + 1

    def ask(self, text, type_text):
        """The first style meets a cold cache, and comes again at the end."""
        rdtype = dns.rdatatype.from_text(type_text)
        styles = self.dice.sample(STYLES, len(STYLES))
        truths = [self.resolver.truth(wire.name_from(text), rdtype, do) for do in (False, True)]
        for turn, style in enumerate(styles + styles[:1]):
            name = wire.name_from(text)
            if self.dice.random() < 0.3:
                name = mix_case(name, self.dice)
            replies = {server: stub.ask(name, rdtype, style) for server, stub in self.stubs.items()}
            if turn == 0:
                cold = {f"cold {server}": replies[server] for server in PEERS}
            elif style is styles[0]:
                replies.update(cold)
            upstream = self.resolver.reply(name, rdtype, style.do)
            replies["the standards"] = None
            for server, other, found in self.compare(replies, name, style):
                for difference in found:
                    yield Finding(self.case, difference, f"query {turn + 1}, {style.title}", server,
                                  replies[server], other, replies[other], upstream,
                                  truths[style.do], self.seconds(), style,
                                  truths[True])

    def compare(self, replies, name, style):
        for server, peer in PEERS.items():
            ours, theirs = replies[server], replies[peer]
            yield server, "the standards", comparison.faults(ours, name, style, self.resolver.ttls)
            yield server, peer, comparison.differences(ours, theirs)
            yield server, peer, comparison.ttl_differences(ours, theirs, self.seconds())
            yield server, peer, comparison.size_differences(ours, theirs)
            if cold := replies.get(f"cold {server}"):
                yield server, f"cold {server}", comparison.differences(ours, cold)
                yield server, f"cold {server}", comparison.ttl_differences(ours, cold,
                                                                           self.seconds())
        yield "validating dnsweir", "dnsweir", comparison.differences(
            replies["validating dnsweir"], replies["dnsweir"], ignored=["AD"])

    def look_up(self, name):
        for turn in "first", "second":
            results = {server: self.glibc.look_up(stub, name)
                       for server, stub in self.stubs.items()}
            for server, peer in [*PEERS.items(), ("validating dnsweir", "dnsweir")]:
                ours, theirs = results[server], results[peer]
                if ours != theirs:
                    question = wire.name_from(name), dns.rdatatype.A, False
                    yield Finding(self.case, comparison.Difference("getaddrinfo", ours, theirs),
                                  f"{turn} lookup", server, ours, peer, theirs,
                                  self.resolver.reply(*question), self.resolver.truth(*question),
                                  self.seconds())


def serve_zones(rig, cases):
    """Returns a client of the NSD that has the cases' zones, and the trust anchor above them."""
    key = Key(rig.folder, 15)
    zones = [zone for case in cases for zone in case.zones(rig.folder, key)]
    top = Zone(rig.folder, "example", "".join(zone.delegation() for zone in zones)).sign(keys=[key])
    root = Zone(rig.folder, ".", top.delegation()).sign(keys=[key])
    port = rig.enter_context(serving(rig.folder, [root, top, *zones]))
    return rig.client(socket.SOCK_STREAM, "127.0.0.1", port), root.anchor()


def start_servers(rig, upstream, anchor):
    policy = {"upstreams": {"default": [upstream.url]}}
    ports = {
        "dnsweir": rig.start(**policy).port,
        "validating dnsweir": rig.start(dnssec={"validate": True, "trust_anchors": [anchor]},
                                        **policy).port,
        "Unbound": rig.enter_context(unbound(rig.folder, upstream.port)),
        "validating Unbound": rig.enter_context(unbound(rig.folder, upstream.port, anchor=anchor))}
    return {server: Stub(rig, server, port) for server, port in ports.items()}


@pytest.mark.parametrize("seeds",
                         [SEEDS[i:i + BATCH] for i in range(0, len(SEEDS), BATCH)] + RARE_SEEDS,
                         ids=lambda seeds: f"{seeds[0]}-{seeds[-1]}")
def test_every_difference_from_unbound_is_explained(network, rig, make_upstream, seeds):
    glibc = Glibc(rig, network.host("client"))
    cases = list(map(Case, seeds))
    authority, anchor = serve_zones(rig, cases)
    resolver = OddResolver(authority)
    stubs = start_servers(rig, make_upstream(resolver), anchor)

    explained, unexplained = collections.Counter(), collections.defaultdict(dict)
    for case in cases:
        try:
            for finding in Trial(case, stubs, glibc, resolver).findings():
                if name := accepted.rule_for(finding):
                    explained[name] += 1
                else:
                    unexplained[finding.kind].setdefault(case.seed, finding)
        except Exception as error:
            raise AssertionError(f"seed {case.seed}, habits {habits_of(case.seed)}") from error
    print(f"{sum(len(case.questions) for case in cases)} questions; explained: {dict(explained)}")
    if unexplained:
        pytest.fail("\n".join(
            f"=== {kind}, in seeds {list(found)}\n{min(map(str, found.values()), key=len)}"
            for kind, found in sorted(unexplained.items())), pytrace=False)


def test_accepted_differences_are_those_in_the_manual():
    text = (pathlib.Path(__file__).parents[3] / "docs/standards.md").read_text()
    section = text.split("\n## Differences from Unbound\n")[1].split("\n## ")[0]
    assert re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE) == list(accepted.RULES)
