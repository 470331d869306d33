"""dnsweir qrp and dnsweir query, and the files and options that hold keys."""
import re

import nacl.public
import pytest

from harness.ports import free_port
from harness.upstream import ADDRESS, hold

KEY_A = "94B745D819AA0C503B2F06FC566250F45E004F7D2BD69280F96EC89E7FB40A6E"
KEY_B = "261EA433989353E91E987D5A3D3FB568BCC46A8CFCF253060AC4A9725E4E6F4C"


def test_keygen_writes_a_private_file_and_prints_only_the_public_key(rig):
    public = rig.keygen("key")
    path = rig.folder / "key"
    secret = path.read_text()
    assert path.stat().st_mode & 0o777 == 0o600 and re.fullmatch("[0-9a-f]{64}", public)
    assert bytes(nacl.public.PrivateKey(bytes.fromhex(secret)).public_key).hex() == public
    assert rig.command("qrp", "public", "key").stdout == public + "\n"
    (rig.folder / "link").symlink_to("nowhere")
    for name in "key", "link":
        again = rig.command("qrp", "keygen", name)
        assert (again.returncode, again.stdout) == (1, "")
    assert path.read_text() == secret and not (rig.folder / "nowhere").exists()


@pytest.mark.parametrize("names", [("a.ns", "b.ns"), ("A.NS.example.com.", "b.ns.example.com")])
def test_ds_reproduces_the_drafts_example(rig, names):
    result = rig.command("qrp", "ds", "example.com", f"{names[0]}={KEY_A}", f"{names[1]}={KEY_B}")
    assert result.stdout == (
        f"example.com. 86400 IN DS 53 204 201 0161026E7300{KEY_A}0162026E7300{KEY_B}\n")


def test_ds_without_keys(rig):
    result = rig.command("qrp", "ds", "--port", 5400, "--ttl", 60, "example.com.", "ns",
                         "example.com")
    assert result.stdout == "example.com. 60 IN DS 5400 0 201 026E730000\n"


@pytest.mark.parametrize("words", [
    "qrp", "qrp keygen", "qrp keygen a b", "qrp keygen --port 1 a", "qrp ds example.com",
    "qrp ds example.com ns.example.org.", "qrp ds example.com a=12", "qrp ds --port 0 a.com ns",
    f"qrp ds example.com a={KEY_A} b", "qrp ds a..com ns", "qrp ds --ttl", "query 127.0.0.1",
    "query 127.0.0.1 a..b", "query 127.0.0.1 a NOTYPE", "query https://127.0.0.1 a",
    "query --mtu 599 qrp://127.0.0.1 a", "query --mtu 900 tcp://127.0.0.1 a", "query --x a b"])
def test_wrong_usage(rig, words):
    result = rig.command(*words.split())
    assert (result.returncode, result.stdout) == (2, "") and result.stderr


@pytest.mark.parametrize("command", ["qrp", "query", "firewall"])
def test_help(rig, command):
    assert rig.command(command, "--help").stdout.startswith("Usage: dnsweir " + command)


def test_query_over_every_transport(rig, upstream, serve):
    key = rig.keygen("key")
    server = serve(key_file="key")
    for words in [upstream.url], [upstream.udp_url], [server.url], [
            "--public-key", key, "--mtu", 600, "--do", server.url]:
        result = rig.command("query", *words, "www.example")
        assert result.returncode == 0 and "status: NOERROR" in result.stdout
        assert f";; ANSWER SECTION:\nwww.example.\t60\tIN\tA\t{ADDRESS}\n" in result.stdout
    assert "flags: do;" in result.stdout and server.counters()["qrp_key_exchanges"] == 1
    assert [asked.transport for asked in upstream.queries] == ["tcp", "udp"]
    assert rig.command("query", server.url, "size-30000.net", "txt").stdout.count("\tTXT\t") == 300


def test_query_without_a_response_fails(rig, upstream):
    upstream.handler = hold
    for url, cause in (upstream.url, "in time"), (f"qrp://127.0.0.1:{free_port()}", "refused"):
        result = rig.command("query", "--timeout", 0.2, url, "www.example")
        assert (result.returncode, result.stdout) == (1, "") and cause in result.stderr


def check(rig, listener=(), server=()):
    return rig.command("check", "-c", rig.write_policy({
        "listen": {"url": "qrp://127.0.0.1:5400", **dict(listener)},
        "upstreams": {"default": {"url": "qrp://192.0.2.1", **dict(server)}}}))


@pytest.mark.parametrize("key", ["key_file", "secret_file"])
@pytest.mark.parametrize("mode", [0o644, 0o640, 0o602])
def test_file_that_others_can_use_is_refused(rig, key, mode):
    rig.keygen("key")
    assert check(rig, {key: "key"}).returncode == 0
    (rig.folder / "key").chmod(mode)
    result = check(rig, {key: "key"})
    assert result.returncode == 1 and "chmod 600" in result.stderr


def test_secret_key_is_never_repeated(rig, proxy, serve):
    public = rig.keygen("key")
    secret = (rig.folder / "key").read_text().strip()
    server = serve({"log": {"level": "debug", "queries": "all"}}, key_file="key", secret_file="key")
    assert proxy({"url": server.url, "public_key": public}).ask().answer
    server.stop()
    (rig.folder / "key").write_text(secret + "x")
    results = [check(rig, {"key_file": "key"}), check(rig, {"key_file": secret}),
               check(rig, {"secret_file": secret}), check(rig, server={"public_key": secret + "x"})]
    assert all(result.returncode == 1 for result in results)
    assert secret[:16] not in server.log_text() + "".join(result.stderr for result in results)


@pytest.mark.parametrize("listener, server, complaint", [
    ({"require_encryption": True}, {}, 'missing key "key_file"'),
    ({"key_file": ["key", "key"]}, {}, "same tag"),
    ({"key_file": "missing"}, {}, "No such file"),
    ({"secret_file": "."}, {}, "not a regular file"),
    ({"key_file": "key", "client_keys": KEY_A, "require_encryption": False}, {}, "get round"),
    ({}, {"public_key": "00" * 32}, "no key pair"),
    ({}, {"mtu": 599}, "600 to 4096"),
    ({}, {"key_file": "key"}, "no use in the clear"),
    ({}, {"public_key": KEY_A, "discover": "a.com"}, "one of the two"),
    ({}, {"discover": "a.com", "name": "ns.b.com"}, "outside the zone"),
    ({}, {"udp_fallback": True}, "unknown key"),
    ({}, {"url": "qrp://127.0.0.1:5400"}, "own listener"),
])
def test_mistakes(rig, listener, server, complaint):
    rig.keygen("key")
    result = check(rig, listener, server)
    assert result.returncode == 1 and complaint in result.stderr
