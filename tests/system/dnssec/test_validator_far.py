"""The validator behind a path with real delay."""
import pytest

from harness.client import answers_of
from harness.dnssec_tree import Tree, ask, relay, status, validating
from harness.signing import Zone

ALIASES = {"site": "CNAME www.cdn1.example.", "cdn1": "CNAME www.cdn2.example.",
           "cdn2": "A 192.0.2.1"}


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    with Tree(folder, [Zone(folder, f"{name}.example", f"www {data}\n").sign()
                       for name, data in ALIASES.items()]) as made:
        yield made


@pytest.mark.parametrize("scheme", ["udp", "tcp", "tls"])
def test_cold_alias_through_two_cdns_is_validated_in_time(far_path, rig, tree, make_upstream, tls,
                                                          scheme):
    """In series its fetches take 13 round trips, which is more than the default timeout."""
    upstream = (tls.upstream if scheme == "tls" else make_upstream)(handler=relay(tree.resolver))
    far_path.delay(upstream, 0.4)
    proxy = validating(rig, tree.anchor, {"url": f"{scheme}://127.0.0.1:{upstream.port}",
                                          **(tls.trust if scheme == "tls" else {})})
    reply = ask(proxy, "www.site.example")
    assert status(reply) == "NOERROR AD"
    assert "192.0.2.1" in answers_of(reply)
