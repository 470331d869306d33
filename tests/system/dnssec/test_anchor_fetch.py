"""`anchors fetch`, against web servers of the test's own."""
import http.server
import os
import socket
import ssl
import threading
import time

import dns.flags
import dns.rdatatype
import pytest

from harness.pki import Authority, document, key_digest
from harness.rolling_zone import Key, RollingZone

OLD = document(key_digest(1)).encode()
NEW = document(key_digest(1), key_digest(2, start="2024-07-18T00:00:00Z")).encode()


class Web(http.server.HTTPServer):
    """Serves `files` without stating their length."""

    def __init__(self, rig, host=None, sock=None):
        super().__init__(("127.0.0.1", 0), Handler, bind_and_activate=sock is None)
        self.rig, self.files, self.authority = rig, {}, Authority(rig.folder / "ca")
        if sock:
            self.socket.close()
            self.socket = sock
        if host:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.authority.server_file(host))
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        rig.callback(self.server_close)
        rig.callback(self.shutdown)
        self.url = f"{'https://' + host if host else 'http://127.0.0.1'}:{self.server_address[1]}"

    def publish(self, content, signed=None, **options):
        self.files = {"root-anchors.xml": content,
                      "root-anchors.p7s": self.authority.sign(signed or content, **options)}

    def fetch(self, *options):
        return self.rig.command("anchors", "fetch", "stored", "--ca", "ca",
                                "--url", self.url + "/root-anchors.xml", *options)

    def handle_error(self, *_):
        """A client may hang up."""


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        content = self.server.files.get(self.path.rsplit("/")[-1])
        self.send_response(404 if content is None else 200)
        self.end_headers()
        self.wfile.write(content or b"")

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def no_web_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def test_root_follows_no_link_of_another_account(as_root, rig):
    web = Web(rig)
    web.publish(NEW)
    (rig.folder / "stored").symlink_to("elsewhere")
    os.lchown(rig.folder / "stored", 12345, 12345)
    result = web.fetch()
    assert result.returncode == 1 and "not permitted" in result.stderr
    assert not (rig.folder / "elsewhere").exists()


def test_fetch_stores_and_then_updates(rig):
    web = Web(rig)
    for content, count in (OLD, 1), (NEW, 2), (NEW, 2):
        web.publish(content)
        result = web.fetch()
        assert (result.returncode, result.stdout.count(". IN DS ")) == (0, count), result.stderr
        assert (rig.folder / "stored").read_bytes() == content


def test_https_checks_the_server(rig):
    web = Web(rig, "localhost")
    web.publish(NEW)
    assert web.fetch().returncode == 1 and not (rig.folder / "stored").exists()
    assert web.fetch("--tls-ca", "ca").returncode == 0


@pytest.mark.parametrize("spoil, message", [
    (lambda web: web.publish(NEW.replace(b"abab", b"abac"), NEW), "does not match"),
    (lambda web: web.publish(NEW, address="someone@iana.org"), "signer"),
    (lambda web: web.publish(document().encode()), "no usable"),
    (lambda web: web.publish(OLD), "newer than the download"),
    (lambda web: web.publish(NEW + b" " * 2**21), "cannot download"),
    (lambda web: web.files.pop("root-anchors.p7s"), "404")])
def test_bad_download_leaves_the_stored_anchors(rig, spoil, message):
    web = Web(rig)
    (rig.folder / "stored").write_bytes(NEW)
    web.publish(NEW)
    spoil(web)
    result = web.fetch()
    assert (result.returncode, result.stdout) == (1, "") and message in result.stderr
    assert [path.read_bytes() for path in rig.folder.glob("stored*")] == [NEW]


SECOND = key_digest(2, start="2024-07-18T00:00:00Z")
RETIRED = key_digest(1, end="2025-01-01T00:00:00Z")
LINES = f". DS 1 8 2 {'ab' * 32}\n. DS 2 8 2 {'ab' * 32}\n"


@pytest.mark.parametrize("stored, entries, is_taken", [
    (LINES, [key_digest(1)], False),
    (LINES, [RETIRED, SECOND], True),
    (document(key_digest(1), key_digest(2)), [key_digest(1)], False),
    (NEW.decode(), [key_digest(1, end="2045-01-01T00:00:00Z")], False),
    (NEW.decode(), [RETIRED, SECOND], True),
    (NEW.decode(), [key_digest(3, start="2025-01-01T00:00:00Z")], True),
    (document(RETIRED, SECOND), [key_digest(1), SECOND], False),
    (document(RETIRED), [key_digest(1)], False),
    ("damaged", [key_digest(1)], True)],
    ids=["lacks a line", "retires a line", "same dates", "older with a far end", "retires",
         "missed a rollover", "revives", "revives the only key", "damaged"])
def test_replay_neither_drops_nor_revives_a_key(rig, stored, entries, is_taken):
    web, path = Web(rig), rig.folder / "stored"
    path.write_text(stored)
    web.publish(document(*entries).encode())
    result = web.fetch()
    assert (result.returncode, "stays" in result.stderr) == (int(not is_taken), not is_taken)
    assert path.read_text() == (document(*entries) if is_taken else stored)


def test_policy_whose_anchors_are_missing_lends_its_upstreams(rig, upstream):
    def handle(asked):
        is_v4 = asked.message.question[0].rdtype == dns.rdatatype.A
        asked.answer(address="127.0.0.1" if is_v4 else None)
    upstream.handler = handle
    web = Web(rig, "mirror.test")
    web.publish(NEW)
    policy = rig.write_policy({"upstreams": {"default": upstream.url},
                               "dnssec": {"validate": True, "trust_anchors": "stored"}})
    result = web.fetch("-c", policy, "--tls-ca", "ca")
    assert result.returncode == 0, result.stderr
    assert upstream.names() == ["mirror.test"] * 2
    assert all(asked.message.flags & dns.flags.CD for asked in upstream.queries)
    assert rig.command("check", "-c", policy).returncode == 0


def test_system_lookup_is_the_fallback(rig, network):
    host = network.host("gateway")
    sock = host.socket(socket.AF_INET, socket.SOCK_STREAM)
    sock.bind(("127.0.0.1", 80))
    sock.listen()
    Web(rig, sock=sock).publish(NEW)
    hosts, stored = rig.folder / "hosts", rig.folder / "stored"
    hosts.write_text("127.0.0.1 mirror.test\n")
    policy = rig.write_policy({"upstreams": {"default": "127.0.0.1:5353"}, "timeout": 0.2})
    result = host.attempt(
        "unshare", "-m", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', hosts,
        rig.binary, "anchors", "fetch", stored, "-c", policy, "--ca", rig.folder / "ca",
        "--url", "http://mirror.test/root-anchors.xml")
    assert result.returncode == 0 and stored.read_bytes() == NEW, result.stderr


def test_missing_curl_is_named(rig, monkeypatch):
    web = Web(rig)
    monkeypatch.setenv("PATH", str(rig.folder))
    result = web.fetch()
    assert result.returncode == 1 and "curl is not installed" in result.stderr


def test_default_url_is_fetched_through_a_proxy_that_has_lost_its_anchor(rig, network,
                                                                         make_upstream):
    host = network.host("gateway")
    zone = RollingZone(int(time.time()), Key())

    def handle(asked):
        if asked.name.startswith("data.iana.org"):
            is_v4 = asked.message.question[0].rdtype == dns.rdatatype.A
            asked.answer(address="127.0.0.1" if is_v4 else None)
        else:
            zone(asked)
    make_upstream(handle, address=("127.0.0.1", 5353), make_socket=host.socket)
    proxy = rig.start(port=53, prefix=host.enter, upstreams={"default": "127.0.0.1:5353"},
                      dnssec={"validate": True})
    sock = host.socket(socket.AF_INET, socket.SOCK_STREAM)
    sock.bind(("127.0.0.1", 443))
    sock.listen()
    Web(rig, "data.iana.org", sock).publish(NEW)
    assert "SERVFAIL" in host.attempt("dig", "@127.0.0.1", "data.iana.org").stdout
    proxy.wait_for("dnssec_bogus", zone=".")
    resolv_conf, stored, ca = (rig.folder / name for name in ("resolv.conf", "stored", "ca"))
    resolv_conf.write_text("nameserver 127.0.0.1\n")
    result = host.attempt(
        "unshare", "-m", "sh", "-c", 'mount --bind "$0" /etc/resolv.conf && exec "$@"', resolv_conf,
        rig.binary, "anchors", "fetch", stored, "--ca", ca, "--tls-ca", ca)
    assert result.returncode == 0 and stored.read_bytes() == NEW, result.stderr
