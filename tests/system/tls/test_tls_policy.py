"""TLS in the policy file: mistakes, and certificates across a reload."""
import shutil
import ssl

import pytest
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption

from harness.client import query

URL = "tls://127.0.0.1"


@pytest.fixture
def mistakes(rig):
    def check(*servers, **policy):
        path = rig.write_policy({"upstreams": {"default": list(servers) or "127.0.0.2"}, **policy})
        result = rig.command("check", "-c", path)
        assert result.returncode in (0, 1)
        return result.stderr.replace(str(rig.folder), "") if result.returncode else ""
    return check


def test_port_853_is_the_default(rig):
    path = rig.write_policy({"upstreams": {"default": [URL, "tls://[::1]", "tls://dns.example"]},
                             "bootstrap": ["127.0.0.1"]})
    shown = rig.command("explain", "-c", path, "a.example").stdout
    assert all(f"tls://{host}:853" in shown for host in ("127.0.0.1", "[::1]", "dns.example"))


@pytest.mark.parametrize("clear", ["127.0.0.1", "udp://127.0.0.1", "original"])
def test_clear_server_is_no_fallback_for_tls(mistakes, clear):
    assert "clear" in mistakes(URL, clear, intercept={"local": True})
    assert not mistakes(clear, URL, intercept={"local": True})


@pytest.mark.parametrize("key, value", [
    ("udp_fallback", True), ("pins", ["c2hvcnQ="]), ("pins", ["!" * 43 + "="]), ("pins", []),
    ("name", ""), ("name", "two words"), ("name", "*.example"),
    ("ca_file", "missing.pem"), ("ca_file", "/dev/null"), ("ca_file", ".")])
def test_bad_option_of_a_tls_server(mistakes, key, value):
    assert key in mistakes({"url": URL, key: value})


def test_tls_options_are_refused_on_a_clear_server(mistakes, tls):
    for key, value in {**tls.trust, "pins": [tls.ca.pin]}.items():
        assert key in mistakes({"url": "tcp://127.0.0.1", key: value})


def test_bad_files_of_a_listener(rig, mistakes, tls):
    def with_files(**files):
        return mistakes(listen={"url": URL, **tls.certificate.files, **files})
    tls.certificate.write_key(rig.folder / "locked.key", BestAvailableEncryption(b"secret"))
    assert not with_files()
    assert "cert_file" in mistakes(listen=URL)
    assert "No such file" in with_files(cert_file="missing")
    assert "No such file" in with_files(key_file="missing")
    assert "cert_file" in with_files(cert_file=tls.certificate.key_file)
    assert "key_file" in with_files(key_file=tls.ca.key_file)
    assert "key_file" in with_files(key_file="locked.key")


def test_certificate_is_reloaded_and_connections_stay(tls):
    def presented():
        der = tls.client(proxy).sock.tls.getpeercert(binary_form=True)
        return ssl.DER_cert_to_PEM_cert(der).encode()
    proxy, renewed = tls.listener(workers=2), tls.ca.issue([], is_ca=True).issue()
    old, unfinished = tls.client(proxy), tls.client(proxy, handshake=False)
    unfinished.sock.raw.sendall(unfinished.sock.hello())
    shutil.copy(renewed.cert_file, tls.certificate.cert_file)
    assert proxy.reload()["event"] == "reload_failed"
    assert presented() == tls.certificate.pem
    shutil.copy(renewed.key_file, tls.certificate.key_file)
    assert proxy.reload()["event"] == "reloaded"
    assert {presented() for _ in range(8)} == {renewed.pem}
    unfinished.sock.handshake()
    assert old.ask(query()).answer and unfinished.ask(query()).answer
    assert not proxy.events("restart_needed")


def test_listener_defaults_to_port_853(network, rig, tls):
    proxy = rig.start(prefix=network.host("gateway").enter,
                      listen={"url": URL, **tls.certificate.files})
    assert proxy.wait_for("listening", transport="tls")["address"] == "127.0.0.1:853"


def test_each_port_keeps_to_its_protocol(rig, mistakes):
    assert "TLS has 853" in mistakes(URL + ":53")
    result = rig.command("check", "-c", rig.write_policy({"upstreams": {"default": "[::1]:853"}}))
    assert result.returncode == 0 and "did you mean tls://" in result.stderr
