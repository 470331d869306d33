"""Runs a few of the upstream and validator tests once more, with their upstreams far away."""
import os
import pathlib
import subprocess
import sys
import time

import pytest

SWITCH = "DNSWEIR_TEST_ROUND_TRIP_MS"
SYSTEM = pathlib.Path(__file__).parents[1]
SELECTIONS = {
    "upstream": [
        "project/test_far_selection.py::test_switch_delays_the_policys_upstream",
        "upstream/test_upstream_pool.py::test_identical_queries_are_merged",
        "upstream/test_upstream_pool.py::test_idle_close_racing_a_query_is_retried_silently",
        "upstream/test_upstream_udp.py::test_truncated_answer_is_fetched_over_tcp",
        "upstream/test_upstream_edns.py::test_rejected_edns_is_left_out_and_remembered",
        "upstream/test_upstream_failover.py::test_update_that_cannot_have_arrived_fails_over",
        "upstream/test_bootstrap.py::test_bootstrap_over_tls"],
    "validator": [
        "dnssec/test_validator_answers.py::test_forged_aaaa_stays_bogus",
        "dnssec/test_validator_answers.py::test_yxdomain_comes_with_its_dname",
        "dnssec/test_validator_answers.py::test_denial_without_soa_needs_no_keys_below_its_zone"],
}


def test_switch_delays_the_policys_upstream(proxy):
    """Without the switch, it only asks."""
    running, start = proxy(), time.monotonic()
    assert running.ask().answer
    assert time.monotonic() - start >= float(os.environ.get(SWITCH) or 0) / 1000


@pytest.mark.parametrize("subject", SELECTIONS)
def test_selection_passes_at_40_ms(far_path, tmp_path, subject):
    """The fixture is here to skip the test where no path can be made."""
    result = subprocess.run(
        [sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider",
         f"--basetemp={tmp_path}/run", *(f"{SYSTEM}/{test}" for test in SELECTIONS[subject])],
        env={**os.environ, SWITCH: "40"}, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
