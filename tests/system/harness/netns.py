"""Private networks: nameless namespaces joined by veth pairs, which leave nothing on the host.

Each host is a process in network and mount namespaces of its own. Commands join it with nsenter,
and it hands sockets to the test, so that the test's own clients and servers can live there too.
Without root, the hosts share a user namespace.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import sys

import pytest

DEADLINE = 20
PATH = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"

# Runs in the namespace until the test closes the channel: makes each socket that it is asked for.
SOCKET_MAKER = """
import socket
channel = socket.socket(fileno=0)
channel.send(b"up")
while request := channel.recv(3):
    with socket.socket(*request) as made:
        socket.send_fds(channel, [b"."], [made.fileno()])
"""


def require(*programs):
    for program in programs:
        if shutil.which(program, path=PATH) is None:
            pytest.skip(f"{program} is not installed")


@contextlib.contextmanager
def required_in_ci():
    """With CI=true a skip becomes a failure, or a green run could have tested no interception."""
    try:
        yield
    except pytest.skip.Exception as reason:
        if os.environ.get("CI") == "true":
            pytest.fail(f"CI needs namespaces: {reason}", pytrace=False)
        raise


def add_address(address, interface):
    """A line for Host.ip. Without nodad, an IPv6 address cannot be bound for a moment."""
    return f"address add {address} dev {interface}" + (" nodad" if ":" in address else "")


class Host:
    def __init__(self, name, folder, unshare):
        self.name = name
        self.folder = folder / name
        self.folder.mkdir()
        self._daemons = []
        self._channel, far_end = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._channel.settimeout(DEADLINE)
        with far_end:
            self._holder = subprocess.Popen(
                [*unshare, "--net", "--mount", sys.executable, "-ISc", SOCKET_MAKER],
                stdin=far_end, stderr=subprocess.PIPE, text=True)
        if self._channel.recv(2) != b"up":
            self._channel.close()
            pytest.skip(f"cannot make a namespace: {self._holder.communicate()[1].strip()}")
        self.pid = self._holder.pid
        user = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
        self.enter = ["nsenter", f"--target={self.pid}", *user, "--net", "--mount"]

    def command(self, *words):
        """The command line that runs `words` on this host."""
        return [*self.enter, shutil.which(words[0], path=PATH) or words[0], *map(str, words[1:])]

    def attempt(self, *words, text=""):
        return subprocess.run(self.command(*words), capture_output=True, text=True,
                              timeout=DEADLINE, input=text)

    def run(self, *words, text=""):
        result = self.attempt(*words, text=text)
        assert result.returncode == 0, f"{self.name}: {words}: {result.stdout}{result.stderr}"
        return result.stdout

    def ip(self, *lines):
        self.run("ip", "-batch", "-", text="\n".join(lines))

    def configure(self, line):
        """Runs a set-up command, which a kernel without the feature refuses."""
        words = line.split()
        require(words[0])
        result = self.attempt(*words)
        if result.returncode != 0:
            pytest.skip(f"not permitted or supported here: {line}: {result.stderr.strip()}")

    def start(self, *words):
        """Runs a daemon until the host is closed. Returns the file that its output goes to."""
        output = self.folder / f"{words[0]}.log"
        with output.open("w") as file:
            self._daemons.append(subprocess.Popen(self.command(*words), stdout=file, stderr=file,
                                                  stdin=subprocess.DEVNULL))
        return output

    def socket(self, family, kind, protocol=0):
        self._channel.send(bytes([family, kind, protocol]))
        return socket.socket(fileno=socket.recv_fds(self._channel, 1, 1)[1][0])

    def sysctl(self, name, value):
        assert name.startswith("net."), "only these settings belong to the namespace"
        path = "/proc/sys/" + name.replace(".", "/")
        result = self.attempt("sh", "-c", 'echo "$0" > "$1"', value, path)
        if result.returncode != 0:
            pytest.skip(f"cannot set {name}: {result.stderr.strip()}")

    def replace_file(self, path, text):
        """Gives this host alone another content for `path`."""
        if not os.path.exists(path):
            pytest.skip(f"there is no {path} to mount over")
        source = self.folder / os.path.basename(path)
        source.write_text(text)
        self.configure(f"mount --no-mtab --bind {source} {path}")

    def counters(self):
        """The kernel's protocol counters, such as TcpPassiveOpens and Udp6InDatagrams."""
        counters = {}
        for table in ("snmp", "netstat"):
            with open(f"/proc/{self.pid}/net/{table}") as file:
                rows = [line.split() for line in file]
            for (group, *names), (_, *values) in zip(rows[::2], rows[1::2]):
                counters.update((group[:-1] + n, int(v)) for n, v in zip(names, values))
        with open(f"/proc/{self.pid}/net/snmp6") as file:
            counters.update((name, int(value)) for name, value in map(str.split, file))
        return counters

    def close(self):
        for daemon in self._daemons:
            daemon.kill()
            daemon.wait()
        self._channel.close()
        self._holder.communicate(timeout=DEADLINE)


class Network(contextlib.ExitStack):
    @required_in_ci()
    def __init__(self, folder):
        super().__init__()
        require("unshare", "nsenter", "ip")
        self._folder = folder
        self._first = None

    @required_in_ci()
    def host(self, name):
        if os.geteuid() == 0:
            unshare = ["unshare"]
        elif self._first is None:
            unshare = ["unshare", "--map-root-user"]
        else:
            unshare = ["nsenter", f"--target={self._first.pid}", "--user",
                       "--preserve-credentials", "unshare"]
        host = Host(name, self._folder, unshare)
        self.callback(host.close)
        self._first = self._first or host
        host.sysctl("net.ipv6.conf.default.accept_dad", 0)  # addresses are usable at once
        host.configure("ip link set lo up")
        return host

    @staticmethod
    @required_in_ci()
    def link(one, one_addresses, other, other_addresses):
        """Joins two hosts. On each, the interface is called to-NAME after the other."""
        one.configure(f"ip link add name to-{other.name} type veth "
                      f"peer name to-{one.name} netns {other.pid}")
        for host, peer, addresses in (one, other, one_addresses), (other, one, other_addresses):
            host.ip(f"link set to-{peer.name} up",
                    *(add_address(address, f"to-{peer.name}") for address in addresses))
