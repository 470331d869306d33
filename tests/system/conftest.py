import contextlib

import pytest

from harness.proxy import Proxy
from harness.upstream import Upstream


@pytest.fixture
def make_upstream():
    """Starts scripted upstreams; the arguments are Upstream's."""
    with contextlib.ExitStack() as stack:
        def start(*arguments, **options):
            server = Upstream(*arguments, **options)
            stack.callback(server.stop)
            return server
        yield start


@pytest.fixture
def upstream(make_upstream):
    return make_upstream()


@pytest.fixture
def proxy(tmp_path, upstream):
    """proxy(*default_group, port=, prefix=, **policy_keys) starts one; by default on `upstream`."""
    with contextlib.ExitStack() as stack:
        def start(*servers, port=None, prefix=(), **policy):
            groups = {"default": list(servers) or [upstream.url], **policy.get("upstreams", {})}
            running = Proxy(tmp_path, {**policy, "upstreams": groups}, port, prefix)
            stack.callback(running.stop)
            running.wait_event("ready")
            return running
        yield start
