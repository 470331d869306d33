"""The real binary and its log, and the rig that starts it and cleans up."""
import contextlib
import json
import os
import pathlib
import shlex
import signal
import socket
import subprocess

import pytest

from .client import DEADLINE, Client, family_of, query, wait_until
from .ports import free_port
from .upstream import Resolver

BINARY = os.path.abspath(os.environ.get("DNSWEIR", "build/dnsweir"))

# Tests run with the product's defaults. One that cannot switches off just what is in its way.
NO_CACHE = {"cache": {"size_mb": 0}}  # a repeated name must reach the upstream
NO_FLOOD_GUARD = {"flood": {"max_in_flight": 0}}  # many names of one zone must be in flight
# For exact counts of queries, connections or descriptors, and for which server answers. With
# hedging, a pause of 50 ms on a busy machine is enough to send a query twice.
NO_HEDGING = {"hedge": {"percent": 0}}
# For tests of a retry or a failover that a hedge would forestall.
with_and_without_hedging = pytest.mark.parametrize("hedge", [{}, NO_HEDGING],
                                                   ids=["default", "no hedging"])


def parse_log_line(line):
    if line.startswith("{"):
        return json.loads(line)
    pairs = (word.split("=", 1) for word in shlex.split(line))
    return {key: int(value) if value.isdigit() else value for key, value in pairs}


class Proxy:
    def __init__(self, rig, command, port, log_path, stderr):
        self._rig = rig
        self._log_path = log_path
        self.port = port
        with log_path.open("w") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL,
                                            stderr=log if stderr is None else stderr)

    def udp(self, address="127.0.0.1", source=None):
        return self._rig.client(socket.SOCK_DGRAM, address, self.port, source)

    def tcp(self, address="127.0.0.1", source=None):
        return self._rig.client(socket.SOCK_STREAM, address, self.port, source)

    def ask(self, message="www.example", transport="udp", **where):
        """`message` may be a name."""
        with getattr(self, transport)(**where) as client:
            return client.ask(query(message) if isinstance(message, str) else message)

    def log_text(self):
        return self._log_path.read_bytes().decode("ascii")

    def events(self, event=None, **fields):
        fields.update({"event": event} if event else {})
        entries = map(parse_log_line, self.log_text().split("\n")[:-1])
        return [entry for entry in entries if fields.items() <= entry.items()]

    def wait_for(self, event, **fields):
        wait_until(lambda: self.events(event, **fields) or self.process.poll() is not None, event)
        assert self.events(event, **fields), self.log_text()
        return self.events(event, **fields)[0]

    def counters(self):
        """From a stats line made after this call began. Needs a short log.stats_interval."""
        seen = len(self.events("stats"))
        return wait_until(lambda: self.events("stats")[seen + 1:], "a stats line")[-1]

    def policy_path(self):
        return pathlib.Path(self.process.args[self.process.args.index("-c") + 1])

    def edit_policy(self, **changes):
        self._rig.on_policy(changes)
        path = self.policy_path()
        path.write_text(json.dumps({**json.loads(path.read_text()), **changes}))

    def reload(self, **changes):
        """Changes keys of its policy file, and returns the event that ends the reload."""
        if changes:
            self.edit_policy(**changes)

        def endings():
            return [entry for entry in self.events() if entry["event"].startswith("reload")]
        seen = len(endings())
        self.process.send_signal(signal.SIGHUP)
        return wait_until(lambda: endings()[seen:], "the reload", 60)[0]

    def ctl(self, *arguments):
        return self._rig.command("ctl", *arguments, "-c", self.policy_path())

    def status(self):
        """Needs `control`."""
        result = self.ctl("status", "--json")
        assert (result.returncode, result.stderr) == (0, "")
        return json.loads(result.stdout)

    def threads(self):
        """The lines of each thread's status file."""
        paths = pathlib.Path(f"/proc/{self.process.pid}/task").glob("*/status")
        return [{key: value.strip() for key, value in
                 (line.split(":", 1) for line in path.read_text().splitlines())} for path in paths]

    def freeze(self):
        """Returns once all of its threads have stopped."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)

    def cpu_seconds(self):
        with open(f"/proc/{self.process.pid}/stat") as file:
            user, system = file.read().rsplit(")", 1)[1].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def stop(self):
        """Expects a clean exit, which shows a sanitizer's findings too. Returns the counters."""
        for sock in self._rig.tcp_sockets:
            sock.close()  # or the proxy would linger for each one's FIN
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(DEADLINE) == 0, self.log_text()
        return (self.events("stats") or [None])[-1]


class Rig(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.binary = BINARY
        self.folder = folder
        self.proxies = []
        self.tcp_sockets = []
        self.on_policy = lambda policy: None  # sees each policy, or change of one, before a proxy
        self.upstream = self.new_upstream()

    def new_upstream(self, sock=None, address=("127.0.0.1", 0)):
        sock = sock or socket.socket()
        sock.bind(address)
        upstream = Resolver(sock)
        self.callback(upstream.stop)
        return upstream

    def write_policy(self, policy):
        self.on_policy(policy)
        path = self.folder / f"policy-{len(self.proxies)}.json"
        path.write_text(json.dumps(policy))
        return path

    def command(self, *arguments):
        return subprocess.run([self.binary, *map(str, arguments)], cwd=self.folder, text=True,
                              capture_output=True, timeout=30, stdin=subprocess.DEVNULL)

    def keygen(self, name):
        """Writes a key file beside the policies, and returns its public key."""
        result = self.command("qrp", "keygen", name)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout.strip()

    def launch(self, *arguments, port=5300, prefix=(), stderr=None):
        """Runs the binary with just these arguments."""
        proxy = Proxy(self, [*prefix, self.binary, *arguments], port,
                      self.folder / f"proxy-{len(self.proxies)}.log", stderr)
        self.proxies.append(proxy)
        self.callback(proxy.process.wait)
        self.callback(proxy.process.kill)
        if stderr is None:
            proxy.wait_for("ready")
        return proxy

    def start(self, hosts=("127.0.0.1",), prefix=(), stderr=None, port=None, **policy):
        """Runs a proxy on a free port of `hosts`, in front of self.upstream."""
        port = port or free_port()
        policy.setdefault("listen", [f"{host}:{port}" for host in hosts])
        policy["upstreams"] = {"default": [self.upstream.url], **policy.get("upstreams", {})}
        return self.launch("-c", self.write_policy(policy), port=port, prefix=prefix, stderr=stderr)

    def client(self, kind, address, port, source=None, make_socket=socket.socket):
        """The socket is connected, so it takes replies only from the address that it asked."""
        sock = self.enter_context(make_socket(family_of(address), kind))
        sock.settimeout(DEADLINE)
        if kind == socket.SOCK_STREAM:
            self.tcp_sockets.append(sock)
        if source is not None:
            sock.bind((source, 0))
        sock.connect((address, port))
        return Client(sock)
