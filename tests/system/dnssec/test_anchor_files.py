"""Each form of anchor file, in `anchors show` and in the policy."""
import base64
import os
import pathlib
import time

import dns.dnssec
import dns.flags
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from harness.client import query
from harness.clock import Clock
from harness.pki import DER, PEM, RESOURCE_RECORD, Authority, document, key_digest, subject
from harness.rolling_zone import Key, RollingZone

DATA = pathlib.Path(os.environ.get("DNSWEIR_TEST_DATA", "")).absolute() / "anchors"
real_data = pytest.mark.skipif(not os.environ.get("DNSWEIR_TEST_DATA"),
                               reason="DNSWEIR_TEST_DATA does not name the folder of real data")
ROOT = {19036: "49AAC11D7B6F6446702E54A1607371607A1A41855200FD2CE1CDDE32F24E8FB5",
        20326: "E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D",
        38696: "683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16"}
FIRST = f". IN DS 1 8 2 {'AB' * 32}\n"


def root_lines(*tags):
    return "".join(f". IN DS {tag} 8 2 {ROOT[tag]}\n" for tag in tags)


def show(rig, content, *options):
    (rig.folder / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return rig.command("anchors", "show", "file", *options)


def refusal(result):
    assert (result.returncode, result.stdout) == (1, "")
    return result.stderr


def ds_line(dnskey):
    return f". IN DS {dns.dnssec.make_ds('.', dnskey, 'SHA256')}".upper()


@real_data
@pytest.mark.parametrize("folder, date, tags", [
    ("2010", "2012-01-01", [19036]), ("2017", "2018-01-01", [19036, 20326]),
    ("2019", "2020-01-01", [20326]), ("2024-10", "2025-01-01", [20326, 38696]),
    ("2024-10-resigned", "2026-12-01", [20326, 38696])])
def test_real_file_verifies_at_its_date_and_not_once_altered(rig, folder, date, tags):
    content = (DATA / folder / "root-anchors.xml").read_bytes()
    options = ["--signature", DATA / folder / "root-anchors.p7s", "--at", date + "T00:00:00Z"]
    for more in [], ["--ca", DATA / "ca/icann-root-ca-2009.pem"]:
        result = show(rig, content, *options, *more)
        assert result.stdout == root_lines(*tags) and "origin verified" in result.stderr
        assert ("skipped key 19036: it has expired" in result.stderr) == (19036 not in tags)
    assert "does not match" in refusal(show(rig, content.replace(b"49AAC", b"49AAD"), *options))
    assert "expired" in refusal(show(rig, content, *options, "--at", "2035-01-01"))
    refusal(show(rig, content, *options, "--ca", Authority(rig.folder / "ca").path))


@real_data
def test_real_certificate_and_request(rig):
    certificate, request = ((DATA / f"ksk-certs/Kjqmt7v.{kind}").read_bytes()
                            for kind in ("crt", "csr"))
    result = show(rig, certificate, "--at", "2016-01-01", "--ca", DATA / "ca/icannbundle-2016.pem")
    assert result.stdout == show(rig, request).stdout == root_lines(19036)
    assert "origin verified" in result.stderr and "not verified" in show(rig, request).stderr
    assert "not valid at this time" in refusal(show(rig, certificate))
    refusal(show(rig, request.replace(b"ICANN", b"ICANM")))


def test_signature_needs_ianas_address_and_a_trusted_ca(rig):
    authority, content = Authority(rig.folder / "ca"), document(key_digest()).encode()
    (rig.folder / "good").write_bytes(authority.sign(content))
    (rig.folder / "other").write_bytes(authority.sign(content, "someone@iana.org"))
    assert show(rig, content, "--signature", "good", "--ca", "ca").stdout == FIRST
    assert "signer" in refusal(show(rig, content, "--signature", "other", "--ca", "ca"))
    assert "ICANN" in refusal(show(rig, content, "--signature", "good"))
    assert "CMS" in refusal(show(rig, content, "--signature", "ca"))
    assert "--signature" in refusal(show(rig, content, "--ca", "ca"))


@pytest.mark.parametrize("algorithm, make", [
    (8, lambda: rsa.generate_private_key(65537, 1024)),
    (13, lambda: ec.generate_private_key(ec.SECP256R1())),
    (15, ed25519.Ed25519PrivateKey.generate)])
def test_certificate_and_request_must_match_their_key(rig, algorithm, make):
    authority, key = Authority(rig.folder / "ca"), make()
    line = ds_line(dns.dnssec.make_dnskey(key.public_key(), algorithm, 257))
    name = subject(RESOURCE_RECORD, line)
    certificate = authority.issue(name, key)
    request = x509.CertificateSigningRequestBuilder(name).sign(
        key, None if algorithm == 15 else hashes.SHA256())
    for encoding in PEM, DER:
        assert show(rig, certificate.public_bytes(encoding), "--ca", "ca").stdout == line + "\n"
        assert show(rig, request.public_bytes(encoding)).stdout == line + "\n"
    refusal(show(rig, certificate.public_bytes(PEM), "--ca", Authority(rig.folder / "other").path))
    assert "does not match" in refusal(show(rig, authority.issue(name, make()).public_bytes(DER)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("text", [document(key_digest()),
                                  f"; note\n. 60 IN DS 1 8 2 (\n{'ab' * 32} )"], ids=["xml", "ds"])
def test_encodings_and_line_ends_make_no_difference(rig, text, encoding):
    assert show(rig, text.replace("\n", "\r\n").encode(encoding)).stdout == FIRST


def test_xml_that_quotes_pem_is_xml(rig):
    assert show(rig, document(key_digest(), "<![CDATA[-----BEGIN CERTIFICATE]]>")).stdout == FIRST


def test_what_is_skipped_is_said(rig):
    key = Key()
    ds = dns.dnssec.make_ds(".", key.dnskey, "SHA256")
    public = f"<PublicKey>{base64.b64encode(key.dnskey.key).decode()}</PublicKey><Flags>257</Flags>"
    result = show(rig, document(
        key_digest(key.tag, ds.digest.hex(), 15, more=public), key_digest(2, more=public),
        key_digest(3, start="2026-06-01T12:00:01Z"), key_digest(4),
        key_digest(4, end="2026-06-01T14:00:00+02:00")), "--at", "2026-06-01T12:00:00Z")
    assert result.stdout == ds_line(key.dnskey) + "\n"
    for note in "2: its PublicKey", "3: it is not yet valid", "4: it has expired":
        assert "skipped key " + note in result.stderr
    result = show(rig, f". DNSKEY {Key().revoked().dnskey}\n. DNSKEY {key.dnskey}\n")
    assert result.stdout == ds_line(key.dnskey) + "\n" and "skipped line 1" in result.stderr


@pytest.mark.parametrize("content, message", [
    ("", "no usable"), (document(), "no usable"), (b"\1\0\0\2\3", "neither text"),
    (document(key_digest(end="2011-01-01T00:00:00Z")), "valid at this time"),
    (document(key_digest()) + " " * 2**20, "1 MiB"),
    (document("<a>" * 50 + "</a>" * 50), "nested"),
    ('<!DOCTYPE x [<!ENTITY a "b">]><TrustAnchor/>', "entity"), ("<html/>", "no TrustAnchor"),
    (document(key_digest())[:-9], "file:"), (document(key_digest(65536)), "KeyTag"),
    (document(key_digest(-1)), "KeyTag"), (document(key_digest(algorithm=256)), "Algorithm"),
    (document(key_digest(digest="ab")), "length"), (document(key_digest(digest="xy")), "hex"),
    (document(key_digest(more="<KeyTag>2</KeyTag>")), "twice"),
    (document(key_digest(more="<Flags>257</Flags>")), "together"),
    *((document(key_digest(start=date)), "date") for date in (
        "soon", "2010-02-30T00:00:00Z", "2010-01-01T25:00:00Z", "2010-01-01T00:00:00+1")),
    (FIRST + FIRST.replace(" 1 ", " 65537 "), "file:2: a number"), (FIRST[:-3], "length"),
    (". A 192.0.2.1", "no DS or DNSKEY"), ("-----BEGIN CERTIFICATE-----\n", "no certificate")],
    ids=lambda value: value[:20] if isinstance(value, str) and " " not in value[:20] else "")
def test_bad_file_gets_a_clear_error(rig, content, message):
    assert message in refusal(show(rig, content))
    policy = rig.write_policy({"upstreams": {"default": "192.0.2.1"},
                               "dnssec": {"validate": True, "trust_anchors": "file"}})
    assert "trust_anchors" in refusal(rig.command("check", "-c", policy))


@pytest.mark.parametrize("form", ["xml", "certificate", "xml in 1970"])
def test_policy_takes_each_form(rig, upstream, form):
    key, now = Key(), int(time.time())
    upstream.handler = RollingZone(now, key)
    certificate = Authority(rig.folder / "ca").issue(
        subject(RESOURCE_RECORD, ds_line(key.dnskey)), key.private).public_bytes(DER)
    xml = document(key_digest(key.tag, ds_line(key.dnskey).split()[-1], 15)).encode()
    (rig.folder / "file").write_bytes(certificate if form == "certificate" else xml)
    clock = Clock(rig.folder, 1000 if "1970" in form else now)
    proxy = rig.start(upstreams={"default": upstream.url}, prefix=clock.prefix,
                      dnssec={"validate": True, "trust_anchors": "file"})
    clock.set(now)
    assert proxy.ask(query("a", want_dnssec=True)).flags & dns.flags.AD


@pytest.mark.parametrize("words", [
    [], ["show"], ["show", "a", "--at", "today"], ["show", "a", "--url", "http://127.0.0.1/"],
    ["show", "a", "-c", "b"], ["fetch", "a", "--url", "file:///a.xml"]])
def test_wrong_usage(rig, words):
    assert rig.command("anchors", *words).returncode == 2
