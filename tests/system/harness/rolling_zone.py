"""A zone that signs each answer as it is asked, by a test's clock and with a test's keys."""
import dns.dnssec
import dns.flags
import dns.name
import dns.rdatatype
import dns.rrset
from cryptography.hazmat.primitives.asymmetric import ed25519

DAY = 86400
KEY_TAG_OPTION = 14


class Key:
    def __init__(self, flags=257, private=None):
        self.private = private or ed25519.Ed25519PrivateKey.generate()
        self.dnskey = dns.dnssec.make_dnskey(self.private.public_key(), 15, flags)
        self.tag = dns.dnssec.key_id(self.dnskey)

    def revoked(self):
        return Key(385, self.private)


class RollingZone:
    """An Upstream's handler. Every name has an address; `published` and `signers` may change."""

    def __init__(self, now, first, name=".", ttl=2 * DAY):
        self.now, self.name, self.ttl = now, dns.name.from_text(name), ttl
        self.zsk = Key(256)
        self.published, self.signers = [first], [first]
        self.signals = []  # the names of NULL queries, in their letter case
        self.key_tags = []  # the option of each DNSKEY query

    def __call__(self, asked):
        question = asked.message.question[0]
        response = asked.response(address=None)
        response.want_dnssec(bool(asked.message.ednsflags & dns.flags.DO))
        if question.rdtype == dns.rdatatype.NULL:
            self.signals.append(question.name.to_text())
        elif question.rdtype == dns.rdatatype.DNSKEY:
            self.key_tags.append([option.data for option in asked.message.options
                                  if option.otype == KEY_TAG_OPTION])
            keys = [key.dnskey for key in (*self.published, self.zsk)]
            self._add(response, dns.rrset.from_rdata_list(self.name, self.ttl, keys), self.signers)
        elif not asked.is_probe and question.rdtype != dns.rdatatype.DS:
            data = {dns.rdatatype.A: "192.0.2.1", dns.rdatatype.AAAA: "2001:db8::1"}.get(
                question.rdtype, '"text"')
            self._add(response, dns.rrset.from_text(question.name, 60, "IN", question.rdtype, data),
                      [self.zsk])
        asked.send(response)

    def _add(self, response, records, signers):
        signatures = [dns.dnssec.sign(records, key.private, self.name, key.dnskey,
                                      inception=self.now - DAY, expiration=self.now + 400 * DAY)
                      for key in signers]
        response.answer.append(records)
        if response.ednsflags & dns.flags.DO:
            response.answer.append(dns.rrset.from_rdata_list(records.name, records.ttl, signatures))
