"""Clients that take what they can, and an upstream that never answers their names."""
import contextlib
import itertools
import multiprocessing
import os
import selectors
import socket
import ssl
import subprocess
import threading
import time

from clients import PROXY, connect, frame, query
from measuring import CORES, LOAD_CORE

GREEDY = "127.0.0.1"
LONGEST = 10  # seconds, should nothing end one sooner


@contextlib.contextmanager
def in_background(function, *arguments):
    process = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    process.start()
    try:
        os.sched_setaffinity(process.pid, CORES[-1:])
        yield
    finally:
        process.kill()
        process.join()


@contextlib.contextmanager
def udp_load(options, in_flight, *names):
    """With more in flight than it can ever send, it is a flood that waits for no answer."""
    command = [*LOAD_CORE, options.load, *PROXY, LONGEST, in_flight, *names]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def pipeline(batches):
    """Keeps a connection full for each batch of queries, and reads all replies."""
    selector, end = selectors.DefaultSelector(), time.monotonic() + LONGEST
    for batch in batches:
        sock = connect(GREEDY)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 32768)
        sock.setblocking(False)
        selector.register(sock, selectors.EVENT_READ | selectors.EVENT_WRITE,
                          [memoryview(batch), 0])
    while time.monotonic() < end:
        for key, events in selector.select(1):
            batch, at = key.data
            if events & selectors.EVENT_READ:
                key.fileobj.recv(1 << 18)
            if events & selectors.EVENT_WRITE:
                key.data[1] = (at + key.fileobj.send(batch[at:])) % len(batch)


def batches_of(pattern, connections=256, names=2000):
    """The pattern's CCC stands for the connection's number, and NNNN for the name's."""
    one = frame(query(pattern))
    batch = b"".join(one.replace(b"NNNN", b"%04d" % number) for number in range(names))
    return [batch.replace(b"CCC", b"%03d" % number) for number in range(connections)]


def ask_slow_names():
    """About 20,000 a second, in as many zones, so that the limit on a flooded zone never acts."""
    sock, end = connect(GREEDY, socket.SOCK_DGRAM), time.monotonic() + LONGEST
    for number in itertools.count():
        sock.send(query(f"slow{number}.net"))
        if number % 100 == 0:
            time.sleep(0.004)
            if time.monotonic() > end:
                return


def answer_unless_slow(message):
    if b"slow" in message:
        return b""
    question = message[12:message.index(b"\0", 12) + 5]
    return (message[:2] + b"\x81\x80\0\1\0\1\0\0\0\0" + question +
            b"\xc0\x0c\0\1\0\1\0\0\0\x3c\0\4\xc0\0\2\1")


@contextlib.contextmanager
def slow_upstream(address):
    def serve_connection(sock):
        with contextlib.suppress(OSError), sock, sock.makefile("rb") as file:
            while message := file.read(int.from_bytes(file.read(2), "big")):
                if reply := answer_unless_slow(message):
                    sock.sendall(frame(reply))

    def accept():
        while True:
            threading.Thread(target=serve_connection, args=tcp.accept()[:1]).start()

    def serve():
        threading.Thread(target=accept).start()
        while True:
            message, peer = udp.recvfrom(4096)
            if reply := answer_unless_slow(message):
                udp.sendto(reply, peer)

    with socket.create_server(address) as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        udp.bind(address)
        with in_background(serve):
            yield


def tls_context():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def shake_hands(context, sock):
    """Then forgets the session, since 10,000 of them would take more than the proxy does."""
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    session = context.wrap_bio(incoming, outgoing)
    while True:
        try:
            session.do_handshake()
            sock.sendall(outgoing.read())
            return
        except ssl.SSLWantReadError:
            sock.sendall(outgoing.read())
            data = sock.recv(16384)
            incoming.write(data) if data else incoming.write_eof()
