"""Seeds of DNS messages, from the generator of the tests of rewriting."""
import random

import dns.message
import dns.rrset
import dns.update

from harness import random_messages
from harness.client import query
from harness.dnssec_tree import rrset
from steps import AHEAD, EDNS, EXCHANGE, QUERY, RESPONSE, TCP, WAIT, joined, step


def response(asked, *answer, authority=(), rcode=0):
    made = dns.message.make_response(asked, recursion_available=True)
    made.answer, made.authority = list(answer), list(authority)
    made.set_rcode(rcode)
    return made


def soa(serial):
    return rrset("example", "SOA", f"ns.example. admin.example. {serial} 1 1 1 60")


ADDRESS = rrset("www.example", "A", "192.0.2.1", ttl=60)


def transfers():
    whole, increments = query("example", "AXFR"), query("example", "IXFR")
    increments.authority = [soa(1)]
    for asked, parts in ((whole, [[soa(2), ADDRESS], [soa(2)]]),
                         (increments, [[soa(2), soa(1)], [soa(2), ADDRESS], [soa(2)]])):
        yield [step(QUERY, TCP, asked), *(step(RESPONSE, 0, response(asked, *p)) for p in parts)]


def odd_pointers():
    """Names that are read from bytes which the proxy changes or removes."""
    start = b"\0\0\x81\x80\0\1\0\1\0\0\0%c\1m\7example\0\0\x0f\0\1"
    record = b"\xc0\x0c\0%c\0\1\0\0\1\0\0\4%b"
    into_ttl = start % 0 + record % (15, b"\0\1\xc0\x24")
    yield [step(EXCHANGE, 0, into_ttl), step(WAIT, 11), step(EXCHANGE, 0, into_ttl)]
    yield [step(EXCHANGE, 0, start % 2 + record % (1, b"abc\1") + b"\0\0\x29\4\xd0" + bytes(6)
                + b"\xc0\x2a" + record[2:] % (1, b"abcd"))]


def exchanges():
    yield from odd_pointers()
    chance = random.Random(1)
    for number in range(40):
        asked = random_messages.random_query(chance, f"n{number}.example.")
        wire = random_messages.Response(chance, asked, most=6).wire
        yield [step(QUERY, number % 4, asked), step(EXCHANGE, chance.randrange(128), wire)]
    yield from transfers()
    update = dns.update.UpdateMessage("example")
    update.add("new", 60, "A", "192.0.2.7")
    yield [step(QUERY, 0, update), step(RESPONSE, 0, b"\0\0\xa8" + bytes(9))]
    for name, answer, rcode in [
            ("www", [ADDRESS], 0), ("none", [], 3), ("none", [], 2), ("a", [], 0), ("c", [], 0),
            ("x.ads", [], 0), ("lan", [rrset("lan.example", "A", "10.0.0.1")], 0),
            ("hidden", [rrset("hidden.example", "CNAME", "x.ads.example.")], 0),
            ("www.d", [rrset("d.example", "DNAME", "example."),
                       rrset("www.d.example", "CNAME", "www.example."), ADDRESS], 0)]:
        asked = query(f"{name}.example")
        again = step(QUERY, 0, asked)
        yield [step(EXCHANGE, EDNS, response(asked, *answer, authority=[soa(1)], rcode=rcode)),
               again, step(WAIT, 38), again, step(WAIT, 30), step(QUERY, AHEAD, asked),
               step(WAIT, 15), step(RESPONSE, 0, response(query(), ADDRESS))]
    yield [step(EXCHANGE, AHEAD, response(query(f"r{i}.example"), rcode=3)) for i in range(8)]
    yield [step(QUERY, 0, query(name, rdtype)) for name, rdtype in [
        ("x.onion", "A"), ("localhost", "AAAA"), ("10.in-addr.arpa", "SOA")]]


def aliases():
    """Chains that the rules cut and continue, and service bindings that they filter."""
    targets = ["w.ok.example", "w.corp.example", "xx.ads.example", "a.b.example", "x.localhost"]
    rest = [step(RESPONSE, 0, response(query(name), rrset(name, "CNAME", following + ".")))
            for name, following in zip(targets, targets[1:])]
    rest.append(step(RESPONSE, 0, response(query(), rrset("www.example", "A", "192.0.2.1",
                                                          "192.0.2.2", "192.0.2.3"))))
    for target in targets:
        for name, kind, record in [
                ("n.example", "A", ("n.example", "CNAME", f"{target}.")),
                ("w.d.example", "A", ("d.example", "DNAME", target.split(".", 1)[1] + ".")),
                ("n.example", "HTTPS", ("n.example", "HTTPS", f"0 {target}.")),
                ("n.example", "HTTPS", ("n.example", "HTTPS", f"1 {target}. ipv4hint=192.0.2.1",
                                        "2 . mandatory=ipv6hint ipv6hint=2001:db8::1"))]:
            first = step(EXCHANGE, EDNS, response(query(name, kind), rrset(*record)))
            yield [first, *rest, first]


def for_message():
    yield from (joined(*steps) for steps in (*exchanges(), *aliases()))
    signal = rrset("example", "TYPE65280", r"\# 8 151800c9026e7300")
    yield step(RESPONSE, 0, response(query("example", "DS"), signal))


def for_resolver():
    for number, steps in enumerate(exchanges()):
        yield joined(*steps, variant=min(number // 14, 2))
    yield from (joined(*steps, variant=3) for steps in aliases())
