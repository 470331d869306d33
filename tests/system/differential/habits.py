"""An upstream that tells the truth of an NSD, but in the manner that each case's seed chooses."""
import collections
import dataclasses
import functools
import random
import threading

from dns.flags import AA, AD, CD, QR, RA, RD
from dns.rdatatype import A, AFSDB, CNAME, DNAME, NS, NSEC, NSEC3, RP, RRSIG, SOA, SRV

from . import wire
from .generator import seed_of

TOP_BIT = 2**31
STRAY = wire.Record(wire.name_from("unrelated.example"), A, 1, 300, bytes([203, 0, 113, 99]), (),
                    b"")
# A case has at most one habit of each line.
CHOICES = [
    ["reversed", "shuffled", "signatures first"],
    ["upper case", "mixed case"],
    ["no compression", "only owners compressed", "patchy compression", "pointers to pointers",
     "SRV compressed"],
    ["AA", "AA without RA", "AD"],
    ["TTL 0", "aged TTLs", "mixed TTLs", "top bit in TTLs", "SOA above its minimum"],
    ["duplicates"],
    ["no SOA"],
    ["NS and glue"],
    ["stray answer", "stray authority", "stray additional"],
    ["bare CNAME"],
]


@functools.lru_cache(maxsize=None)
def habits_of(seed):
    if seed is None:
        return []
    dice = random.Random(f"habits {seed}")
    return [dice.choice(line) for line in CHOICES if dice.random() < 0.1 + 0.06 * len(line)]


def mix_case(name, dice):
    return tuple(bytes(dice.choice(pair) for pair in zip(label.lower(), label.upper()))
                 for label in name)


def change_records(reply, change):
    for section in reply.sections:
        section[:] = map(change, section)


def change_ttl(record, habits):
    """A record has the same TTL in every reply."""
    if "TTL 0" in habits:
        return record._replace(ttl=0)
    if "aged TTLs" in habits:
        return record._replace(ttl=record.ttl // 3)
    if "mixed TTLs" in habits and record.type != RRSIG:
        return record._replace(ttl=record.ttl // (1 + sum(record.head) % 3))
    if "top bit in TTLs" in habits:
        return record._replace(ttl=record.ttl | TOP_BIT)
    return record


def change_content(reply, habits):
    if "no SOA" in habits:
        reply.authority = [record for record in reply.authority if record.subject != SOA]
    if "SOA above its minimum" in habits:
        reply.authority = [record._replace(ttl=86400) if record.subject == SOA else record
                           for record in reply.authority]
    change_records(reply, lambda record: change_ttl(record, habits))
    for title, section in zip(("answer", "authority", "additional"), reply.sections):
        if "duplicates" in habits:
            section += section[:1] + section[-1:]
        if f"stray {title}" in habits:
            section.append(STRAY)


def change_form(reply, habits, dice):
    for section in reply.sections:
        if "reversed" in habits:
            section.reverse()
        if "shuffled" in habits:
            dice.shuffle(section)
        if "signatures first" in habits:
            section.sort(key=lambda record: record.type != RRSIG)

    @functools.lru_cache(maxsize=None)
    def spell(name):
        return tuple(map(bytes.upper, name)) if "upper case" in habits else mix_case(name, dice)
    if {"upper case", "mixed case"} & set(habits):
        change_records(reply, lambda record: record._replace(
            owner=spell(record.owner), names=tuple(map(spell, record.names))))
    for habit in habits:
        reply.flags ^= {"AA": AA, "AA without RA": AA | RA, "AD": AD}.get(habit, 0)


def compress(reply, habits, dice):
    styles = {"no compression": {"owners": False, "types": ()},
              "only owners compressed": {"types": ()},
              "patchy compression": {"wanted": lambda: dice.random() < 0.5},
              "pointers to pointers": {"indirect": True},
              "SRV compressed": {"types": {*wire.COMPRESSIBLE, SRV, RP, AFSDB}}}
    packed = wire.write(reply, **next((styles[habit] for habit in habits if habit in styles), {}))
    return packed if len(packed) <= 65535 else wire.write(reply)


class OddResolver:
    """A handler for Upstream. `authority` is a TCP client of the NSD."""

    def __init__(self, authority):
        self._authority = authority
        self._lock = threading.RLock()
        self._replies = {}
        self.ttls = collections.defaultdict(set)  # all that were sent, for each RRset

    def __call__(self, asked):
        query = wire.parse(asked.wire)
        reply = dataclasses.replace(self.reply(query.name, query.type, query.do), id=query.id,
                                    name=query.name, opt=query.opt and wire.opt_record(query.do))
        reply.flags |= query.flags & (RD | CD)
        seed = seed_of(query.name)
        asked.send(compress(reply, habits_of(seed), random.Random(seed)))

    def reply(self, name, rdtype, do):
        key = wire.lower(name), rdtype, do
        with self._lock:
            if key not in self._replies:
                self._replies[key] = self._make_reply(*key)
            return self._replies[key]

    def forget(self):
        with self._lock:
            self._replies.clear()
            self.ttls = collections.defaultdict(set)

    def _ask(self, name, rdtype, do):
        self._authority.send(wire.write(wire.Message(0, 0, name, rdtype, opt=wire.opt_record(do))))
        return wire.parse(self._authority.receive_wire())

    def truth(self, name, rdtype, do, follow=True):
        """Follows aliases one at a time, since NSD leaves out proofs that come after a DNAME."""
        with self._lock:
            reply = self._ask(name, rdtype, do)
            alias = next((record for record in reply.answer if record.type == CNAME), None)
            if alias:
                if reply.answer[0].type == DNAME:
                    reply.answer, reply.authority = reply.answer[:reply.answer.index(alias) + 1], []
                else:
                    reply = self._ask(name, CNAME, do)
                proofs = [record for record in reply.authority if record.subject in (NSEC, NSEC3)]
                rest = wire.Message(0, 0, name, rdtype)
                if follow and rdtype != CNAME:
                    rest = self.truth(wire.lower(alias.names[0]), rdtype, do)
                reply = wire.Message(0, rest.flags, name, rdtype,
                                     list(dict.fromkeys(reply.answer + rest.answer)),
                                     list(dict.fromkeys(proofs + rest.authority)), rest.additional)
            reply.flags = QR | RA | reply.flags & 0xF
            return reply

    def _make_reply(self, name, rdtype, do):
        seed = seed_of(name)
        habits = habits_of(seed)
        reply = self.truth(name, rdtype, do, follow="bare CNAME" not in habits)
        soa = next((record for record in reply.authority if record.type == SOA), None)
        if "NS and glue" not in habits:
            reply.authority = [record for record in reply.authority if record.subject != NS]
            reply.additional = []
        elif soa and "no SOA" not in habits:  # NS without SOA would be a referral
            servers = self._ask(soa.owner, NS, do)
            reply.authority += servers.answer
            reply.additional += servers.additional
        change_content(reply, habits)
        change_form(reply, habits, random.Random(f"{seed} {name} {rdtype}"))
        for record in reply.records:
            self.ttls[record.rrset].add(record.ttl)
        return reply
