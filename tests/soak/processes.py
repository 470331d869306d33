"""The programs of a soak: starting and ending them, and what can be seen of them from outside."""
import collections
import json
import os
import signal
import socket
import subprocess
import time

from harness.client import wait_until
from topology import METRICS_PORT

TIMEOUT = 60


class Program:
    """Its output, over all restarts, goes to one file."""

    def __init__(self, name, folder, command, ready=None):
        self.name, self.process, self.crashes = name, None, []
        self._output, self._command, self._ready = folder / f"{name}.log", command, ready
        self._output.touch()

    def output(self):
        return self._output.read_text(errors="replace")

    def start(self):
        starts = self.output().count(self._ready) if self._ready else 0
        with self._output.open("a") as file:
            self.process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=file,
                                            stderr=file, bufsize=0)
        if self._ready:
            wait_until(lambda: self.output().count(self._ready) > starts or not self.is_running(),
                       self.name, TIMEOUT)
            assert self.is_running(), self.output()[-2000:]

    def is_running(self):
        return self.process is not None and self.process.poll() is None

    def send(self, number):
        self.process.send_signal(number)

    def end(self, number=signal.SIGKILL):
        """Any other end than the one asked for is a crash."""
        if self.process is None:
            return
        self.send(number)
        try:
            status = self.process.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            self.process.kill()
            status = self.process.wait()
        if status != (-number if number == signal.SIGKILL else 0):
            self.crashes.append(f"{self.name} ended with status {status}")
        self.process.stdin.close()
        self.process = None

    def lines(self, word):
        """The rest of each whole line that starts with `word`."""
        return [line[len(word) + 1:] for line in self.output().split("\n")[:-1]
                if line.startswith(word + " ")]


class Load(Program):
    def sent(self):
        return int(["0", *self.lines("sent")][-1])

    def excuse(self, kind, seconds):
        if self.is_running():
            self.process.stdin.write(f"{kind} {seconds}\n".encode())
            time.sleep(0.1)  # it must know before the fault shows

    def totals(self, word="total"):
        return {name: int(count) for name, count in map(str.split, self.lines(word))}


class Proxy(Program):
    def __init__(self, name, folder, host, binary, policy):
        self.host, self.binary, self.policy_path = host, binary, folder / f"{name}.json"
        super().__init__(name, folder, host.command(binary, "-c", self.policy_path), '"ready"')
        self.write_policy(policy)

    def write_policy(self, policy):
        self.policy_path.write_text(json.dumps(policy))

    def ctl(self, *words):
        return subprocess.run(
            [self.binary, "ctl", *words, "--socket", self.policy_path.with_suffix(".control")],
            capture_output=True, text=True, timeout=TIMEOUT)

    def status(self):
        result = self.ctl("status", "--json")
        assert result.returncode == 0, f"{self.name}: ctl status: {result.stderr}"
        return json.loads(result.stdout)

    def resident_mib(self):
        with open(f"/proc/{self.process.pid}/statm") as file:
            return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20

    def cache_mib(self):
        with self.host.socket(socket.AF_INET, socket.SOCK_STREAM) as sock:
            sock.settimeout(TIMEOUT)
            sock.connect(("127.0.0.1", METRICS_PORT))
            sock.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            page = b"".join(iter(lambda: sock.recv(65536), b""))
        return float(page.split(b"\ndnsweir_cache_bytes ")[1].split()[0]) / 2**20

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def idle_descriptors(self):
        """Without the one socket that each worker keeps for each QRP server that it has asked."""
        policy = self.policy_path.read_text()
        peers = collections.Counter(line.split()[-1]
                                    for line in self.host.run("ss", "-Hnu").splitlines())
        workers = json.loads(policy)["workers"]
        return self.descriptors() - sum(min(count, workers * policy.count(f'"qrp://{peer}"'))
                                        for peer, count in peers.items())
