"""The cache when it is full."""
import concurrent.futures
import struct

import pytest

from harness.client import frame
from harness.proxy import NO_HEDGING

MB = 2**20
WINDOW = 50
PER_MB = 500  # more answers than fit
POPULAR = [f"popular{i}" for i in range(100)]


def text_for(label):
    """2 KB of TXT data that only this name has."""
    return (b"\xff" + label.ljust(255)) * 8


def answer_at_length(asked):
    question = asked.wire[12:asked.wire.index(0, 12) + 5]
    data = text_for(question[1:1 + question[0]])
    asked.send(asked.wire[:2] + struct.pack("!5H", 0x8180, 1, 1, 0, 0) + question +
               struct.pack("!3HIH", 0xc00c, 16, 1, 600, len(data)) + data)


def ask_all(running, labels):
    """Checks every answer. It works on bytes, since dnspython would take most of the time."""
    with running.tcp() as client:
        for start in range(0, len(labels), WINDOW):
            window = [label.encode() for label in labels[start:start + WINDOW]]
            client.sock.sendall(b"".join(
                frame(struct.pack("!6HB", i, 0x100, 1, 0, 0, 0, len(label)) + label +
                      b"\7example\0\0\x10\0\1") for i, label in enumerate(window)))
            for _ in window:
                reply = client.receive_wire()
                assert reply.endswith(text_for(window[int.from_bytes(reply[:2], "big")]))


def one_offs(count, prefix="once"):
    return [f"{prefix}{i}" for i in range(count)]


def misses(running, upstream, labels):
    before = len(upstream.queries)
    ask_all(running, labels)
    return len({asked.name.split(".")[0] for asked in upstream.queries[before:]} & {*labels})


@pytest.fixture
def sized(proxy, upstream):
    upstream.handler = answer_at_length
    return lambda size_mb, **policy: proxy(cache={"size_mb": size_mb}, **policy)


def test_size_is_a_bound_for_all_workers_together(sized):
    running = sized(1, workers=4)
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        for done in [pool.submit(ask_all, running, one_offs(PER_MB, f"n{i % 3}-"))
                     for i in range(6)]:
            done.result()
    counters = running.stop()
    assert MB / 2 < counters["cache_bytes"] <= MB
    assert 0 < counters["cache_entries"] * len(text_for(b"")) <= counters["cache_bytes"]
    assert counters["cache_evictions"] >= 3 * PER_MB - counters["cache_entries"]


def test_popular_names_outlast_a_flood_of_one_off_names(sized, upstream):
    running = sized(1)
    for _ in range(3):
        ask_all(running, POPULAR)
    ask_all(running, one_offs(4 * PER_MB))
    assert misses(running, upstream, POPULAR) <= 5


def test_names_that_become_popular_get_into_a_full_cache(sized, upstream):
    running = sized(1)
    for _ in range(3):
        ask_all(running, one_offs(PER_MB, "former"))
    for round in range(5):
        ask_all(running, POPULAR + one_offs(100, f"once{round}-"))
    assert misses(running, upstream, POPULAR) <= 5


def test_reload_resizes_it(sized, upstream):
    running = sized(1, **NO_HEDGING)
    ask_all(running, POPULAR)
    running.reload(cache={"size_mb": 4})
    assert misses(running, upstream, POPULAR) == 0
    ask_all(running, one_offs(2 * PER_MB))
    assert misses(running, upstream, one_offs(2 * PER_MB)) == 0
    assert running.counters()["cache_bytes"] > 2 * MB
    running.reload(cache={"size_mb": 1})
    assert MB / 2 < running.counters()["cache_bytes"] <= MB
    assert misses(running, upstream, ["new"]) == 1 and misses(running, upstream, ["new"]) == 0


def test_resizing_under_load_loses_no_query(sized):
    running = sized(1, workers=2)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        loads = [pool.submit(ask_all, running, one_offs(PER_MB) * 3) for _ in range(4)]
        while not all(load.done() for load in loads):
            for size in 0, 8, 1:
                assert running.reload(cache={"size_mb": size})["event"] == "reloaded"
        for load in loads:
            load.result()
