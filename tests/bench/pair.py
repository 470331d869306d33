"""How long clients go unanswered when the active gateway of a VRRP pair fails, and returns."""
import collections
import itertools
import pathlib
import random
import statistics
import sys
import time

from measuring import report_targets

sys.path.append(str(pathlib.Path(__file__).resolve().parents[1] / "system"))
from harness.netns import Network  # noqa: E402
from harness.pair import NEEDS_ROOT, Gateway, Pair, is_real_root  # noqa: E402
from harness.proxy import Rig  # noqa: E402
from harness.site import CHOSEN, MODES  # noqa: E402

RATE, BACKGROUND_RATE = 50, 5000
CHECK_INTERVAL = 1
FAULT_SECONDS = 5  # longer than a query's timeout, so that a gateway gives its upstream up
# The higher address wins after a cut, so the second one hits the gateway that takes the LAN back.
FAULTS = [Gateway.proxy_killed, Gateway.proxy_frozen, Gateway.cut_off, Gateway.cut_off,
          Gateway.uplink_down]

Trial = collections.namedtuple("Trial", "takeover gap moved_back")


def longest_gap(pair, start, end):
    """The longest that any client had no answer."""
    return max(later - earlier for asker in pair.askers.values()
               for earlier, later in itertools.pairwise([start, *(
                   answer.time for answer in asker.answers if start < answer.time < end), end]))


def trial(pair, fault):
    time.sleep(random.uniform(0, CHECK_INTERVAL))
    active, standby = pair.settle()
    start = time.monotonic()
    with fault(active):
        takeover = max(pair.wait_for_answers(standby, start).values())
        time.sleep(max(0, start + FAULT_SECONDS - time.monotonic()))
        returned = time.monotonic()
    pair.settle()
    time.sleep(1)  # longer than a takeover, should the return cause one
    now_active, _ = pair.settle()
    return Trial(takeover, longest_gap(pair, returned, time.monotonic()), now_active is active)


def measure(options, folder, mode):
    """Yields each fault with its trial. The background load is cache hits."""
    folder.mkdir()
    (folder / "names").write_text("www.example A\n")
    with Network(folder) as network, Rig(folder) as rig, Pair(network, rig) as pair:
        rig.binary = options.dnsweir
        pair.start(mode)
        pair.start_clients(RATE)
        pair.client.start("dnsperf", "-s", CHOSEN[4], "-d", folder / "names", "-c", 8, "-t", 1,
                          "-Q", BACKGROUND_RATE, "-q", 2 * BACKGROUND_RATE, "-l", 300)
        for fault in FAULTS * options.rounds:
            yield fault, trial(pair, fault)


def bench(options, folder):
    if not is_real_root():
        print(f"\nThe redundant pair is not measured: {NEEDS_ROOT}.")
        return True
    trials = collections.defaultdict(list)
    for mode in MODES:
        for fault, result in measure(options, folder / f"pair-{mode}", mode):
            trials[fault.__name__.replace("_", " ")].append(result)
    print("\n## A redundant pair\n\n| fault | trials | median takeover, s | longest "
          "| longest gap, s | address moved back |\n|---|--:|--:|--:|--:|--:|")
    targets = []
    for name, results in trials.items():
        takeovers, gaps, moved_back = zip(*results)
        print(f"| {name} | {len(results)} | {statistics.median(takeovers):.2f} "
              f"| {max(takeovers):.2f} | {max(gaps):.2f} | {sum(moved_back)} |")
        targets += [(f"{name}: takeover, s", max(takeovers), 3),
                    (f"{name}: gap at the return, s", max(gaps), 0.5)]
    return report_targets(targets)
