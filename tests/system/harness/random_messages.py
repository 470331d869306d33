"""Random queries, and responses whose every compression pointer is a matter of chance."""
import struct

import dns.edns
import dns.flags
import dns.message
import dns.name
import dns.rdata

ANSWER, AUTHORITY, ADDITIONAL = range(3)
OPT = 41
DNSSEC_TYPES = {43, 46, 47, 50}
HOP_OPTIONS = {8, 10, 11, 12, 65001}
LABELS = [b"a", b"www", b"Mail", b"x" * 40, b"\xc0\x0c", b"dot.", b"\0", b"*"]

# A number stands for so many random bytes, and None for a name that may be compressed.
LAYOUTS = {1: [4], 2: [None], 5: [None], 6: [None, None, 20], 12: [None], 15: [2, None],
           16: [b"\x02\xc0\x0c\x62", 98], 17: [None, None], 18: [2, None], 28: [16],
           33: [6, None], 35: [4, b"\1U\3sip\0", None], 39: [None], 43: [2, b"\x0d\2", 32],
           46: [b"\0\1\x0d\2", 14, b"\7example\0", 64], 47: [b"\1z\7example\0\0\1\x40"],
           50: [b"\1\0\0\0\0\x14", 20, b"\0\1\x40"], 65280: [b"\xc0\x0c", 7]}


def random_options(chance):
    choices = [(8, b"\0\1\x18\0\xc0\0\2"), (10, chance.randbytes(8)), (3, chance.randbytes(3)),
               (12, bytes(chance.randrange(40))), (65001, chance.randbytes(6)),
               (65002, chance.randbytes(chance.randrange(20)))]
    return chance.sample(choices, chance.randrange(4))


def random_query(chance, name):
    name = "".join(chance.choice([letter, letter.upper()]) for letter in name)
    asked = dns.message.make_query(name, chance.choice([1, 1, 15, 16, 43, 46, 255]),
                                   id=chance.randrange(65536))
    if chance.random() < 0.8:
        asked.use_edns(0, chance.choice([0, dns.flags.DO]),
                       chance.choice([0, 512, 700, 1219, 1232, 4096]),
                       options=[dns.edns.GenericOption(*each) for each in random_options(chance)])
    return asked


class Response:
    """`wire`, its `options`, and its `records` as (section, owner, type, TTL, data)."""

    def __init__(self, chance, asked, most=40):
        self._chance, self._offsets = chance, {}
        self._names = [asked.question[0].name, dns.name.root]
        self.wire, self.records, self.options = bytes(12), [], random_options(chance)
        self._write_name(self._names[0])
        self.wire += struct.pack("!HH", asked.question[0].rdtype, 1)
        counts = [chance.randint(0, chance.choice([1, 3, most])) for _ in range(3)]
        opt_at = chance.choice([counts[ADDITIONAL], chance.randint(0, counts[ADDITIONAL])])
        counts[ADDITIONAL] += 1
        for section, count in enumerate(counts):
            for number in range(count):
                if (section, number) == (ADDITIONAL, opt_at):
                    self._write_opt()
                else:
                    self._write_record(section)
        self.wire = struct.pack("!6H", asked.id, 0x8180, 1, *counts) + self.wire[12:]

    def _some_name(self):
        name = self._chance.choice(self._names)
        if len(name.to_wire()) < 200 and self._chance.random() < 0.5:
            name = dns.name.Name([self._chance.choice(LABELS), *name.labels])
            self._names.append(name)
        return name

    def _write_name(self, name):
        while name != dns.name.root:
            offsets = self._offsets.setdefault(name, [])
            target = self._chance.choice(offsets) if offsets and self._chance.random() < 0.7 else 0
            if len(self.wire) < 0x4000:
                offsets.append(len(self.wire))
            if target:
                self.wire += struct.pack("!H", 0xc000 | target)
                return
            self.wire += bytes([len(name[0])]) + name[0]
            name = name.parent()
        self.wire += b"\0"

    def _write_opt(self):
        data = b"".join(struct.pack("!HH", code, len(value)) + value
                        for code, value in self.options)
        self.wire += struct.pack("!BHHIH", 0, OPT, 1232, 0, len(data)) + data

    def _write_record(self, section):
        owner, rdtype = self._some_name(), self._chance.choice(list(LAYOUTS))
        ttl, spelled_out = self._chance.randrange(100000), b""
        self._write_name(owner)
        self.wire += struct.pack("!HHIH", rdtype, 1, ttl, 0)
        start = len(self.wire)
        for part in LAYOUTS[rdtype]:
            if part is None:
                self._write_name(name := self._some_name())
                spelled_out += name.to_wire()
            else:
                part = self._chance.randbytes(part) if isinstance(part, int) else part
                self.wire += part
                spelled_out += part
        self.wire = (self.wire[:start - 2] + struct.pack("!H", len(self.wire) - start)
                     + self.wire[start:])
        data = dns.rdata.from_wire(1, rdtype, spelled_out, 0, len(spelled_out))
        self.records.append((section, owner, rdtype, ttl, data))
