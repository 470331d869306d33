"""dnsweir beside Unbound with the upstream far away: what fails, what is wasted, and the waits."""
import argparse
import concurrent.futures
import contextlib
import functools
import itertools
import json
import math
import pathlib
import random
import socket
import subprocess
import sys
import threading
import time
import typing
from collections.abc import Callable, Iterator, Sequence

import dns.flags
import dns.message

from contenders import UNBOUND_ALONE
from measuring import print_table, report_targets

sys.path.append(str(pathlib.Path(__file__).resolve().parents[1] / "system"))
from harness.certificates import NAME, Certificate  # noqa: E402
from harness.dnssec_tree import Tree, ask, relay  # noqa: E402
from harness.far_path import FarPath  # noqa: E402
from harness.ports import free_port  # noqa: E402
from harness.signing import Zone  # noqa: E402
from harness.tls import TlsUpstream  # noqa: E402
from harness.upstream import Asked, Upstream  # noqa: E402

TRANSPORTS, ROUND_TRIPS_MS, PROGRAMS = ("TCP", "TLS"), (40, 300, 700), ("dnsweir", "Unbound")
QUERIES, RATE = 460, 30
SLOW_SHARE, SLOW_SECONDS = 0.2, (0.1, 1.0)
IDLE_SECONDS = 15
TIMEOUT, VALIDATION_TIMEOUT = 10, 20  # seconds
STAGGER = 0.3  # seconds between cells, so that no two start or wake at once
ALIASES = {"site": "CNAME www.cdn1.example.", "cdn1": "CNAME www.cdn2.example.",
           "cdn2": "A 192.0.2.1"}


class Cell(typing.NamedTuple):
    transport: str
    round_trip_ms: int
    program: str


class Figures(typing.NamedTuple):
    """Waits are in round trips, and infinite for a query that failed."""
    failures: int
    duplicates: int
    connections: int
    probes: int
    first: float
    after_idle: float


def dnsweir_settings(port: int, transport: str, upstream: int, ca: str, anchor: str) -> str:
    trust = {"name": NAME, "ca_file": ca} if transport == "TLS" else {}
    server = {"url": f"{transport.lower()}://127.0.0.1:{upstream}", **trust}
    dnssec = {"dnssec": {"validate": True, "trust_anchors": [anchor]}} if anchor else {}
    return json.dumps({"listen": f"127.0.0.1:{port}", "upstreams": {"default": [server]}, **dnssec})


@functools.cache
def no_discarding() -> str:
    """An Unbound that has this option drops each reply that took over 1.9 s, for the client to
    ask again. Ours asks once, so that would count as a failure."""
    check = subprocess.run(["unbound-checkconf", "-o", "discard-timeout", "/dev/null"],
                           capture_output=True)
    return "discard-timeout: 0" if check.returncode == 0 else ""


def unbound_settings(port: int, transport: str, upstream: int, ca: str, anchor: str) -> str:
    """Its timers and limits for upstreams are its defaults."""
    return f"""
server:
  interface: 127.0.0.1@{port}
{UNBOUND_ALONE}
  module-config: "{"validator " if anchor else ""}iterator"
  trust-anchor-file: "{anchor}"
  {transport.lower()}-upstream: yes
  tls-cert-bundle: "{ca}"
  {no_discarding()}
forward-zone:
  name: .
  forward-addr: 127.0.0.1@{upstream}#{NAME}
"""


def waits(port: int, names: Sequence[str], timeout: float = TIMEOUT,
          secure: bool = False) -> list[float]:
    """Asks each name once, at RATE. Returns the seconds until each got an address, or infinity."""
    queries = [dns.message.make_query(name, "A", use_edns=0, want_dnssec=secure, id=i).to_wire()
               for i, name in enumerate(names)]
    sent: list[float] = []
    ended: dict[int, float] = {}
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        start = time.monotonic()
        while len(ended) < len(names):
            is_sending = len(sent) < len(names)
            left = start + len(sent) / RATE + (0 if is_sending else timeout) - time.monotonic()
            if left > 0:
                sock.settimeout(left)
                with contextlib.suppress(TimeoutError):
                    wire = sock.recv(4096)
                    now, reply = time.monotonic(), dns.message.from_wire(wire)
                    is_good = (reply.rcode() == 0 and reply.answer and
                               (not secure or reply.flags & dns.flags.AD))
                    ended[reply.id] = now - sent[reply.id] if is_good else math.inf
            elif is_sending:
                sent.append(time.monotonic())
                sock.sendto(queries[len(sent) - 1], ("127.0.0.1", port))
            else:
                break
    return [ended.get(number, math.inf) for number in range(len(names))]


def answer_some_slowly(asked: Asked) -> None:
    """As a resolver does with a miss. The name decides, so every program meets the same."""
    chance = random.Random(asked.name.lower())
    if asked.name.lower().startswith("load") and chance.random() < SLOW_SHARE:
        threading.Timer(chance.uniform(*SLOW_SECONDS), asked.answer).start()
    else:
        asked.answer()


class Lab:
    def __init__(self, binary: str, folder: pathlib.Path, path: FarPath, tree: Tree) -> None:
        self._binary, self._folder, self._path, self._tree = binary, folder, path, tree
        self._ca = Certificate(folder, is_ca=True)
        self._certificate = self._ca.issue()

    @contextlib.contextmanager
    def _started(self, cell: Cell, handler: Callable[[Asked], None],
                 anchor: str = "") -> Iterator[tuple[int, Upstream]]:
        """Yields the port of a program that has forwarded nothing yet, and its own upstream."""
        with contextlib.ExitStack() as stack:
            upstream = (TlsUpstream(self._certificate, handler) if cell.transport == "TLS" else
                        Upstream(handler, udp=False))
            stack.callback(upstream.stop)
            self._path.delay(upstream, cell.round_trip_ms / 1000)
            command, settings = (([self._binary], dnsweir_settings) if cell.program == "dnsweir"
                                 else (["unbound", "-d"], unbound_settings))
            port = free_port()
            file, log = (self._folder / f"far-{port}.{ending}" for ending in ("conf", "log"))
            file.write_text(
                settings(port, cell.transport, upstream.port, self._ca.cert_file, anchor))
            output = stack.enter_context(log.open("w"))
            process = stack.enter_context(
                subprocess.Popen([*command, "-c", file], stdout=output, stderr=output))
            stack.callback(process.kill)
            if all(waits(port, ["localhost"], timeout=0) == [math.inf] for _ in range(300)):
                sys.exit(f"{cell.program} does not answer:\n{log.read_text()}")
            yield port, upstream

    def forward(self, cell: Cell) -> Figures:
        with self._started(cell, answer_some_slowly) as (port, upstream):
            times = waits(port, ["first.example"])
            times += waits(port, [f"load.site{i}.example" for i in range(QUERIES)])
            time.sleep(IDLE_SECONDS)
            times += waits(port, ["later.example"])
            trips = [seconds * 1000 / cell.round_trip_ms for seconds in times]
            if min(trips) < 1:
                sys.exit(f"An answer did not cross the path: {cell}")
            names = upstream.names()
            return Figures(trips.count(math.inf), len(names) - len(set(names)),
                           len(upstream.connections), len(upstream.probes), trips[0], trips[-1])

    def validate(self, cell: Cell) -> float:
        """The round trips that a cold program needs for an alias through two other zones."""
        with self._started(cell, relay(self._tree.resolver), self._tree.anchor) as (port, _):
            [seconds] = waits(port, ["www.site.example"], VALIDATION_TIMEOUT, secure=True)
            return seconds * 1000 / cell.round_trip_ms


def measure(binary: str, folder: pathlib.Path) -> dict[Cell, tuple[Figures, float]]:
    cells = list(itertools.starmap(Cell, itertools.product(TRANSPORTS, ROUND_TRIPS_MS, PROGRAMS)))
    zones = [Zone(folder, f"{name}.example", f"www {data}\n").sign()
             for name, data in ALIASES.items()]
    with FarPath() as path, Tree(folder, zones) as tree, \
            concurrent.futures.ThreadPoolExecutor(2 * len(cells)) as pool:
        ask(tree.judge, "www.site.example")  # fills the cache of the upstreams' resolver
        lab = Lab(binary, folder, path, tree)

        def begin(job: Callable[[], typing.Any]) -> concurrent.futures.Future[typing.Any]:
            time.sleep(STAGGER)
            return pool.submit(job)
        validations = [begin(functools.partial(lab.validate, cell)) for cell in cells]
        concurrent.futures.wait(validations)
        loads = [begin(functools.partial(lab.forward, cell)) for cell in cells]
    return {cell: (load.result(), validation.result())
            for cell, load, validation in zip(cells, loads, validations)}


def whole(trips: float) -> float:
    """What is left over is the machine's noise."""
    return trips if trips == math.inf else round(trips)


def bench(options: argparse.Namespace, folder: pathlib.Path) -> bool:
    results = measure(options.dnsweir, folder)
    columns = ["failures", "duplicates", "connections", "probes", "first query", "after idle",
               "cold validation"]
    figures = {cell: dict(zip(columns, (*load, validation)))
               for cell, (load, validation) in results.items()}
    pairs = {f"{cell.transport}, {cell.round_trip_ms} ms":
             (figures[cell], figures[cell._replace(program="Unbound")])
             for cell in figures if cell.program == "dnsweir"}

    def shown(value: float) -> str:
        return "failed" if value == math.inf else f"{round(value, 1)}"

    def is_worse(column: str, ours: dict[str, float], theirs: dict[str, float]) -> bool:
        return ours[column] == math.inf or whole(ours[column]) > whole(theirs[column])

    print("\n## Far upstreams")
    print_table(["dnsweir / Unbound", *columns],
                ([name, *(" / ".join(shown(each[column]) for each in pair) for column in columns)]
                 for name, pair in pairs.items()))
    return report_targets([(f"rows worse than Unbound's: {column}",
                            sum(is_worse(column, *pair) for pair in pairs.values()), 0)
                           for column in columns if column != "probes"])
