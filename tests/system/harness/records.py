"""Handlers for a scripted upstream, from records that are written as "OWNER TTL TYPE DATA"."""
import io
import struct

import dns.flags
import dns.name
import dns.rdata
import dns.rdatatype


def soa(ttl=60, minimum=60, zone="example."):
    return f"{zone} {ttl} SOA ns.example. admin.example. 1 1 1 1 {minimum}"


def lines_of(section):
    """The records of a section, as "OWNER TTL TYPE DATA" in lower case but for the type."""
    return [f"{str(rrset.name).lower()} {rrset.ttl} {dns.rdatatype.to_text(rrset.rdtype)} "
            + str(record).lower() for rrset in section for record in rrset]


def write_record(out, line, offsets):
    owner, ttl, kind, text = line.split(" ", 3)
    record = dns.rdata.from_text("IN", kind, text)
    dns.name.from_text(owner).to_wire(out, offsets)
    data = record.to_wire()
    out.write(struct.pack("!HHIH", record.rdtype, 1, int(ttl), len(data)) + data)


def serving(*answer, authority=(), additional=(), rcode=0, flags=dns.flags.RA, compresses=True):
    """Answers every query with just these records, in this order. @ is the name that is asked."""
    def handle(asked):
        if asked.is_probe:
            return asked.answer()
        message, out, offsets = asked.message, io.BytesIO(), {} if compresses else None
        out.write(struct.pack(
            "!6H", message.id, dns.flags.QR | message.flags & dns.flags.RD | flags | rcode, 1,
            len(answer), len(authority), len(additional) + (message.edns == 0)))
        [question] = message.question
        question.name.to_wire(out, offsets)
        out.write(struct.pack("!HH", question.rdtype, question.rdclass))
        for line in *answer, *authority, *additional:
            write_record(out, line.replace("@", str(question.name)), offsets)
        if message.edns == 0:
            out.write(struct.pack("!BHHIH", 0, 41, 1232, message.ednsflags & dns.flags.DO, 0))
        asked.send(out.getvalue())
    return handle


def by_name(handlers, otherwise):
    """Chooses the handler by the name that is asked, in lower case and without its final dot."""
    return lambda asked: handlers.get(asked.name.lower(), otherwise)(asked)


def with_junk_signature(message):
    """The message's bytes, with a SIG(0) record that no key made."""
    wire = message.to_wire()
    return (wire[:10] + struct.pack("!H", wire[11] + 1) + wire[12:]
            + struct.pack("!BHHIH", 0, 24, 255, 0, 23) + bytes(19) + b"junk")
