"""The harness itself: the policy that it gives a proxy, and what it may skip."""
import json
import os

import pytest

from harness import netns

SKIPPED, FAILED = pytest.skip.Exception, pytest.fail.Exception


@pytest.fixture(params=[(None, SKIPPED), ("false", SKIPPED), ("true", FAILED)],
                ids=["no CI", "CI=false", "CI=true"])
def outcome(request, monkeypatch):
    """Sets CI, and returns how a test must then end if it gets no namespace."""
    value, expected = request.param
    monkeypatch.delenv("CI", raising=False)
    if value:
        monkeypatch.setenv("CI", value)
    return expected


def ending_of_a_test_with_a_host(folder):
    """Catches both endings, since a skip that escaped would pass for this test's own."""
    with pytest.raises((SKIPPED, FAILED)) as ending, netns.Network(folder) as network:
        network.host("gateway")
    return ending


def test_namespace_that_is_refused_fails_only_in_ci(tmp_path, monkeypatch, outcome):
    for program in "unshare", "nsenter", "ip":
        (tmp_path / program).write_text("#!/bin/sh\necho Operation not permitted >&2\nexit 1\n")
        (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(netns, "PATH", str(tmp_path))
    ending = ending_of_a_test_with_a_host(tmp_path)
    assert ending.type is outcome and "Operation not permitted" in str(ending.value)


def test_lack_of_the_namespace_tools_fails_only_in_ci(tmp_path, monkeypatch, outcome):
    monkeypatch.setattr(netns, "PATH", str(tmp_path))
    ending = ending_of_a_test_with_a_host(tmp_path)
    assert ending.type is outcome and "unshare is not installed" in str(ending.value)


def test_rig_sets_only_the_addresses(rig):
    assert set(json.loads(rig.start().policy_path().read_text())) == {"listen", "upstreams"}


def test_site_sets_only_interception_the_upstream_and_the_log(site):
    site.policy("redirect")
    assert set(json.loads(site.policy_path.read_text())) == {"intercept", "upstreams", "log"}
