"""Seeds for the validator: the zones and questions of test_dnssec_tree.py, as NSD answers them."""
import functools
import tempfile

import dns.name
import dns.rdatatype
import dns.rrset

from dnssec.test_dnssec_tree import QUESTIONS, SHAPES, SMALL
from harness.client import query
from harness.dnssec_tree import exchange
from harness.signing import Zone, serving
from keys import FixedKey
from steps import AHEAD, DO, EDNS, EXCHANGE, RESPONSE, TCP, WAIT, joined, step

SIGNINGS = {"a13-nsec": (13, "nsec"), "a15-nsec3": (15, "nsec3"), "a8-optout": (8, "optout")}


def make_zones(folder):
    def signed(name, records, children=(), algorithm=15, denial="nsec"):
        zone = Zone(folder, name, records + "".join(child.delegation() for child in children))
        return zone.sign(keys=[FixedKey(algorithm)], denial=denial, iterations=1, salt="ab",
                         inception=1770000000, expiration=1790000000)

    children, deeper = [Zone(folder, "plain.example", SMALL)], []
    for label, signing in SIGNINGS.items():
        below = [signed(f"signed.{label}.example", SMALL),
                 Zone(folder, f"unsigned.{label}.example", SMALL)]
        children.append(signed(f"{label}.example", SHAPES.rstrip(" "), below, *signing))
        deeper += below
    top = signed("example", "", children)
    return [signed(".", "", [top]), top, *children, *deeper]


def fetch(port, name, rdtype, is_genuine):
    """Unless it is to be genuine, each signature is the one byte that the target lets pass."""
    reply = exchange(port, query(name, rdtype, want_dnssec=True))
    reply.additional = []
    for section in reply.answer, reply.authority:
        for at, found in enumerate(section):
            if found.rdtype == dns.rdatatype.RRSIG and not is_genuine:
                section[at] = dns.rrset.from_rdata_list(
                    found.name, found.ttl, [each.replace(signature=b"\1") for each in found])
    return reply


def chain_for(ask, apexes, replies):
    """The DS and DNSKEY responses on the way to each zone that the replies draw on."""
    owners = {found.name for reply in replies for found in reply.answer + reply.authority}
    for apex in apexes:
        if any(owner.is_subdomain(apex) for owner in owners):
            yield from (step(RESPONSE, 0, ask(apex, rdtype)) for rdtype in ("DS", "DNSKEY"))


def for_validator():
    with tempfile.TemporaryDirectory() as folder:
        zones = make_zones(folder)
        apexes = [dns.name.from_text(zone.name) for zone in zones]
        with serving(folder, zones) as port:
            cached = functools.lru_cache(maxsize=None)(functools.partial(fetch, port))
            for label, (algorithm, _) in SIGNINGS.items():
                origin = dns.name.from_text(f"{label}.example")
                # Neighbours go together, so that one's proofs may answer the next.
                for first in range(0, len(QUESTIONS), 3):
                    # An ECDSA signature differs each time.
                    ask = functools.partial(cached, is_genuine=first == 0 and algorithm != 13)
                    replies = [ask(dns.name.from_text(name, origin), rdtype)
                               for name, rdtype, *_ in QUESTIONS[first:first + 3]]
                    options = TCP | EDNS | DO | (AHEAD if first % 5 == 4 else 0)
                    yield joined(*(step(EXCHANGE, options, reply) for reply in replies),
                                 step(WAIT, 5), *chain_for(ask, apexes, replies), variant=first % 2)
