import contextlib
import os
import pathlib
import tempfile

import pytest

from harness.far_path import FarPath
from harness.netns import Network, required_in_ci
from harness.nsd import serving_example_net
from harness.ports import free_port
from harness.proxy import Rig
from harness.site import Site
from harness.tls import TlsRig
from harness.upstream import BACKUP, Upstream

# With this switch, every upstream in a proxy's policy is so many seconds away.
ROUND_TRIP = float(os.environ.get("DNSWEIR_TEST_ROUND_TRIP_MS") or 0) / 1000


@pytest.fixture(scope="module", autouse=True)
def module_path(request):
    """The module's FarPath if it needs one, or why there is none. It precedes every server."""
    if not ROUND_TRIP and not any("far_path" in item.fixturenames for item in request.session.items
                                  if item.module is request.module):
        return None
    try:
        path = FarPath()
    except OSError as error:
        if ROUND_TRIP:
            raise
        return error
    request.addfinalizer(path.close)
    return path


@pytest.fixture
def far_path(module_path):
    """far_path.delay(server, seconds) puts a server at that round trip."""
    if isinstance(module_path, OSError):
        if os.geteuid() != 0:
            pytest.skip("only root can move a test into a namespace")
        with required_in_ci():
            pytest.skip(f"cannot make a path with delay: {module_path}")
    yield module_path
    module_path.clear()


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
def backup(make_upstream):
    return make_upstream(lambda asked: asked.answer(address=BACKUP))


@pytest.fixture
def rig(tmp_path, request):
    path = request.getfixturevalue("far_path") if ROUND_TRIP else None
    with Rig(tmp_path) as made:
        if path:
            made.on_policy = lambda policy: path.delay_upstreams(policy, ROUND_TRIP)
        yield made
        for proxy in made.proxies:
            proxy.stop()


@pytest.fixture
def proxy(upstream, rig):
    """proxy(*default_group, **policy_keys) starts one, with live counters, on `upstream`."""
    def start(*servers, **policy):
        return rig.start(upstreams={"default": list(servers) or [upstream.url]},
                         log={"format": "json", "stats_interval": 0.1}, **policy)
    return start


@pytest.fixture
def hedging(proxy):
    """Like `proxy`, with a timeout so long that no query ends before its hedge is seen."""
    return lambda *servers, **policy: proxy(*servers, **{"timeout": 60, **policy})


@pytest.fixture
def tls(rig):
    return TlsRig(rig)


@pytest.fixture
def open_folder(rig):
    """Moves the rig to one that every account can reach, and whose path suits a socket."""
    rig.folder = pathlib.Path(rig.enter_context(tempfile.TemporaryDirectory()))
    rig.folder.chmod(0o755)
    return rig.folder


@pytest.fixture
def as_root():
    if os.geteuid() != 0:
        pytest.skip("only root can become another user")


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as made:
        yield made


@pytest.fixture
def site(network, make_upstream, rig):
    return Site(network, make_upstream, rig)


@pytest.fixture
def nsd(tmp_path):
    with serving_example_net(tmp_path) as url:
        yield url


@pytest.fixture
def serve(rig):
    """serve(policy_keys, port, **listener_options) starts a QRP server on rig.upstream."""
    def start(policy=(), port=None, **options):
        port = port or free_port()
        url = f"qrp://127.0.0.1:{port}"
        server = rig.start(port=port, listen={"url": url, **options},
                           **{"log": {"format": "json", "stats_interval": 0.1}, **dict(policy)})
        server.url = url
        return server
    return start
