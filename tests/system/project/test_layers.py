"""The structure that docs/architecture.md describes, held to the sources and the object files."""
import collections
import graphlib
import pathlib
import re
import shutil
import subprocess

import pytest

from harness.proxy import BINARY

TOP = pathlib.Path(__file__).resolve().parents[3]
BUILD = pathlib.Path(BINARY).parent
SOURCES = sorted(path.relative_to(TOP) for folder in ("include", "policy", "proxy")
                 for path in (TOP / folder).rglob("*.[ch]"))
C_FILES = [path for path in SOURCES if path.suffix == ".c"]


def folder_of(path):
    """A public header belongs to the folder that it mirrors."""
    if path.parts[0] == "include":
        mirrored = pathlib.Path(*path.parent.parts[2:])
        return str(mirrored if mirrored.parts[:1] == ("policy",) else "proxy" / mirrored)
    return "proxy/cmd" if str(path) == "proxy/main.c" else str(path.parent)


@pytest.fixture(scope="module")
def layers():
    """The layer of each folder, from the table in the docs."""
    text = (TOP / "docs/architecture.md").read_text()
    return {folder: int(layer) for layer, folder in re.findall(r"^\| (\d+) \| `(\S+)`", text, re.M)}


def symbols_by_file(paths, which):
    listing = subprocess.run(["nm", "--print-file-name", "--portability", "--extern-only", which,
                              *paths], check=True, capture_output=True, text=True)
    return re.findall(r"^(.+): (\S+)", listing.stdout, re.M)


def needed_by(path):
    return {symbol for _, symbol in symbols_by_file([path], "--undefined-only")}


@pytest.fixture(scope="module")
def uses():
    """(user, definer, symbol) for each symbol that one object file takes from another."""
    sources = {str(BUILD / source.with_suffix(".o")): source for source in C_FILES}
    definers = {symbol: sources[path]
                for path, symbol in symbols_by_file(sources, "--defined-only")}
    found = [(sources[path], definers[symbol], symbol)
             for path, symbol in symbols_by_file(sources, "--undefined-only") if symbol in definers]
    assert len(found) > len(C_FILES)
    return found


def included_by(source):
    for name in re.findall(r'^#include "(\S+\.h)"', (TOP / source).read_text(), re.M):
        start = TOP / "include" if name.startswith("dnsweir/") else TOP / source.parent
        yield (start / name).resolve().relative_to(TOP)


def goes_upward(layers, user, used):
    return (folder_of(user) != folder_of(used)
            and layers[folder_of(used)] >= layers[folder_of(user)])


def test_the_docs_give_each_folder_a_layer(layers):
    assert set(layers) == {folder_of(source) for source in SOURCES}


def test_objects_use_only_lower_layers(layers, uses):
    assert [f"{user} takes {symbol} from {definer}" for user, definer, symbol in uses
            if goes_upward(layers, user, definer)] == []


def test_sources_include_only_lower_layers(layers):
    assert [f"{source} includes {header}" for source in SOURCES for header in included_by(source)
            if goes_upward(layers, source, header)] == []


@pytest.mark.parametrize("folder", ["proxy/resolve", "proxy/daemon"])
def test_no_files_call_each_other_in_a_ring(uses, folder):
    graph = collections.defaultdict(set)
    for user, definer, _ in uses:
        if folder_of(user) == folder_of(definer) == folder:
            graph[user].add(definer)
    assert list(graphlib.TopologicalSorter(graph).static_order())


def test_a_header_is_public_exactly_if_another_folder_needs_it():
    users = collections.defaultdict(set)
    for source in C_FILES:
        waiting = list(included_by(source))
        while waiting:
            header = waiting.pop()
            if folder_of(source) not in users[header]:
                users[header].add(folder_of(source))
                waiting.extend(included_by(header))
    assert [str(header) for header in SOURCES if header.suffix == ".h"
            and (header.parts[0] == "include") != bool(users[header] - {folder_of(header)})] == []


def test_each_source_opens_with_its_job():
    assert [str(source) for source in SOURCES
            if not (TOP / source).read_text().startswith("/* ")] == []


def test_the_binary_has_its_assertions():
    assert any(symbol.startswith("__assert_fail") for symbol in needed_by(BINARY))


def compile_with_row(tmp_path, header, last_row, row, source):
    """Compiles `source` against a table that has one more row."""
    shutil.copytree(TOP / "include", tmp_path / "include", copy_function=shutil.copyfile)
    path = tmp_path / "include/dnsweir" / header
    text, count = re.subn(rf"(ROW\({last_row},.*\))\n", rf"\1 {row}\n", path.read_text())
    assert count == 1
    path.write_text(text)
    return subprocess.run(["cc", "-std=c11", "-D_GNU_SOURCE", f"-I{tmp_path}/include", "-c",
                           "-o", tmp_path / "new.o", TOP / source], capture_output=True, text=True)


NEW_PROTOCOL = "ROW(NEW, new, 443, SOCK_STREAM, true, true, false, false, false, false)"


@pytest.mark.parametrize("source, wanted", [
    ("proxy/upstream/transport/table.c", "new_transport_new"),
    ("proxy/listen/table.c", "new_listener_new")])
def test_a_new_protocol_does_not_link_without_its_constructors(tmp_path, source, wanted):
    compiled = compile_with_row(tmp_path, "dns/protocol.h", "TLS", NEW_PROTOCOL, source)
    assert compiled.returncode == 0, compiled.stderr
    assert wanted in needed_by(tmp_path / "new.o")


@pytest.mark.parametrize("header, last_row, row, source, complaint", [
    ("dns/protocol.h", "TLS", NEW_PROTOCOL, "policy/protocols.c", "name the new scheme"),
    ("dns/protocol.h", "TLS", "ROW(NEW, new, 443, SOCK_STREAM)", "proxy/dns/protocol.c", "AS_ROW"),
    ("policy/match/action.h", "EMPTY_ZONE", "ROW(NEW, new, true, false)",
     "proxy/resolve/local_answer.c", "carry_out_new")])
def test_a_new_row_does_not_compile_until_it_is_whole(tmp_path, header, last_row, row, source,
                                                      complaint):
    compiled = compile_with_row(tmp_path, header, last_row, row, source)
    assert compiled.returncode != 0 and complaint in compiled.stderr


def test_only_a_protocols_own_files_name_it():
    """UDP and TCP are also the defaults, and what port 53 speaks."""
    naming = {source.name for source in SOURCES
              if re.search(r"\bPROTOCOL_(QRP|TLS)\b", (TOP / source).read_text())}
    assert naming == {"qrp.c", "qrp_call.c", "qrp_link.c", "tcp_pool.c"}
