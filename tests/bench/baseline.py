"""CPU per query of this build against that of another dnsweir binary, in the same run.

A machine's speed drifts by more than the target allows. So in each round both programs run at once
and take the load in turns of about a tenth of a second, and only their ratio in a round is judged.
"""
import argparse
import contextlib
import dataclasses
import pathlib
import statistics
import subprocess

import forwarders
from contenders import NO_CACHE, PORT
from measuring import (IN_FLIGHT, LOAD_CORE, PROXY_CORE, cpu_seconds, print_table, report_targets,
                       run_load, serving)
from stubs import make_certificates, stub

AT_MOST = 1.05
# A case fails if its fourth lowest ratio of 15 is over the target. This is a sign test: a build
# that is exactly at the target fails 1.8 % of the time, however wide the noise is.
ROUNDS, RANK = 15, 4
TURN = 30_000  # queries
POPULAR = 1000  # names
CACHE_FULL = 150_000  # more names than the default cache holds
STUB = "127.0.0.1"
DEFAULT_CACHE: dict[str, object] = {"cache": {}}


@dataclasses.dataclass(frozen=True)
class Case:
    """The load first asks for `warm_up` names; then for those if `repeats`, or for new ones."""
    name: str
    warm_up: int = POPULAR
    repeats: bool = False
    upstream: str = "TCP"
    policy: dict[str, object] = dataclasses.field(default_factory=dict)
    load_flags: tuple[str, ...] = ()


CASES = [
    Case("a miss to TCP", warm_up=CACHE_FULL),
    Case("a miss to TLS", warm_up=CACHE_FULL, upstream="TLS"),
    Case("a hit", repeats=True),
    Case("a hit, TCP clients", repeats=True, load_flags=("--tcp",)),
    Case("a blocked name", repeats=True, load_flags=("--nxdomain",),
         policy={"rules": [{"match": {"list": "blocked"}, "action": "nxdomain"}]}),
    Case("a miss to TCP, cache off", policy=NO_CACHE),
]


@dataclasses.dataclass
class Proxy:
    """A running binary, and what it has spent on its turns."""
    options: argparse.Namespace
    case: Case
    port: int
    process: subprocess.Popen[bytes]
    turns: int = 0
    seconds: float = 0
    lost: int = 0

    def ask(self, first: int, names: int, queries: int) -> None:
        _, right, _ = run_load(self.options, *self.case.load_flags, "127.0.0.1", self.port, 30,
                               IN_FLIGHT, first, names, queries)
        self.lost += queries - int(right)

    def warm_up(self) -> None:
        self.ask(0, self.case.warm_up, self.case.warm_up)

    def take_turn(self) -> None:
        before = cpu_seconds(self.process.pid)
        if self.case.repeats:
            self.ask(0, self.case.warm_up, TURN)
        else:
            self.ask(self.case.warm_up + self.turns * TURN, TURN, TURN)
        self.seconds += cpu_seconds(self.process.pid) - before
        self.turns += 1

    @property
    def cpu_us(self) -> float:
        return self.seconds / (self.turns * TURN) * 1e6


def measure(options: argparse.Namespace, folder: pathlib.Path, case: Case,
            binaries: list[str]) -> list[Proxy]:
    """Starts both afresh, since the layout of a process's memory also moves its figure."""
    with contextlib.ExitStack() as stack:
        def start(binary: str, port: int) -> Proxy:
            command, policy = forwarders.dnsweir(binary, port, case.upstream, [STUB],
                                                 **(DEFAULT_CACHE | case.policy))
            path = folder / f"{port}.json"
            path.write_text(policy)
            process = stack.enter_context(serving([*command, path], PROXY_CORE, port, folder))
            return Proxy(options, case, port, process)

        first, second = (start(binary, int(PORT) + 10 + i) for i, binary in enumerate(binaries))
        first.warm_up()
        second.warm_up()
        for proxy in first, second, second, first:  # a steady drift cancels out
            proxy.take_turn()
    return [first, second]


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f}–{max(values):.2f})"


def bench(options: argparse.Namespace, folder: pathlib.Path) -> bool:
    make_certificates(folder)
    (folder / "blocked").write_text("".join(f"{i:08x}.bench.net\n" for i in range(POPULAR)))
    rounds: dict[str, list[list[Proxy]]] = {case.name: [] for case in CASES}
    with stub(options, folder, "TCP", STUB, LOAD_CORE), \
            stub(options, folder, "TLS", STUB, LOAD_CORE):
        for number in range(ROUNDS):
            order = -1 if number % 2 else 1
            for case in CASES:
                binaries = [options.dnsweir, options.baseline][::order]
                rounds[case.name].append(measure(options, folder, case, binaries)[::order])

    rows, targets = [], []
    for name, pairs in rounds.items():
        ratios = sorted(ours.cpu_us / theirs.cpu_us for ours, theirs in pairs)
        low, high = ratios[RANK - 1], ratios[-RANK]
        rows.append([name, *(spread([proxy.cpu_us for proxy in side]) for side in zip(*pairs)),
                     f"{statistics.median(ratios):.2f} ({low:.2f}–{high:.2f})"])
        targets.append((f"{name}: lower end of the ratio's interval", low, AT_MOST))
    print("\n## Against another build")
    print_table(["query", "this build, CPU µs (range)", "baseline (range)",
                 "ratio (96 % interval)"], rows)
    lost = sum(proxy.lost for pairs in rounds.values() for pair in pairs for proxy in pair)
    return report_targets([*targets, ("queries lost by either build", lost, 0)])
