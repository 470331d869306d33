"""The real binary, started with a policy, and its log."""
import json
import os
import signal
import subprocess
import threading

from .client import TcpClient, UdpClient, query, wait_until
from .ports import free_port

BINARY = os.path.abspath(os.environ.get("DNSWEIR", "build/dnsweir"))


class Proxy:
    """`prefix` is a command to run it under, which must exec it; `port` is the one to ask."""

    def __init__(self, folder, policy, port=None, prefix=()):
        assert "default" in policy["upstreams"], "a test must never use this machine's resolver"
        self.port = port or free_port()
        policy = {"listen": [f"127.0.0.1:{self.port}"], **policy}
        policy["log"] = {"format": "json", "stats_interval": 0.1, **policy.get("log", {})}
        self.path = folder / f"policy-{self.port}.json"
        self.path.write_text(json.dumps(policy))
        self.lines = []
        self.process = subprocess.Popen([*prefix, BINARY, "-c", self.path], text=True,
                                        stderr=subprocess.PIPE)
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self):
        for line in self.process.stderr:
            self.lines.append(line)

    def events(self, event, **fields):
        logged = [json.loads(line) for line in list(self.lines) if line.startswith("{")]
        return [entry for entry in logged if {"event": event, **fields}.items() <= entry.items()]

    def wait_event(self, event, **fields):
        return wait_until(lambda: self.events(event, **fields), f"{event} {fields}")[0]

    def counters(self):
        """From a stats line that was made after this call began."""
        seen = len(self.events("stats"))
        return wait_until(lambda: self.events("stats")[seen + 1:], "a stats line")[-1]

    def udp(self, **options):
        return UdpClient(self.port, **options)

    def tcp(self, **options):
        return TcpClient(self.port, **options)

    def ask(self, message="www.example.net", tcp=False):
        """`message` may be a name."""
        with self.tcp() if tcp else self.udp() as client:
            return client.ask(query(message) if isinstance(message, str) else message)

    def stop(self):
        """Requires a clean exit, which a sanitizer's report would spoil."""
        self.process.send_signal(signal.SIGTERM)
        try:
            self.process.wait(15)
        finally:
            self.process.kill()
            self._reader.join(5)
        assert self.process.returncode == 0, "".join(self.lines[-60:])
