"""Messages as plain lists of records.

dnspython would hide what is under test: it merges duplicates and TTLs, and chooses the compression.
"""
import collections
import dataclasses
import functools
import struct

import dns.flags
import dns.name
import dns.rcode
import dns.rdatatype
from dns.rdatatype import AFSDB, CNAME, DNAME, MINFO, MX, NS, OPT, PTR, RP, RRSIG, SOA, SRV

# For each type with names in its data: the bytes before them, and how many there are.
NAMES_IN = {NS: (0, 1), CNAME: (0, 1), SOA: (0, 2), PTR: (0, 1), MINFO: (0, 2), MX: (2, 1),
            RP: (0, 2), AFSDB: (2, 1), SRV: (6, 1), DNAME: (0, 1)}
COMPRESSIBLE = {NS, CNAME, SOA, PTR, MINFO, MX}  # RFC 3597, 4
POINTER = 0xC000


@functools.lru_cache(maxsize=4096)
def lower(name):
    """A name is a tuple of labels, without the root's."""
    return tuple(map(bytes.lower, name))


def name_from(text):
    return dns.name.from_text(text).labels[:-1]


def name_text(name):
    return dns.name.Name((*name, b"")).to_text()


class Record(collections.namedtuple("Record", "owner type rdclass ttl head names tail")):
    """Its data is the bytes `head`, the `names`, and the bytes `tail`."""

    @property
    def rrset(self):
        return lower(self.owner), self.type

    @property
    def subject(self):
        """Its type, or the type that it signs."""
        return int.from_bytes(self.head[:2], "big") if self.type == RRSIG else self.type

    @functools.cached_property
    def content(self):
        """All but the TTL and the letter case."""
        return (*self.rrset, self.rdclass, self.head, tuple(map(lower, self.names)), self.tail)

    def __str__(self):
        data = [self.head[:24].hex(), *map(name_text, self.names), self.tail.hex()]
        return " ".join([name_text(self.owner), str(self.ttl), dns.rdatatype.to_text(self.type),
                         *filter(None, data)])


@dataclasses.dataclass(eq=False)
class Message:
    id: int
    flags: int
    name: tuple
    type: int
    answer: list = dataclasses.field(default_factory=list)
    authority: list = dataclasses.field(default_factory=list)
    additional: list = dataclasses.field(default_factory=list)
    opt: Record = None
    size: int = 0  # as it was read
    compressed: set = dataclasses.field(default_factory=set)  # the types with pointers in data

    @property
    def sections(self):
        return self.answer, self.authority, self.additional

    @property
    def records(self):
        return self.answer + self.authority + self.additional

    @property
    def rcode(self):
        return dns.rcode.to_text(dns.rcode.from_flags(self.flags, self.opt.ttl if self.opt else 0))

    @property
    def do(self):
        return bool(self.opt and self.opt.ttl & dns.flags.DO)

    def __str__(self):
        lines = [f"{name_text(self.name)} {dns.rdatatype.to_text(self.type)}: {self.rcode} "
                 + dns.flags.to_text(self.flags) + " DO" * self.do
                 + f", {self.size} bytes" * bool(self.size)
                 + (f", EDNS {self.opt.head.hex()}" if self.opt else "")]
        for title, section in zip(("answer", "authority", "additional"), self.sections):
            lines += [f"  {title}: {record}" for record in section[:20]]
            lines += [f"  {title}: {len(section) - 20} more"] * (len(section) > 20)
        return "\n".join(lines)


def opt_record(do):
    return Record((), OPT, 1232, dns.flags.DO * do, b"", (), b"")


def parse(wire):
    known = {}

    def read_name(at):
        """Returns the name, where it ends, and whether it has a pointer."""
        if at not in known:
            length = wire[at]
            if length == 0:
                known[at] = (), at + 1, False
            elif length < 64:
                rest, end, compressed = read_name(at + 1 + length)
                known[at] = (wire[at + 1:at + 1 + length], *rest), end, compressed
            else:
                target = struct.unpack_from("!H", wire, at)[0] - POINTER
                assert 12 <= target < at, f"a bad pointer at {at} of {wire.hex()}"
                known[at] = read_name(target)[0], at + 2, True
        return known[at]

    ident, flags, questions, *counts = struct.unpack_from("!6H", wire)
    assert questions == 1, wire.hex()
    name, at, _ = read_name(12)
    message = Message(ident, flags, name, struct.unpack_from("!H", wire, at)[0], size=len(wire))
    at += 4
    for section, count in zip(message.sections, counts):
        for _ in range(count):
            owner, at, _ = read_name(at)
            rdtype, rdclass, ttl, length = struct.unpack_from("!HHIH", wire, at)
            start, end = at + 10, at + 10 + length
            before, name_count = NAMES_IN.get(rdtype, (length, 0))
            at, names = start + before, ()
            for _ in range(name_count):
                name, at, compressed = read_name(at)
                names += (name,)
                if compressed:
                    message.compressed.add(rdtype)
            assert at <= end, wire.hex()
            record = Record(owner, rdtype, rdclass, ttl, wire[start:start + before], names,
                            wire[at:end])
            if rdtype == OPT:
                assert section is message.additional and not message.opt, wire.hex()
                message.opt = record
            else:
                section.append(record)
            at = end
    assert at == len(wire), wire.hex()
    return message


def write(message, owners=True, types=COMPRESSIBLE, wanted=lambda: True, indirect=False):
    """Compresses `owners`, and the data of `types`, at each label for which wanted() is true.

    With `indirect`, pointers lead to earlier pointers.
    """
    additional = message.additional + [message.opt] * bool(message.opt)
    wire = bytearray(struct.pack("!6H", message.id, message.flags, 1, len(message.answer),
                                 len(message.authority), len(additional)))
    places, pointers = {}, {}

    def write_name(name, compress):
        for i, label in enumerate(name):
            suffix, here = name[i:], len(wire)
            if compress and suffix in places and wanted():
                wire.extend(struct.pack("!H", POINTER + pointers.get(suffix, places[suffix])))
                if indirect and here < 0x4000:
                    pointers.setdefault(suffix, here)
                return
            if here < 0x4000:
                places[suffix] = here
            wire.extend(bytes([len(label)]) + label)
        wire.append(0)

    write_name(message.name, False)
    wire += struct.pack("!HH", message.type, 1)
    for record in message.answer + message.authority + additional:
        write_name(record.owner, owners)
        wire += struct.pack("!HHIH", record.type, record.rdclass, record.ttl, 0)
        start = len(wire)
        wire += record.head
        for name in record.names:
            write_name(name, record.type in types)
        wire += record.tail
        struct.pack_into("!H", wire, start - 2, len(wire) - start)
    return bytes(wire)
