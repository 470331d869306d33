"""Queries lost and the longest wait when the busier of two upstreams fails under steady load."""
import collections
import contextlib
import signal
import sys

from dropping import filter_input
from forwarders import forwarding, programs
from measuring import print_table, report_targets
from paced import LOST, Client, play
from stubs import PORTS, make_certificates, stub

RATE, FAULT_AT, SECONDS = 1000, 1, 5
FIRST_PORT = 5340
# A stub answers at once, so it is stopped for a moment first, or it would die owing nothing.
DYING_SECONDS = 0.02
FAULTS = ("killed", "frozen", "black-holed")


class Trial:
    """One program, with a client and two stubs of its own."""

    def __init__(self, stack, options, folder, transport, number, program):
        self.addresses = {host: f"127.0.{number + 1}.{host}" for host in (1, 2)}
        self.stubs = {host: stack.enter_context(stub(options, folder, transport, address))
                      for host, address in self.addresses.items()}
        port = FIRST_PORT + number
        stack.enter_context(forwarding(program, folder, port, transport, self.addresses.values()))
        self.client = stack.enter_context(Client(port))
        self.victim = None

    def choose_victim(self):
        """The stub that gave most of the latest answers."""
        answers = collections.Counter(reply.stub for reply in self.client.replies[-RATE // 5:])
        self.victim = max(self.stubs, key=answers.__getitem__)
        if answers[self.victim] < RATE // 20:
            sys.exit(f"Too few answers before the fault, on {self.client.getpeername()}.")

    def outcome(self):
        """Queries lost, and the longest wait for an answer in ms."""
        replies = self.client.replies
        if any(reply.stub == self.victim for reply in replies[-RATE:]):
            sys.exit("A stub went on answering after its fault.")
        return replies.count(LOST), max(reply.wait for reply in replies if reply != LOST) * 1000


def fault_events(fault, trials):
    def send(number):
        for trial in trials:
            trial.stubs[trial.victim].send_signal(number)

    def begin():
        for trial in trials:
            trial.choose_victim()
        if fault == "black-holed":
            filter_input([f"ip {end} {trial.addresses[trial.victim]} drop"
                          for trial in trials for end in ("saddr", "daddr")])
        else:
            send(signal.SIGSTOP)

    yield FAULT_AT, begin
    if fault == "killed":
        yield FAULT_AT + DYING_SECONDS, lambda: send(signal.SIGKILL)


def measure(options, folder, contenders, transport, fault):
    """All programs at once."""
    with contextlib.ExitStack() as stack:
        stack.callback(filter_input, [])
        trials = [Trial(stack, options, folder, transport, number, program)
                  for number, program in enumerate(contenders)]
        queries = [(i / RATE, trial.client.ask) for i in range(RATE * SECONDS) for trial in trials]
        play([trial.client for trial in trials], [*queries, *fault_events(fault, trials)])
        return [trial.outcome() for trial in trials]


def bench(options, folder):
    make_certificates(folder)
    contenders = programs(options, unhedged=True)
    outcomes = {f"{transport}, {fault}":
                measure(options, folder, contenders.values(), transport, fault)
                for transport in PORTS for fault in FAULTS}
    print("\n## Failover")
    print_table(["upstream", *contenders],
                ([name, *(f"{lost:,}/{wait:,.0f}" for lost, wait in row)]
                 for name, row in outcomes.items()))
    lost, waits = zip(*(row[0] for row in outcomes.values()))
    return report_targets([("queries lost", sum(lost), 0),
                           ("longest wait, s", max(waits) / 1000, 1)])
