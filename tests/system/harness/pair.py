"""Two intercepting gateways under rules/examples/keepalived.conf, and clients that keep asking.

                 br-lan                    wan
              +- 192.168.1.252   one   198.51.100.252 -+
  client -----+  192.168.1.1, on the active one        +----- internet
  192.168.1.2 +- 192.168.1.253   two   198.51.100.253 -+      198.51.100.53, the upstream

The two switches are bridges in the client and in the internet. The upstream answers with the
address that asked it, so an answer shows which gateway served it.
"""
import collections
import contextlib
import itertools
import json
import os
import pathlib
import re
import selectors
import signal
import socket
import struct
import threading
import time

import pytest

from .client import family_of, frame, wait_until
from .netns import PATH, add_address, require
from .site import CHOSEN, CLIENT, FIREWALL, GATEWAY, UPSTREAM
from .upstream import Upstream

TOP = pathlib.Path(__file__).resolve().parents[3]
EXAMPLE = TOP / "rules/examples/keepalived.conf"
NEEDS_ROOT = "keepalived needs real root to run its check as nobody"
DEADLINE = 30
HEALTHY = 100  # the example's priority
ADMIT_VRRP = "-A INPUT -i br-lan -p 112 -j ACCEPT\n-A OUTPUT -o br-lan -p 112 -j ACCEPT\n"
PAIR_FIREWALL = FIREWALL.replace("to-client", "br-lan").replace("to-internet", "wan").replace(
    "COMMIT", ADMIT_VRRP + "COMMIT", 1)

Answer = collections.namedtuple("Answer", "time gateway")


def is_real_root():
    users = pathlib.Path("/proc/self/uid_map").read_text().split()[2::3]
    return os.geteuid() == 0 and sum(map(int, users)) > 65534


def documented_policy():
    text = (TOP / "docs/redundancy.md").read_text()
    return json.loads(re.search(r"```json(.*?)```", text, re.DOTALL)[1])


class Gateway:
    def __init__(self, pair, name, number, policy):
        self.name, self._rig = name, pair.rig
        self.wan_address = f"198.51.100.{number}"
        self._lan, self._wan = pair.client, pair.internet
        self.host = host = pair.network.host(name)
        for switch, interface in (self._lan, "br-lan"), (self._wan, "wan"):
            host.configure(f"ip link add {interface} type veth peer {name} netns {switch.pid}")
            switch.ip(f"link set {name} master switch up")
        host.ip("link set br-lan up", "link set wan up",
                add_address(f"192.168.1.{number}/24", "br-lan"),
                add_address(f"2001:db8:1::{number}/64", "br-lan"),
                add_address(f"{self.wan_address}/24", "wan"), f"route add default via {UPSTREAM}")
        for setting in "ipv4.ip_forward", "ipv6.conf.all.forwarding":
            host.sysctl("net." + setting, 1)
        for tool in "iptables", "ip6tables":
            host.run(f"{tool}-restore", text=PAIR_FIREWALL)
        self._policy = self._rig.write_policy(policy)
        self.start_proxy()
        host.run(self._rig.binary, "firewall", "apply", "-c", self._policy)

        # For keepalived's PID files, and a copy of the binary that `nobody` can reach.
        host.configure("mount --no-mtab -t tmpfs -o mode=755 run /run")
        host.run("install", self._rig.binary, "/run/dnsweir")
        host.run("install", "-m", "644", EXAMPLE, "/run/keepalived.conf")

    def start_proxy(self):
        self.proxy = self._rig.launch("-c", self._policy, prefix=self.host.enter)

    def start_keepalived(self):
        """In a PID namespace, so that its children end with it."""
        self._log = self.host.start(
            "unshare", "--pid", "--kill-child", "env", f"PATH=/run:{PATH}", "keepalived", "--vrrp",
            "--dont-fork", "--no-syslog", "--log-console", "--use-file=/run/keepalived.conf")

    def log_text(self):
        return self._log.read_text()

    def states(self):
        return re.findall(r"Entering (\w+) STATE", self.log_text())

    def is_active(self):
        return self.states()[-1:] == ["MASTER"]

    def is_healthy(self):
        text = self.log_text()
        priorities = [HEALTHY, *map(int, re.findall(r"priority from \d+ to (\d+)", text))]
        return "VRRP_Script(dnsweir) succeeded" in text and priorities[-1] == HEALTHY

    # Each fault lasts as long as its context.

    @contextlib.contextmanager
    def proxy_killed(self):
        self.proxy.process.kill()
        self.proxy.process.wait()
        yield
        self.start_proxy()

    @contextlib.contextmanager
    def proxy_frozen(self):
        self.proxy.freeze()
        yield
        self.proxy.process.send_signal(signal.SIGCONT)

    @contextlib.contextmanager
    def cut_off(self):
        """Its links keep their carrier, so it stays active, and returns to meet a second one."""
        for switch in self._wan, self._lan:  # in this order, upstream queries are left waiting
            switch.ip(f"link set {self.name} nomaster")
        yield
        for switch in self._wan, self._lan:
            switch.ip(f"link set {self.name} master switch")

    @contextlib.contextmanager
    def uplink_down(self):
        self._wan.ip(f"link set {self.name} down")
        yield
        self._wan.ip(f"link set {self.name} up")


class Asker:
    """Sends a new name at each tick, answered or not.

    It keeps its socket unless `keeps` is false, and over TCP until the connection fails.
    """
    TIMEOUT_TICKS = 25  # for which a socket that is not kept waits for its answer

    def __init__(self, host, server, kind=socket.SOCK_DGRAM, keeps=True):
        self._host, self._server, self._kind, self._keeps = host, server, kind, keeps
        self._sockets = collections.deque()
        self._stream = b""
        self.answers = []

    def ask(self, selector, serial):
        if not (self._keeps and self._sockets):
            sock = self._host.socket(family_of(self._server), self._kind)
            sock.setblocking(False)
            sock.connect_ex((self._server, 53))
            selector.register(sock, selectors.EVENT_READ, self)
            self._sockets.append(sock)
            self._stream = b""
        if len(self._sockets) > self.TIMEOUT_TICKS:
            self._drop_oldest(selector)
        # Without EDNS, so that a response ends with its address.
        wire = struct.pack("!6H", serial % 65536, 0x100, 1, 0, 0, 0) + (
            b"\x08%08d\7example\0\0\1\0\1" % serial)
        try:
            self._sockets[-1].send(frame(wire) if self._kind == socket.SOCK_STREAM else wire)
        except BlockingIOError:
            pass
        except OSError:
            self._fail(selector)

    def read(self, selector, sock):
        try:
            data = sock.recv(65535)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._fail(selector)
        elif self._kind == socket.SOCK_DGRAM:
            self._take(data)
        else:
            self._stream += data
            while len(self._stream) >= (end := 2 + int.from_bytes(self._stream[:2], "big")):
                self._take(self._stream[2:end])
                self._stream = self._stream[end:]

    def close(self):
        for sock in self._sockets:
            sock.close()

    def _take(self, wire):
        _, flags, _, answers = struct.unpack_from("!4H", wire)
        if (flags & 15, answers) == (0, 1):
            self.answers.append(Answer(time.monotonic(), socket.inet_ntoa(wire[-4:])))

    def _fail(self, selector):
        if self._kind == socket.SOCK_STREAM:
            self._drop_oldest(selector)

    def _drop_oldest(self, selector):
        with self._sockets.popleft() as sock:
            selector.unregister(sock)


class Pair(contextlib.ExitStack):
    def __init__(self, network, rig):
        super().__init__()
        require("keepalived", "iptables")
        if not is_real_root():
            pytest.skip(NEEDS_ROOT)
        self.network, self.rig = network, rig
        self.gateways = []

    def start(self, mode="redirect", **policy):
        """Returns once both checks pass, which they must without an upstream."""
        self.client, self.internet = map(self.network.host, ("client", "internet"))
        for host, addresses in ((self.client, [CLIENT[4] + "/24", CLIENT[6] + "/64"]),
                                (self.internet, [UPSTREAM + "/24"])):
            # A bridge without an address of its own would change it with its ports.
            host.configure("ip link add switch address 02:00:00:00:00:01 up "
                           "type bridge mcast_snooping 0")
            host.ip(*(add_address(address, "switch") for address in addresses))
        self.client.ip(f"route add default via {GATEWAY[4]}",
                       "route add default via fe80::1 dev switch")
        policy = {**documented_policy(), **policy}
        policy["intercept"]["mode"] = mode
        self.gateways = [Gateway(self, "one", 252, policy), Gateway(self, "two", 253, policy)]
        for gateway in reversed(self.gateways):
            gateway.start_keepalived()
        self._wait(self._settled, "both checks to pass")
        self.callback(Upstream(lambda asked: asked.answer(address=asked.peer[0]),
                               address=(UPSTREAM, 53), make_socket=self.internet.socket).stop)

    def start_clients(self, rate):
        """Each asks `rate` times a second. No server exists at the addresses in CHOSEN."""
        self.askers = {
            "a socket per query": Asker(self.client, CHOSEN[4], keeps=False),
            "one socket": Asker(self.client, CHOSEN[4]),
            "one socket, IPv6": Asker(self.client, CHOSEN[6]),
            "one socket, to the router": Asker(self.client, GATEWAY[4]),
            "one socket, to the router, IPv6": Asker(self.client, GATEWAY[6]),
            "one TCP connection": Asker(self.client, CHOSEN[4], socket.SOCK_STREAM)}
        stopping = threading.Event()
        thread = threading.Thread(target=self._keep_asking, args=(rate, stopping), daemon=True)
        thread.start()
        for asker in self.askers.values():
            self.callback(asker.close)
        self.callback(thread.join)
        self.callback(stopping.set)

    def _keep_asking(self, rate, stopping):
        serials = itertools.count()
        with selectors.DefaultSelector() as selector:
            while not stopping.is_set():
                next_tick = time.monotonic() + 1 / rate
                for asker in self.askers.values():
                    asker.ask(selector, next(serials))
                while True:
                    for key, _ in selector.select(next_tick - time.monotonic()):
                        key.data.read(selector, key.fileobj)
                    if time.monotonic() >= next_tick:
                        break

    def _wait(self, condition, what):
        try:
            return wait_until(condition, what, DEADLINE)
        except AssertionError as error:
            raise AssertionError("\n".join([str(error), *(
                f"{gateway.name}:\n{gateway.log_text()}" for gateway in self.gateways)])) from None

    def _settled(self):
        """The active gateway and the standby, if there is one of each and both are healthy."""
        gateways = sorted(self.gateways, key=Gateway.is_active, reverse=True)
        if [(gateway.is_active(), gateway.is_healthy()) for gateway in gateways] == [
                (True, True), (False, True)]:
            return gateways

    def _first_answers(self, gateway, since):
        """For each client, when `gateway` first answered it after `since`; None until all were."""
        times = {name: min((answer.time for answer in itertools.takewhile(
            lambda answer: answer.time > since, reversed(asker.answers))
            if answer.gateway == gateway.wan_address), default=None)
            for name, asker in self.askers.items()}
        return None if None in times.values() else times

    def wait_for_answers(self, gateway, since):
        """Returns the seconds from `since` to each client's first answer through `gateway`."""
        times = self._wait(lambda: self._first_answers(gateway, since),
                           f"{gateway.name} to answer every client")
        return {name: when - since for name, when in times.items()}

    def settle(self):
        """Returns the active gateway and the standby, once the first answers every client."""
        since = time.monotonic()

        def serving():
            gateways = self._settled()
            return gateways and self._first_answers(gateways[0], since) and gateways
        return self._wait(serving, "one active gateway that answers every client, and a standby")
