"""Connections to a tls:// listener that never finish a handshake."""
import contextlib
import hmac
import socket
import ssl

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from harness.client import frame, query, ready, wait_until
from harness.tls import client_context

MAX_UNFINISHED = 256
NO_RENEGOTIATION = b"\x01\x64"
ROOMY = {"max_connections": 900, "max_connections_per_client": 900}


def rest_of(sock):
    data = b""
    with contextlib.suppress(ConnectionResetError):
        while part := sock.recv(4096):
            data += part
    return data


def closed_among(clients):
    return [i for i, client in enumerate(clients) if ready([client.sock], 0)]


@pytest.mark.parametrize("data", [
    frame(query()), b"GET / HTTP/1.1\r\n\r\n", b"\x16\x03\x01\xff\xff" + bytes(100),
    b"\x16\x03\x01\x00\x08\x01\x00\x00\x04junk"], ids=["DNS", "HTTP", "long record", "bad hello"])
def test_anything_but_tls_gets_no_answer(tls, data):
    proxy = tls.listener()
    client = tls.plain(proxy)
    client.sock.sendall(data)
    assert rest_of(client.sock)[:1] in (b"", b"\x15")  # at most an alert
    assert tls.client(proxy).ask(query()).answer
    counters = proxy.stop()
    assert (counters["tls_failed"], counters["queries"]) == (1, 1)


def test_trickle_does_not_prolong_a_handshake(tls):
    client = tls.client(tls.listener(tcp={"idle_timeout": 0.3}), handshake=False)
    for byte in client.sock.hello()[:-1]:
        client.sock.raw.send(bytes([byte]))
        if ready([client.sock], 0.05):
            return
    pytest.fail("a trickle of bytes kept the connection open")


def test_handshake_has_less_time_than_an_idle_connection(tls):
    proxy = tls.listener(tcp={"idle_timeout": 600})
    finished, stalled = tls.client(proxy), tls.client(proxy, handshake=False)
    stalled.sock.raw.sendall(stalled.sock.hello())
    assert tls.plain(proxy).gets_closed()
    wait_until(lambda: proxy.counters()["tls_failed"] == 2)
    assert finished.ask(query()).answer


def test_unfinished_handshakes_are_bounded(tls):
    proxy = tls.listener(tcp=ROOMY, workers=1)
    finished = tls.client(proxy)
    waiting = [tls.plain(proxy, "127.0.0.2"), *(tls.plain(proxy) for _ in range(MAX_UNFINISHED))]
    assert wait_until(lambda: closed_among(waiting)) == [1]  # the same client's oldest
    assert tls.client(proxy, source="127.0.0.3").ask(query()).answer
    assert closed_among(waiting) == [0, 1]  # the oldest of all
    assert finished.ask(query()).answer


def test_client_outside_allow_gets_no_handshake(tls):
    proxy = tls.listener(allow=["127.0.0.1"])
    with pytest.raises(OSError):
        tls.client(proxy, source="127.0.0.2")
    assert proxy.stop()["tls_handshakes"] == 0


def test_renegotiation_ends_the_connection(rig, tls):
    """Each refusal would queue an alert, for a client that need not read them."""
    context, key_log = client_context(tls.ca, ssl.TLSVersion.TLSv1_2), rig.folder / "keys"
    context.set_ciphers("ECDHE-ECDSA-AES128-GCM-SHA256")
    context.keylog_filename = key_log
    client = tls.client(tls.listener(tcp={"idle_timeout": 600}), context, handshake=False)
    client.sock.raw.sendall(hello := client.sock.hello())
    server_random = client.sock.raw.recv(43, socket.MSG_PEEK)[11:]
    client.sock.handshake()

    # RFC 5246 section 6.3 and RFC 5288: the client's next record, with its hello again.
    master = bytes.fromhex(key_log.read_text().split()[-1])
    keys, seed = b"", b"key expansion" + server_random + hello[11:43]
    link = seed
    for _ in range(2):
        link = hmac.digest(master, link, "sha256")
        keys += hmac.digest(master, link + seed, "sha256")
    number, kind, body = (1).to_bytes(8, "big"), b"\x16\x03\x03", hello[5:]
    sealed = number + AESGCM(keys[:16]).encrypt(
        keys[32:36] + number, body, number + kind + len(body).to_bytes(2, "big"))
    client.sock.raw.sendall(kind + len(sealed).to_bytes(2, "big") + sealed)

    alert = rest_of(client.sock.raw)
    assert AESGCM(keys[16:32]).decrypt(keys[36:40] + alert[5:13], alert[13:],
                                       number + b"\x15\x03\x03\x00\x02") == NO_RENEGOTIATION
