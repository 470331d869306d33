"""Stub upstreams over TCP and TLS, and the certificate that the programs verify."""
import argparse
import contextlib
import pathlib
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

sys.path.append(str(pathlib.Path(__file__).resolve().parents[1] / "system"))
from harness import pki  # noqa: E402

NAME, CA_FILE, SERVER_FILE = "dns.example", "ca.pem", "ca.server"
PORTS = {"TCP": 53, "TLS": 853}


def make_certificates(folder: pathlib.Path) -> None:
    pki.Authority(folder / CA_FILE).server_file(NAME).rename(folder / SERVER_FILE)


def is_listening(address: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0


@contextlib.contextmanager
def stub(options: argparse.Namespace, folder: pathlib.Path, transport: str, address: str,
         prefix: Sequence[str] = ()) -> Iterator[subprocess.Popen[bytes]]:
    """Yields the process once it listens."""
    where = f"{address}:{PORTS[transport]}"
    command = ([options.floor, "stub", where] if transport == "TCP" else
               [options.tls_stub, where, folder / SERVER_FILE])
    with subprocess.Popen([*prefix, *command]) as process:
        try:
            deadline = time.monotonic() + 10
            while not is_listening(address, PORTS[transport]):
                if process.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"The stub does not listen on {where}.")
                time.sleep(0.01)
            yield process
        finally:
            process.kill()
