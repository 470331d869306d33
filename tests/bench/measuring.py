"""What the benchmarks share: cores, starting a server, a load, and reporting against targets."""
import argparse
import contextlib
import os
import pathlib
import re
import socket
import statistics
import subprocess
import sys
import time
import typing
from collections.abc import Callable, Iterable, Iterator, Sequence

IN_FLIGHT = "200"
CORES = sorted(os.sched_getaffinity(0))
PROXY_CORE = ["taskset", "-c", str(CORES[0])]
# Load and stub share a core. Batch scheduling keeps them from preempting each other per packet.
LOAD_CORE = ["taskset", "-c", str(CORES[-1]), "chrt", "--batch", "0"]

Subject = typing.TypeVar("Subject")


class Counts(typing.NamedTuple):
    """What a load reports."""
    sent: float
    answered: float
    seconds: float


class Result(typing.NamedTuple):
    cpu_us: float
    rate: float
    lost: int
    idle_kb: int


@contextlib.contextmanager
def serving(command: Sequence[str | pathlib.Path], core: Sequence[str], port: str | int,
            folder: pathlib.Path, timeout: float = 10) -> Iterator[subprocess.Popen[bytes]]:
    """Yields the process once it answers on `port`."""
    log = folder / f"{port}.log"
    with log.open("w") as output, socket.socket(type=socket.SOCK_DGRAM) as probe:
        process = subprocess.Popen([*core, *command], cwd=folder,
                                   stdout=output, stderr=output)
        try:
            probe.settimeout(0.1)
            deadline = time.monotonic() + timeout
            while True:
                probe.sendto(b"\0\1\1\0\0\1\0\0\0\0\0\0\5ready\3net\0\0\1\0\1",
                             ("127.0.0.1", int(port)))
                with contextlib.suppress(TimeoutError):
                    probe.recv(512)
                    break
                if time.monotonic() > deadline:
                    sys.exit(f"{command[0]} does not answer:\n{log.read_text()}")
            yield process
        finally:
            process.kill()
            process.wait()


def cpu_seconds(pid: int) -> float:
    """User and system time of all threads, from the process's CPU clock."""
    return time.clock_gettime((~pid << 3) | 2)


def idle_memory_kb(pid: int) -> int:
    """Pages that the process wrote. Clean ones belong to files, and can be dropped or shared."""
    text = pathlib.Path(f"/proc/{pid}/smaps_rollup").read_text()
    return int(re.findall(r"Anonymous:\s+(\d+)", text)[0])


def on_load_core(*command: object) -> str:
    return subprocess.check_output([*LOAD_CORE, *map(str, command)], text=True, timeout=60)


def run_load(options: argparse.Namespace, *arguments: object,
             prefix: Sequence[str] = ()) -> Counts:
    """Runs load.c, whose usage gives the arguments."""
    return Counts(*map(float, on_load_core(*prefix, options.load, *arguments).split()))


def batched(options: argparse.Namespace, address: str, port: str | int,
            prefix: Sequence[str] = ()) -> Counts:
    """New names for --seconds."""
    return run_load(options, address, port, options.seconds, IN_FLIGHT, prefix=prefix)


def under_load(process: subprocess.Popen[bytes], load: Callable[[], Counts]) -> Result:
    idle_kb = idle_memory_kb(process.pid)
    before = cpu_seconds(process.pid)
    sent, answered, elapsed = load()
    used = cpu_seconds(process.pid) - before
    return Result(used / answered * 1e6, answered / elapsed, int(sent - answered), idle_kb)


def summarise(rounds: Iterable[Result]) -> Result:
    cpu, rate, lost, idle = zip(*rounds)
    return Result(statistics.median(cpu), statistics.median(rate), sum(lost), max(idle))


def in_rounds(options: argparse.Namespace, subjects: Iterable[Subject],
              measure: Callable[[Subject], Result]) -> list[Result]:
    """A round measures each subject once, so that a disturbance is spread over all."""
    rounds = [[measure(subject) for subject in subjects] for _ in range(options.rounds)]
    return [summarise(results) for results in zip(*rounds)]


def print_table(head: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> None:
    """Markdown, as docs/performance.md has it. Figures follow the first `labels` columns."""
    print(f"\n| {' | '.join(head)} |\n|{'---|' * labels}{'--:|' * (len(head) - labels)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_costs(subject: str, names: Iterable[str], results: Iterable[Result]) -> None:
    print_table([subject, "CPU µs", "queries/s", "lost"],
                ([name, f"{result.cpu_us:.1f}", f"{result.rate:,.0f}", result.lost]
                 for name, result in zip(names, results)))


def report_targets(targets: Sequence[tuple[str, float, float]]) -> bool:
    """Prints (name, measured, at most) as a table. True if every one holds."""
    print("\n| target | measured | at most | |\n|---|--:|--:|---|")
    for name, value, limit in targets:
        print(f"| {name} | {value:.3g} | {limit} | {'met' if value <= limit else 'MISSED'} |")
    return all(value <= limit for _, value, limit in targets)


def run(line: str, prefix: Sequence[str] = ()) -> None:
    subprocess.run([*prefix, *line.split()], check=True, stdout=subprocess.DEVNULL)


@contextlib.contextmanager
def neighbour(own_address: str, its_address: str, interface: str = "lan") -> Iterator[list[str]]:
    """A second namespace behind a veth pair. Yields the prefix for a command there."""
    holder = subprocess.Popen(["unshare", "-n", "sh", "-c", "echo; exec cat"],
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    try:
        assert holder.stdout
        holder.stdout.readline()
        here: list[str] = []
        there = ["nsenter", f"--target={holder.pid}", "--net"]
        run(f"ip link add {interface} type veth peer name {interface} netns {holder.pid}")
        for prefix, address in (here, own_address), (there, its_address):
            run(f"ip address add {address}/24 dev {interface}", prefix)
            run(f"ip link set {interface} up", prefix)
        run("ip link set lo up", there)
        run(f"ip route add default via {own_address}", there)
        yield there
        run(f"ip link del {interface}")
    finally:
        holder.communicate()
