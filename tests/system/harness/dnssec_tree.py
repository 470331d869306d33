"""A signed tree behind real resolvers, and the means to tamper with what they say."""
import base64
import contextlib
import functools
import ipaddress
import pathlib
import socket
import struct
import subprocess
import tempfile
import time

import dns.dnssec
import dns.flags
import dns.message
import dns.name
import dns.rcode
import dns.rdata
import dns.rdatatype
import dns.rrset
import dns.zone
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from .client import DEADLINE, Client, extended_errors, query, wait_until
from .ports import free_port
from .signing import DAY, Zone, serving

SYNTHESISED = 29
ALL_BUT_LOOPBACK = ["::/0", *ipaddress.ip_network("0.0.0.0/0").address_exclude(
    ipaddress.ip_network("127.0.0.1/32"))]


@contextlib.contextmanager
def unbound(folder, forward=None, stubs=(), anchor=None, dns64=False):
    """Yields the port of an Unbound, which validates if it has an anchor.

    It asks the port `forward`, or the (zone, port) pairs of `stubs`. The real root servers are out
    of its reach: either replaces them, and 127.0.0.1 is the only address that it may ask.
    """
    assert forward or "." in dict(stubs)
    folder = pathlib.Path(tempfile.mkdtemp(prefix="unbound-", dir=folder))
    port, log = free_port(), folder / "unbound.log"
    lines = [f"""
server:
  interface: 127.0.0.1@{port}
  outgoing-interface: 127.0.0.1
  do-ip6: no
  do-not-query-localhost: no
  username: ""
  chroot: ""
  pidfile: ""
  directory: "{folder}"
  use-syslog: no
  logfile: "{log}"
  val-log-level: 2
  module-config: "{'dns64 ' if dns64 else ''}{'validator ' if anchor else ''}iterator"
  trust-anchor-file: "{anchor or ''}"
  trust-anchor-signaling: no
  val-nsec3-keysize-iterations: "1024 50 2048 50 4096 50"
  aggressive-nsec: no
  harden-below-nxdomain: no
  qname-minimisation: no
  outgoing-range: 32
  num-queries-per-thread: 32
  outgoing-port-avoid: 0-32767
  tcp-upstream: {'yes' if forward else 'no'}"""]
    lines += [f"  do-not-query-address: {block}" for block in ALL_BUT_LOOPBACK]
    lines += [f'stub-zone:\n  name: "{name}"\n  stub-addr: 127.0.0.1@{at}' for name, at in stubs]
    if forward:
        lines += [f'forward-zone:\n  name: "."\n  forward-addr: 127.0.0.1@{forward}']
    (folder / "unbound.conf").write_text("\n".join(lines) + "\n")
    with subprocess.Popen(["/usr/sbin/unbound", "-d", "-c", folder / "unbound.conf"]) as process:
        try:
            wait_until(lambda: log.exists() and "start of service" in log.read_text(), "Unbound")
            yield port
        finally:
            process.kill()


class Tree(contextlib.ExitStack):
    """`zones` below a signed root and a signed `example`, which delegates to `children`.

    Three ports serve it: `authority` is NSD, `resolver` an Unbound that checks nothing, and
    `judge` a validating Unbound that forwards to the resolver, as the proxy does.
    """

    def __init__(self, folder, children, deeper=(), records=""):
        """`deeper` zones are delegated by other means; `records` go into `example`."""
        super().__init__()
        top = Zone(folder, "example", "".join(zone.delegation() for zone in children) + records)
        root = Zone(folder, ".", top.sign(15).delegation()).sign(15)
        zones = [root, top, *children, *deeper]
        self.zones = {zone.name.rstrip(".") or ".": zone for zone in zones}
        self.anchor = root.anchor()
        with contextlib.ExitStack() as stack:
            self.authority = stack.enter_context(serving(folder, zones))
            self.resolver = stack.enter_context(
                unbound(folder, stubs=[(zone.name, self.authority) for zone in zones]))
            self.judge = stack.enter_context(unbound(folder, self.resolver, anchor=self.anchor))
            self.push(stack.pop_all())
        self.url = f"tcp://127.0.0.1:{self.resolver}"


def validating(rig, anchor, *servers, dnssec=(), upstreams=(), **policy):
    """Starts a proxy that validates. Without `anchor` it trusts the built-in ones."""
    anchors = {"trust_anchors": [anchor]} if anchor else {}
    return rig.start(upstreams={"default": list(servers), **dict(upstreams)},
                     dnssec={"validate": True, **anchors, **dict(dnssec)},
                     **{"log": {"format": "json"}, **policy})


def exchange(port, message):
    with Client(socket.create_connection(("127.0.0.1", port), DEADLINE)) as client:
        return client.ask(message)


def ask(server, name, rdtype="A", do=True, flags=0):
    """`server` is a proxy, or the port of another server."""
    message = query(name, rdtype, want_dnssec=do)
    message.flags |= flags
    return exchange(getattr(server, "port", server), message)


def status(reply):
    """Such as "NXDOMAIN AD". A NOERROR without answer records is "NODATA"."""
    rcode = dns.rcode.to_text(reply.rcode())
    return ("NODATA" if rcode == "NOERROR" and not reply.answer else rcode) + (
        " AD" if reply.flags & dns.flags.AD else "")


def records_of(section):
    """Without regard to order, case and TTL."""
    return sorted(f"{rrset.name} {dns.rdatatype.to_text(rrset.rdtype)} {record}".lower()
                  for rrset in section for record in rrset)


def proofs_of(reply):
    """The authority section, without the zone's name servers."""
    return records_of(found for found in reply.authority
                      if dns.rdatatype.NS not in (found.rdtype, found.covers))


def verdict(reply):
    return status(reply), records_of(reply.answer)


def is_synthesised(reply):
    return SYNTHESISED in extended_errors(reply)


def rrset(name, rdtype, *data, ttl=3600):
    return dns.rrset.from_text(dns.name.from_text(str(name)), ttl, "IN", rdtype, *data)


def relay(port, tamper=None):
    """A handler for Upstream that passes queries on to `port`.

    tamper(reply, name, type) may change each reply in place. Records keep their order.
    """
    def handle(asked):
        reply = exchange(port, asked.message)
        reply.flags = reply.flags & ~dns.flags.AA | dns.flags.RA
        if tamper:
            tamper(reply, asked.name.lower(), dns.rdatatype.to_text(reply.question[0].rdtype))
        asked.send(reply.to_wire(max_size=65535, want_shuffle=False))
    return handle


def rewrite(reply, rcode="NOERROR", answer=(), authority=()):
    reply.set_rcode(dns.rcode.from_text(rcode))
    reply.answer, reply.authority, reply.additional = list(answer), list(authority), []


def strip(reply, *types):
    """Removes the records of these types, and their signatures."""
    unwanted = set(map(dns.rdatatype.from_text, types))
    for section in reply.answer, reply.authority, reply.additional:
        section[:] = [found for found in section if not {found.rdtype, found.covers} & unwanted]


class Forger:
    """The genuine records of a signed zone, to be put to other uses. Names are relative to it."""

    def __init__(self, zone):
        self.zone = zone
        self.origin = dns.name.from_text(zone.name)
        self._data = _parse(zone.path, zone.name)
        self.soa = self.get("@", "SOA")

    def name(self, name):
        return dns.name.from_text(str(name), self.origin)

    def get(self, name, rdtype, owner=None):
        """An RRset and its signatures, moved to `owner` if that is given."""
        found = [self._data.find_rrset(self.name(name), rdtype),
                 self._data.find_rrset(self.name(name), "RRSIG", rdtype)]
        for each in found:
            each.name = self.name(owner or name)
        return found

    def proof(self, *names):
        """The signed NSEC or NSEC3 records that match or cover these names."""
        hashing = self._data.get_rdataset(self.origin, "NSEC3PARAM")
        kind, names = "NSEC3" if hashing else "NSEC", map(self.name, names)
        if hashing:
            names = [self.name(dns.dnssec.nsec3_hash(
                name, hashing[0].salt, hashing[0].iterations, 1)) for name in names]
        chain = sorted(owner for owner, _ in self._data.iterate_rdatasets(kind))
        owners = {max((owner for owner in chain if owner <= name), default=chain[-1])
                  for name in names}
        return [found for owner in sorted(owners) for found in self.get(owner, kind)]

    def sign(self, records, **fields):
        """`records` and a new signature by the zone's Ed25519 key; `fields` override RRSIG's."""
        key, now = self.zone.keys[-1], int(time.time())
        labels = len(records.name) - 1 - records.name.is_wild()
        signature = dns.rdata.from_text(
            "IN", "RRSIG", f"{dns.rdatatype.to_text(records.rdtype)} 15 {labels} {records.ttl} "
            f"{now + DAY} {now - DAY} {key.tag} {self.origin} AAAA").replace(
                signature=b"", **fields)
        data = signature.to_digestable() + b"".join(
            records.name.to_digestable() +
            struct.pack("!HHIH", records.rdtype, 1, signature.original_ttl, len(rdata)) + rdata
            for rdata in sorted(record.to_digestable() for record in records))
        secret = base64.b64decode(key.private.split("PrivateKey:")[1])
        signature = signature.replace(
            signature=Ed25519PrivateKey.from_private_bytes(secret).sign(data))
        return [records, dns.rrset.from_rdata(records.name, records.ttl, signature)]


@functools.lru_cache(maxsize=None)
def _parse(path, origin):
    return dns.zone.from_file(str(path), origin, relativize=False)
