"""Mixed queries through faults, in network namespaces of their own. Fails if any check does."""
import argparse
import os
import pathlib
import shutil
import signal
import sys
import tempfile
import time

import pytest

TESTS = pathlib.Path(__file__).resolve().parents[1]
sys.path += [str(TESTS / "system"), str(TESTS / "bench")]
import faults  # noqa: E402
import policies  # noqa: E402
import report  # noqa: E402
import sabotage  # noqa: E402
from setting import Site  # noqa: E402

# Each step has one chore and one sample.
STEP_SECONDS, FAULT_SECONDS, CALM_SECONDS = 0.25, 1.5, 0.5
SETTLING_SECONDS = 75  # a server that seemed far keeps its idle connection for up to 60


class Soak:
    def __init__(self, site):
        self.site, self.outcome = site, report.Outcome()
        self._watched = [*site.gateways.values(), site.relay]
        self._operator = faults.Operator(site)
        self._sabotage = sabotage.halfway if site.options.sabotage else None
        self._began = time.monotonic()

    def _note(self, text):
        with (self.site.folder / "soak.log").open("a") as log:
            print(time.strftime("%T", time.gmtime()), text, file=log)

    def _is_loaded(self):
        return self.site.load.is_running() and self.site.load.sent() < self.site.options.queries

    def _sample(self, half):
        for proxy in self._watched:
            assert proxy.is_running(), f"{proxy.name} has ended"
            usage = self.outcome.usage[proxy.name]
            descriptors, resident, cache = (
                proxy.descriptors(), proxy.resident_mib(), proxy.cache_mib())
            self._note(f"{proxy.name}: {resident:.1f} MiB, cache {cache:.1f}, {descriptors} open")
            usage.descriptors_peak = max(usage.descriptors_peak, descriptors)
            usage.resident[half] = max(usage.resident[half], resident)
            usage.cache[half] = max(usage.cache[half], cache)
            self.outcome.events["`/metrics`"] += 1

    def _pass(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            due = time.monotonic() + STEP_SECONDS
            assert due - self._began < self.site.options.seconds, "out of time; raise --seconds"
            half = int(2 * self.site.load.sent() > self.site.options.queries)
            if half and self._sabotage:
                self._sabotage = self._sabotage(self.site)
            self.outcome.events.update(filter(None, [self._operator.work()]))
            self._sample(half)
            time.sleep(max(0, due - time.monotonic()))

    def _settle(self):
        """Once the idle connections have closed, each proxy must be where it began."""
        deadline = time.monotonic() + SETTLING_SECONDS
        for proxy in self._watched:
            usage = self.outcome.usage[proxy.name]
            while (count := proxy.idle_descriptors()) > usage.descriptors_before and (
                    time.monotonic() < deadline):
                time.sleep(STEP_SECONDS)
            usage.descriptors_after = count

    def run(self):
        site, outcome = self.site, self.outcome
        outcome.usage = {proxy.name: report.Usage(proxy.idle_descriptors())
                         for proxy in self._watched}
        site.load.start()
        for name, fault in faults.schedule(site):
            self._pass(CALM_SECONDS)
            if not self._is_loaded():
                break
            self._note(f"after {site.load.sent()} queries: {name}")
            for _ in fault:
                self._pass(FAULT_SECONDS)
            outcome.events[name] += 1
        outcome.seconds = time.monotonic() - self._began
        assert site.load.process.wait(60) == 0, site.load.output()[-2000:]
        site.load.end(signal.SIGTERM)
        outcome.dropped = site.topology.datagrams_dropped()
        self._settle()
        for gateway in site.gateways.values():
            outcome.counters.update(gateway.status()["counters"])
        for proxy in *self._watched, *site.qrp_servers.values():
            proxy.end(signal.SIGTERM)


def has_passed(options, folder):
    with Site(options, folder) as site:
        try:
            site.start(sabotage.CrossedPolicies if options.sabotage else policies.Policies)
            soak = Soak(site)
            soak.run()
        finally:
            site.close()
            report.show_evidence(site)
    report.show_figures(site, soak.outcome)
    findings = report.findings(site, soak.outcome)
    report.table(["check", "found"], findings.items())
    return all(findings.values()) if options.sabotage else not any(findings.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for program in "dnsweir", "load", "stub":
        parser.add_argument(program, type=os.path.abspath)
    parser.add_argument("--queries", type=int, default=10_000_000)
    parser.add_argument("--workers", type=int, default=3, help="of each proxy")
    parser.add_argument("--seconds", type=int, default=3600, help="give up after so long")
    parser.add_argument("--round", type=int, default=0,
                        help="of faults to begin with; 2 and 4 have other outages than 0")
    parser.add_argument("--sabotage", action="store_true", help="pass only if every check fails")
    parser.add_argument("--keep", action="store_true", help="keep the logs even if it passes")
    options = parser.parse_args()
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped."))
    folder = pathlib.Path(tempfile.mkdtemp(prefix="dnsweir-soak-"))
    print(f"The logs are in {folder}, and stay there if the soak fails.", flush=True)
    try:
        if not has_passed(options, folder):
            sys.exit("\nThe soak has failed.")
    except (pytest.skip.Exception, pytest.fail.Exception) as reason:
        sys.exit(f"The soak cannot run here: {reason}")
    if not options.keep:
        shutil.rmtree(folder)
    print("\nEvery check has failed, as meant." if options.sabotage else "\nThe soak has passed.")


if __name__ == "__main__":
    main()
