"""Finds what a client could tell apart in two replies, and what is wrong with one by itself."""
import collections
import functools
import itertools

import dns.flags
from dns.flags import AD, TC
from dns.rdatatype import NSEC, NSEC3, RRSIG, SOA

from . import wire
from .generator import seed_of

LONGEST_TTL = 7 * 86400  # RFC 8767, 4

# `ours` and `theirs` are the two values of the aspect. A TTL's `rrset` says whose it is.
Difference = collections.namedtuple("Difference", "aspect ours theirs rrset", defaults=[None])


def contents(records):
    return sorted({record.content for record in records})


def order_of(records):
    """The RRsets as they follow each other. The order within one is free."""
    return [rrset for rrset, _ in itertools.groupby(
        record.rrset for record in records if record.type != RRSIG)]


@functools.lru_cache(maxsize=8)
def ttls_of(reply):
    """Those of the answer and of a denial's SOA, but not of the zone that all cases share."""
    ttls = collections.defaultdict(set)
    for record in reply.answer + [record for record in reply.authority if record.type == SOA]:
        if record.type != RRSIG and seed_of(record.owner) is not None:
            ttls[record.rrset].add(record.ttl)
    return ttls


def aspects_of(reply):
    yield "rcode", reply.rcode
    yield "answer", contents(reply.answer)
    yield "order", order_of(reply.answer)
    yield "SOA", contents(record for record in reply.authority if record.subject == SOA)
    yield "flags", (dns.flags.to_text(reply.flags & ~AD), bool(reply.opt), reply.do)
    yield "AD", bool(reply.flags & AD)
    yield "proofs", contents(record for record in reply.authority
                             if record.subject in (NSEC, NSEC3))
    yield "optional records", contents(reply.additional + [
        record for record in reply.authority if record.subject not in (SOA, NSEC, NSEC3)])
    yield "duplicates", len(reply.records) > sum(len(contents(each)) for each in reply.sections)
    yield "TC", bool(reply.first.flags & TC)


@functools.lru_cache(maxsize=8)
def view_of(reply):
    return dict(aspects_of(reply))


def differences(ours, theirs, ignored=()):
    for aspect, one in view_of(ours).items():
        if aspect not in ignored and one != (other := view_of(theirs)[aspect]):
            yield Difference(aspect, one, other)
            if aspect in ("rcode", "answer"):
                return  # the rest follows from it


def ttl_differences(ours, theirs, seconds):
    """Either cache may have held a record for up to `seconds`."""
    their_ttls = ttls_of(theirs)
    for rrset, ttls in ttls_of(ours).items():
        if rrset in their_ttls and abs(max(ttls) - min(their_ttls[rrset])) > seconds:
            yield Difference("TTL", max(ttls), min(their_ttls[rrset]), rrset)


def size_differences(ours, theirs):
    """Extended errors do not count, and nor does a reply that is smaller."""
    one, other = (reply.size - len(reply.opt.head if reply.opt else b"")
                  for reply in (ours, theirs))
    if (one > other and len(ours.records) <= len(theirs.records)
            and contents(ours.records) == contents(theirs.records)):
        yield Difference("size", one, other)


def faults(reply, name, style, sent_ttls):
    """What no behaviour of Unbound's could excuse."""
    for message in reply.first, reply:
        if message.name != name:
            yield Difference("question", message.name, name)
    if not style.tcp and reply.first.size > (limit := 1232 if style.edns else 512):
        yield Difference("buffer", reply.first.size, limit)
    if reply.compressed - wire.COMPRESSIBLE:
        yield Difference("compressed types", reply.compressed, wire.COMPRESSIBLE)
    if view_of(reply)["duplicates"]:
        yield Difference("duplicates", True, False)
    for rrset, ttls in ttls_of(reply).items():
        limit = min(LONGEST_TTL, max(sent_ttls.get(rrset, [LONGEST_TTL])))
        if len(ttls) > 1 or max(ttls) > limit:
            yield Difference("TTL bound", ttls, limit, rrset)
