"""UDP clients that ask at set times, whether or not answers come, and never ask again."""
import collections
import contextlib
import math
import selectors
import socket
import struct
import time

TIMEOUT = 5  # seconds: the default of resolv.conf
STUB_ADDRESS = b"\0\4\xc0\0\2"  # the A record's length and data, but for the byte that tells stubs
Reply = collections.namedtuple("Reply", "wait stub")
LOST = Reply(math.inf, None)


def question(number):
    return b"\5%05d\5bench\3net\0\0\1\0\1" % number


class Client(socket.socket):
    """`replies` has an entry for each query, which is LOST unless a right answer came in time."""

    def __init__(self, port):
        super().__init__(type=socket.SOCK_DGRAM)
        self.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self.setblocking(False)
        self.connect(("127.0.0.1", port))
        self.replies, self.awaited = [], {}

    def ask(self):
        number = len(self.replies)
        self.replies.append(LOST)
        self.awaited[number] = time.monotonic()
        self.send(struct.pack("!6H", number, 0x100, 1, 0, 0, 0) + question(number))

    def take_replies(self):
        with contextlib.suppress(BlockingIOError):
            while reply := self.recv(4096):
                number, flags = struct.unpack_from("!2H", reply)
                wait = time.monotonic() - self.awaited.pop(number, -math.inf)
                at = reply.find(STUB_ADDRESS)
                if wait < TIMEOUT and flags & 15 == 0 and at > 0 and question(number) in reply:
                    self.replies[number] = Reply(wait, reply[at + len(STUB_ADDRESS)])


def play(clients, events):
    """Calls each (second, function) at its time, then waits for the last answers."""
    with selectors.DefaultSelector() as selector:
        def listen(seconds):
            for key, _ in selector.select(seconds):
                key.fileobj.take_replies()

        for client in clients:
            selector.register(client, selectors.EVENT_READ)
        start = time.monotonic()
        for second, function in sorted(events, key=lambda event: event[0]):
            listen(0)
            while (left := start + second - time.monotonic()) > 0:
                listen(left)
            function()
        end = time.monotonic() + TIMEOUT
        while any(client.awaited for client in clients) and time.monotonic() < end:
            listen(0.1)
