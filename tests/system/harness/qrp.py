"""A second QRP implementation, from the draft and docs/qrp.md. It shares nothing with the C."""
import collections
import contextlib
import functools
import hashlib
import os
import struct
import threading
import time

import dns.message
import dns.rrset
import nacl.hash
from nacl.encoding import RawEncoder
from nacl.public import Box, PrivateKey, PublicKey

from .client import name_of, wait_until

SETUP, INITIAL, FOLLOW_UP, BOXED = 1, 2, 3, 4
SINGLE, PAGED = INITIAL, FOLLOW_UP  # the same opcodes, from the server

Page = collections.namedtuple("Page", "data total cookie count page size")


def drawn(text, **fields):
    """Bytes from hex digits, with {name} for a field of bytes and # before a comment."""
    digits = " ".join(line.split("#")[0] for line in text.splitlines())
    return bytes.fromhex(digits.format(**{name: bytes(v).hex() for name, v in fields.items()}))


def keyed_hash(secret_text, context, number, data):
    """SipHash-2-4 under the key that crypto_kdf_derive_from_key gives."""
    secret = hashlib.blake2b(secret_text.strip(), digest_size=32).digest()
    key = hashlib.blake2b(key=secret, digest_size=16, salt=struct.pack("<Q", number),
                          person=context).digest()
    return nacl.hash.siphash24(data, key, RawEncoder)


def token_for(secret_text, address_bytes, day):
    return keyed_hash(secret_text, b"qrptoken", day, address_bytes)[:4]


def cookie_for(secret_text, payload):
    return keyed_hash(secret_text, b"qrpcooki", 0, payload)


def packet(opcode, body=b"", request_id=None):
    return struct.pack("!H", opcode) + (request_id or os.urandom(12)) + body


def split(wire):
    """OPCODE, REQUESTID and body."""
    return int.from_bytes(wire[:2], "big"), wire[2:14], wire[14:]


def pack_range(cookie, count, page, size):
    return cookie + struct.pack("!IH", count << 24 | page, size)


def unpack_range(wire):
    cookie, word, size = struct.unpack("!8sIH", wire)
    return cookie, word >> 24, word & 0xffffff, size


def initial(payload, mtu=1280, count=4):
    """OPCODE and the body without SERVERTOKEN, which the client adds."""
    return INITIAL, struct.pack("!HBx", mtu, count) + payload


def follow_up(payload, cookie, count, page, size):
    return FOLLOW_UP, pack_range(cookie, count, page, size) + payload


def pack_page(page):
    return page.data + struct.pack("!I", page.total) + pack_range(*page[2:])


def unpack_page(body):
    return Page(body[:-18], int.from_bytes(body[-18:-14], "big"), *unpack_range(body[-14:]))


def wrap(wire, message_id, response=False):
    return (message_id + struct.pack("!5H", response << 15, 0, 0, 0, 1)
            + struct.pack("!BHHIHHH", 0, 41, 4096, 0, len(wire) + 4, 200, len(wire)) + wire)


def unwrap(wire):
    [option] = dns.message.from_wire(wire).options
    assert option.otype == 200
    return option.data


def message_of(payload):
    return dns.message.from_wire(b"\0\0" + payload)


def text_answer(asked, records, mark="a"):
    """A response of about 100 bytes for each record."""
    response = dns.message.make_response(asked, recursion_available=True)
    response.answer = [dns.rrset.from_text_list(asked.question[0].name, 60, "IN", "TXT",
                                                texts(records, mark))]
    return response


@functools.lru_cache  # made anew for each page, a large one would outlast the query's timeout
def _response_to(payload, mark):
    """The payload: N records for a name that starts with the label N, or else one."""
    asked = message_of(payload)
    label = name_of(asked).split(".")[0]
    response = text_answer(asked, int(label) if label.isdigit() else 1, mark)
    return response.to_wire(max_size=65535, want_shuffle=False)[2:]


def texts(records, mark="a"):
    return [f'"{i:{mark}>87}"' for i in range(records)]


class Client:
    """Talks over a connected socket, in boxes if it is given the server's key."""

    def __init__(self, sock, server_key=None, tunnel=False):
        self.sock, self.tunnel = sock, tunnel
        self.key = PrivateKey.generate()
        self.server_key = server_key and bytes.fromhex(server_key)
        self.box = server_key and Box(self.key, PublicKey(self.server_key))
        self.token = None
        self.sizes, self.nonces = [], []  # of the datagrams and the boxes received

    def send(self, wire):
        self.sock.send(wrap(wire, os.urandom(2)) if self.tunnel else wire)

    def receive(self):
        wire = self.sock.recv(65535)
        self.sizes.append(len(wire))
        opcode, request_id, body = split(unwrap(wire) if self.tunnel else wire)
        assert opcode == SETUP or (opcode == BOXED) == bool(self.box)
        if opcode == BOXED:
            self.nonces.append(body[:12])
            plain = self.box.decrypt(body[12:], request_id + body[:12])
            opcode, body = int.from_bytes(plain[:2], "big"), plain[2:]
        return opcode, request_id, body

    def exchange(self, wire):
        self.send(wire)
        opcode, request_id, body = self.receive()
        assert request_id == wire[2:14]
        return opcode, body

    def setup(self):
        self.token = self.exchange(packet(SETUP))[1][:4]
        return self

    def request(self, opcode, body):
        if not self.box:
            return packet(opcode, self.token + body)
        request_id = os.urandom(12)
        box = self.box.encrypt(struct.pack("!H", opcode) + body, request_id + bytes(12))
        return packet(BOXED, self.token + bytes(self.key.public_key) + self.server_key[:4]
                      + box.ciphertext, request_id)

    def status(self, wire):
        opcode, body = self.exchange(wire)
        assert (opcode, body[:4], len(body)) == (SETUP, self.token, 5)
        return body[4]

    def drain(self):
        """What arrives before the refusal of a later request, which no rate limit holds back."""
        marker = packet(INITIAL, self.token + initial(bytes(10), count=0)[1])
        self.send(marker)
        found = []
        while (reply := self.receive())[1] != marker[2:14]:
            found.append(reply)
        return found

    def pages(self, request):
        """All the pages of one transaction."""
        wire = self.request(*request)
        self.send(wire)
        replies = [self.receive()]
        assert replies[0][0] == PAGED, replies
        replies += [self.receive() for _ in range(unpack_page(replies[0][2]).count - 1)]
        assert {reply[:2] for reply in replies} == {(PAGED, wire[2:14])} and not self.drain()
        return [unpack_page(body) for *_, body in replies]

    def fetch(self, payload, mtu=1280, count=4):
        """All the pages of a transfer."""
        pages = self.pages(initial(payload, mtu, count))
        while len(pages) * pages[0].size < pages[0].total:
            pages += self.pages(follow_up(payload, pages[0].cookie, count, len(pages),
                                          pages[0].size))
        return pages


class Request:
    """An initial request or a follow-up, as the scripted server got it."""

    def __init__(self, server, wire, send):
        self.wire, self.send, self.at = wire, send, time.monotonic()
        self.opcode, self.id, body = split(wire)
        self.token, body, self.box = body[:4], body[4:], None
        if self.opcode == BOXED:
            self.box = Box(server.key, PublicKey(body[:32]))
            plain = self.box.decrypt(body[36:], self.id + bytes(12))
            self.opcode, body = int.from_bytes(plain[:2], "big"), plain[2:]
        if self.opcode == INITIAL:
            self.mtu, self.count = struct.unpack("!HB", body[:3])
            self.cookie, self.page, self.size, self.payload = None, 0, server.size, body[4:]
        else:
            self.cookie, self.count, self.page, self.size = unpack_range(body[:14])
            self.payload = body[14:]
        self.numbers = range(self.page, self.page + self.count)
        self.message = message_of(self.payload)
        self.name = name_of(self.message)
        self._server = server

    def response(self, mark="a"):
        return _response_to(self.payload, mark)

    def pages(self, mark="a", most=255):
        payload, size = self.response(mark), self.size
        numbers = [n for n in self.numbers if n * size < len(payload)][:most]
        return [Page(payload[n * size:][:size], len(payload), mark.encode() * 8, len(numbers), n,
                     size) for n in numbers]

    def reply(self, opcode, body, nonce=None):
        if self.box:
            nonce = nonce or os.urandom(12)
            box = self.box.encrypt(struct.pack("!H", opcode) + body, self.id + nonce)
            opcode, body = BOXED, nonce + box.ciphertext
        self.send(packet(opcode, body, self.id))

    def send_pages(self, pages):
        for page in pages:
            self.reply(PAGED, pack_page(page))

    def refuse(self, status, token=None):
        self.send(packet(SETUP, (token or self._server.token) + bytes([status]), self.id))

    def answer(self, mark="a"):
        if self.opcode == INITIAL and len(payload := self.response(mark)) <= self.size:
            self.reply(SINGLE, payload)
        else:
            self.send_pages(self.pages(mark))


class Server:
    """Answers setups, wrong tokens and probes itself, and gives other requests to `handler`."""

    def __init__(self, sock, handler=Request.answer):
        self.sock, self.handler = sock, handler
        host, port = sock.getsockname()
        self.url, self._tunnel = f"qrp://{host}:{port}", port == 53
        self.key = PrivateKey.generate()
        self.public_key = bytes(self.key.public_key).hex()
        self.token = b"\xa1\xa2\xa3\xa4"
        self.size = 463  # the least PAGESIZE, so it suits every request
        self.datagrams, self.requests = [], []
        self._failure = None
        self._stopping = False
        sock.settimeout(0.02)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def stop(self):
        self._stopping = True
        self._thread.join()
        if self._failure:
            raise self._failure

    def transactions(self, opcode):
        """The requests with this OPCODE, without their repeats."""
        return list({r.id: r for r in list(self.requests) if r.opcode == opcode}.values())

    def first(self, opcode):
        return wait_until(lambda: self.transactions(opcode), f"OPCODE {opcode}")[0]

    def _serve(self):
        try:
            while not self._stopping:
                with contextlib.suppress(TimeoutError):
                    self._take(*self.sock.recvfrom(65535))
        except Exception as failure:
            self._failure = failure

    def _take(self, datagram, peer):
        def send(wire):
            self.sock.sendto(wrap(wire, datagram[:2], True) if self._tunnel else wire, peer)

        self.datagrams.append(datagram)
        wire = unwrap(datagram) if self._tunnel else datagram
        opcode, request_id, body = split(wire)
        if opcode == SETUP:
            send(packet(SETUP, self.token + b"\0", request_id))
        elif body[:4] != self.token:
            send(packet(SETUP, self.token + b"\1", request_id))
        elif (request := Request(self, wire, send)).name in (".", "id.server"):
            request.answer()
        else:
            self.requests.append(request)
            self.handler(request)
