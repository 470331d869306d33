"""Builds the fuzz targets, runs them, and prints a table. docs/testing.md has the method."""
import argparse
import collections
import concurrent.futures
import json
import os
import pathlib
import re
import shutil
import subprocess
import sys
import tempfile

TOP = pathlib.Path(__file__).resolve().parents[2]
BUILD = pathlib.Path(os.environ.get("BUILD_DIR", TOP / "build-fuzz")).resolve()
CFLAGS = ("-O1 -g -fno-omit-frame-pointer -fsanitize=fuzzer-no-link -fprofile-instr-generate "
          "-fcoverage-mapping")

# `aim` has the patterns of the files whose lines are counted.
Target = collections.namedtuple("Target", "brief_runs size_max aim")
TARGETS = {
    "message": Target(10000, 8192, "proxy/dns/message.c proxy/dns/record.c proxy/dns/name.c "
                      "proxy/dns/edns.c proxy/dns/rrset_view.c proxy/dns/transfer_end.c "
                      "proxy/dns/builder.c proxy/dns/rrset_write.c proxy/dns/rotation.c "
                      "proxy/dns/address_records.c proxy/upstream/query.c proxy/qrp/signal.c"),
    "resolver": Target(3000, 8192, "proxy/resolve/pipeline.c proxy/resolve/reply.c "
                       "proxy/resolve/cached.c proxy/resolve/local_answer.c "
                       "proxy/resolve/lookup*.c proxy/cache/cache.c policy/match/re*_check.c"),
    "stream": Target(5000, 4096, "proxy/net/stream.c proxy/net/framing.c proxy/util/buffer.c"),
    "ip_packet": Target(100000, 4608, "proxy/intercept/ip_packet.c"),
    "qrp_server": Target(3000, 8192, "proxy/listen/qrp*.c proxy/qrp/packet.c proxy/qrp/store.c "
                         "proxy/qrp/secrets.c"),
    "qrp_client": Target(2000, 8192, "proxy/upstream/transport/qrp_[fl]*.c "
                         "proxy/qrp/assembly.c proxy/qrp/pace.c"),
    "policy": Target(2000, 8192, "policy/*.c policy/match/*.c proxy/dns/record_text.c"),
    "list": Target(5000, 4096, "policy/match/list_syntax.c policy/match/name_set.c "
                   "proxy/util/text_file.c"),
    "anchors": Target(3000, 4096, "proxy/dnssec/date.c proxy/dnssec/anchor_[flpx]*.c "
                      "proxy/validator/state_file.c proxy/validator/rollover.c"),
    "validator": Target(1500, 16384, "proxy/dnssec/denial.c proxy/dnssec/digest.c "
                        "proxy/dnssec/nsec_range.c proxy/dnssec/public_key.c "
                        "proxy/validator/[c-kv]*.c proxy/validator/trust.c "
                        "proxy/validator/trust_node.c proxy/cache/nsec_index.c "
                        "proxy/resolve/validation.c proxy/resolve/synthesis.c"),
}


def parse_arguments():
    parser = argparse.ArgumentParser(prog="./bootstrap fuzz",
                                     usage="%(prog)s [-j JOBS] [--brief] [SECONDS] [TARGET...]")
    parser.add_argument("words", nargs="*", metavar="SECONDS, TARGET",
                        help=f"by default 60 for each of: {', '.join(TARGETS)}")
    parser.add_argument("-j", "--jobs", type=int, default=1, help="how many run at once (1)")
    parser.add_argument("--brief", action="store_true",
                        help="a fixed number of runs with a fixed seed, and no saved corpus")
    options = parser.parse_intermixed_args()
    has_seconds = options.words and options.words[0].isdigit()
    options.seconds = int(options.words.pop(0)) if has_seconds else 60
    options.targets = list(dict.fromkeys(options.words or TARGETS))
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"no target {', '.join(sorted(unknown))}; there are {', '.join(TARGETS)}")
    if options.seconds < 1 or options.jobs < 1 or (has_seconds and options.brief):
        parser.error("SECONDS and JOBS are at least 1, and --brief takes no SECONDS")
    return options


def program(name):
    return f"tests/fuzz/targets/{name}.fuzz"


def build(names, jobs):
    def call(*command):
        if subprocess.call(command, cwd=BUILD, stdout=sys.stderr) != 0:
            sys.exit(f"fuzz: {command[0]} failed")

    BUILD.mkdir(parents=True, exist_ok=True)
    if not (TOP / "configure").exists():
        call("autoreconf", "-i", TOP)
    if not (BUILD / "Makefile").exists():
        call(TOP / "configure", "--quiet", "--enable-sanitizers", "CC=clang-14", f"CFLAGS={CFLAGS}")
    call("make", "-s", "special-use.inc")
    call("make", "-s", f"-j{jobs}", *map(program, names))
    shutil.rmtree(BUILD / "seeds", ignore_errors=True)
    call(sys.executable, "-B", TOP / "tests/fuzz/seeds", BUILD / "seeds", *names)


def line_coverage(name, profile):
    merged = profile.with_suffix(".data")
    aim = {path for pattern in TARGETS[name].aim.split() for path in TOP.glob(pattern)}
    subprocess.check_call(["llvm-profdata-14", "merge", "-o", merged, profile])
    report = subprocess.check_output(["llvm-cov-14", "export", "-summary-only", "-instr-profile",
                                      merged, BUILD / program(name)])
    files = [file["summary"]["lines"] for file in json.loads(report)["data"][0]["files"]
             if (BUILD / file["filename"]).resolve() in aim]
    covered, count = (sum(lines[key] for lines in files) for key in ("covered", "count"))
    return f"{covered / count:.0%} of {count:,}"


def fixed_addresses():
    """libFuzzer also steers by the stack's depth and by pointers, which vary with the layout."""
    prefix = ["setarch", "-R"]
    return prefix if subprocess.call([*prefix, "true"], stderr=subprocess.DEVNULL) == 0 else []


def fuzz(name, options):
    """Returns the cells of its row, of which the last says whether it found anything."""
    target = TARGETS[name]
    log_path, profile = BUILD / f"{name}.log", BUILD / f"{name}.profile"
    # A target that crashes leaves its folder behind, so that lies in this one.
    with tempfile.TemporaryDirectory() as folder, log_path.open("w") as log:
        corpus = pathlib.Path(folder, "corpus") if options.brief else BUILD / "corpus" / name
        corpus.mkdir(parents=True, exist_ok=True)
        limits = ([f"-runs={target.brief_runs}", "-seed=1", "-use_cmp=0"] if options.brief else
                  [f"-max_total_time={options.seconds}"])
        # Listed, since the order of a folder's files differs from one file system to the next.
        seeds = pathlib.Path(folder, "seeds")
        seeds.write_text(",".join(map(str, sorted((BUILD / "seeds" / name).iterdir()))))
        command = [*(fixed_addresses() if options.brief else []), BUILD / program(name)]
        status = subprocess.call(
            [*command, *limits, f"-max_len={target.size_max}", "-timeout=25",
             "-reload=0", "-print_final_stats=1", f"-artifact_prefix={BUILD}/{name}-",
             f"-seed_inputs=@{seeds}", corpus], stdout=log, stderr=log, cwd=folder,
            env={"UBSAN_OPTIONS": "print_stacktrace=1", **os.environ, "TMPDIR": folder,
                 "LLVM_PROFILE_FILE": str(profile)})
    text = log_path.read_text(errors="replace")

    def last(pattern):
        return f"{int((re.findall(pattern, text) or [0])[-1]):,}"

    if status != 0:
        print(*(line[:200] for line in text.splitlines()[-100:] if not line.startswith("#")),
              sep="\n", file=sys.stderr)
    return [f"`{name}`", last(r"runs in (\d+) second"), last(r"executed_units: *(\d+)"),
            last(r" cov: (\d+)"), "" if status else line_coverage(name, profile),
            f"see {log_path}" if status else "none"]


def main():
    options = parse_arguments()
    build(options.targets, options.jobs)
    print("| target | seconds | executions | edges | lines it aims at | findings |")
    print("|---|---:|---:|---:|---:|---|", flush=True)
    is_clean = True
    with concurrent.futures.ThreadPoolExecutor(options.jobs) as pool:
        for row in pool.map(lambda name: fuzz(name, options), options.targets):
            print("|", " | ".join(row), "|", flush=True)
            is_clean &= row[-1] == "none"
    return 0 if is_clean else 1


if __name__ == "__main__":
    sys.exit(main())
