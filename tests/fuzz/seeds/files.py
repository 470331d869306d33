"""Seeds of policies, lists and anchors, from the schema, the examples and the system tests."""
import datetime
import json
import re

import dns.dnssec
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from dnssec import test_anchor_files
from harness.pki import DER, PEM, RESOURCE_RECORD, document, key_digest, subject
from keys import PRIVATE
from policy import test_check, test_lists
from project import test_schema
from steps import joined, step

ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-32-be", "cp1252"
RESOLV_CONF = "# ours\nnameserver 192.0.2.53\nnameserver fe80::1%lo\nsearch example\n"


def dnskey(algorithm, flags=257):
    return dns.dnssec.make_dnskey(PRIVATE[algorithm].public_key(), algorithm, flags)


def certified(algorithm):
    """A certificate, and a request if its signature is the same each time."""
    key = PRIVATE[algorithm]
    name = subject(RESOURCE_RECORD, test_anchor_files.ds_line(dnskey(algorithm)))
    yield x509.CertificateBuilder(name, name, key.public_key(), 1, datetime.datetime(2020, 1, 1),
                                  datetime.datetime(2049, 1, 1)).sign(PRIVATE[15], None)
    if algorithm in (8, 15):
        yield x509.CertificateSigningRequestBuilder(name).sign(
            key, hashes.SHA256() if algorithm == 8 else None)


def for_policy():
    pem = next(certified(15)).public_bytes(PEM) + PRIVATE[15].private_bytes(
        PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    files = [RESOLV_CONF, "ads.example.net\n", "01" * 32 + "\n", pem, test_anchor_files.FIRST]
    for place in test_schema.walk(test_schema.SCHEMA):
        for value in place.form.get("examples", place.form.get("enum", [])):
            yield step(0, 0, json.dumps(place.wrap(value)))
    texts = re.findall(r"```json\n(.*?)```", test_check.REFERENCE.read_text(), re.DOTALL)
    texts += [path.read_text() for path in sorted(test_schema.RULES.glob("examples/*.json"))]
    texts.append(json.dumps({
        "listen": [{"url": "tls://127.0.0.1", "cert_file": "e", "key_file": "e"},
                   {"url": "qrp://[::1]:5400", "key_file": "d", "secret_file": "d"}],
        "bootstrap": "192.0.2.1", "user": "nobody", "log": {"file": "log"},
        "upstreams": {"default": {"url": "tls://dns.example", "ca_file": "e"}},
        "dnssec": {"validate": True, "trust_anchors": "f", "state_file": "state"}}))
    for text in texts:
        text = re.sub(r'"[^"\n]*\.key"', '"d"', re.sub(r'"[^"\n]*\.txt"', '"c"', text))
        yield joined(step(0, 1, text), *(step(0, 0, content) for content in files))
    from_file, lenient = 0x7e, '/* \u00fc */ {"timeout": 2,}'
    yield from (step(0, from_file, lenient.encode(name)) for name in ENCODINGS)


def for_list():
    yield from (line.encode() for line in test_lists.MESSY.splitlines())
    yield from (test_lists.MESSY.replace("\n", "\r\n").encode(name) for name in ENCODINGS)
    yield (test_schema.RULES / "examples/ads.txt").read_bytes()
    yield b"<!DOCTYPE html>\n<html>a.example</html>\n"


def for_anchors():
    key = dnskey(15)
    ds = dns.dnssec.make_ds(".", key, "SHA256")
    signs, ends, starts = 1, 2, 4
    old, new, revoked = (each.to_wire() for each in (key, dnskey(13), dnskey(15, 257 | 128)))
    rollover = [step(starts | signs, 0, old), step(ends, 1, new), step(ends, 31),
                step(starts | signs, 0, revoked), step(signs | ends, 1, new),
                step(starts | signs | ends, 40, new)]
    public = f"<PublicKey>{key.to_text().split(maxsplit=3)[3]}</PublicKey><Flags>257</Flags>"
    texts = [document(key_digest(), key_digest(2, end="2019-01-11T00:00:00Z")),
             document(key_digest(ds.key_tag, ds.digest.hex(), 15, more=public)),
             test_anchor_files.root_lines(20326, 38696), f". IN DNSKEY {key}\n",
             f"; note\nexample. 60 IN DS 1 8 2 (\n{'ab' * 32} )"]
    texts += [json.dumps({"version": 1, "zones": {".": [{
        "key_tag": ds.key_tag, "algorithm": 15, "digest_type": 2, "digest": ds.digest.hex(),
        "state": state, "since": 1779000000, "configured": True, "voucher": 1}]}})
        for state in ("pending", "valid", "accepted", "missing", "revoked")]
    yield from (joined(step(0, 0, text), *rollover) for text in texts)
    yield from (step(0, 0, texts[0].encode(name)) for name in ENCODINGS)
    for algorithm in PRIVATE:
        for made in certified(algorithm):
            yield from (step(0, 0, made.public_bytes(encoding)) for encoding in (PEM, DER))
