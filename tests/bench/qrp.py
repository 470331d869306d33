"""QRP's CPU per query at each end, and its latency under loss beside TCP's and UDP's."""
import asyncio
import contextlib
import json
import struct
import subprocess
import time

from contenders import LISTEN, NO_CACHE, PORT, UPSTREAM
from dropping import FAR, NEAR, lose, lossy_link
from measuring import (LOAD_CORE, PROXY_CORE, batched, in_rounds, print_costs, print_table,
                       report_targets, serving, under_load)

SERVER_PORT, QRP_PORT, STUB_PORT = 5310, 5400, 5320
LOSSES = (0, 2, 10)
RATE, SECONDS_PER_ROUND = 250, 2
CONNECTIONS = 10  # to each gateway, so that its limit on running queries is never reached
TXT_RECORD = b"\xc0\x0c\0\x10\0\1\0\0\0\x3c\0\xf4\xf3" + bytes(243)
SIZES = {"small": 0, "4 KB": 16}  # in TXT records


def dnsweir(options, folder, core, port, **policy):
    path = folder / f"{port}.json"
    path.write_text(json.dumps({**NO_CACHE, **policy}))
    return serving([options.dnsweir, "-c", path], core, port, folder)


def cpu(options, folder, key):
    """The end that is not measured shares the load's core."""
    def measure(subject):
        end, encrypted = subject
        url = f"qrp://127.0.0.1:{QRP_PORT}"
        upstream = {"url": url, **({"public_key": key} if encrypted else {})} if end else UPSTREAM
        with dnsweir(options, folder, PROXY_CORE if end == "server" else LOAD_CORE, SERVER_PORT,
                     listen=[f"127.0.0.1:{SERVER_PORT}", {"url": url, "key_file": "key"}],
                     upstreams={"default": UPSTREAM}) as server, \
                dnsweir(options, folder, LOAD_CORE if end == "server" else PROXY_CORE, PORT,
                        listen=LISTEN, upstreams={"default": upstream}) as client:
            return under_load(server if end == "server" else client,
                              lambda: batched(options, "127.0.0.1", PORT))

    ends = [(end, encrypted) for encrypted in (False, True) for end in ("client", "server")]
    tcp, *results = in_rounds(options, [(None, False), *ends], measure)
    names = [f"{end}, {'encrypted' if encrypted else 'clear'}" for end, encrypted in ends]
    print("\n## QRP")
    print_costs("path, cache off", ["UDP to TCP", *names], [tcp, *results])
    return report_targets([
        *((f"{name}, against TCP", result.cpu_us / tcp.cpu_us, 3 if encrypted else 2)
          for name, result, (_, encrypted) in zip(names, results, ends)),
        ("queries lost", sum(result.lost for result in results), 0)])


def frame(message):
    return struct.pack("!H", len(message)) + message


async def read_frame(reader):
    return await reader.readexactly(int.from_bytes(await reader.readexactly(2), "big"))


async def answer(reader, writer):
    """The first label's first character is the number of records, from `A` for none."""
    with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
        while query := await read_frame(reader):
            question = query[12:query.index(0, 12) + 5]
            count = (question[1] - ord("A")) % 32
            writer.write(frame(query[:2] + struct.pack("!5H", 0x8180, 1, count, 0, 0) + question +
                               TXT_RECORD * count))


async def latencies(port, records, count):
    """Asks at a steady rate, whether or not answers come. A failure counts as infinite."""
    streams = [await asyncio.open_connection("127.0.0.1", port) for _ in range(CONNECTIONS)]
    sent_at, waits, start = {}, [], time.monotonic()

    async def send():
        for i in range(count):
            await asyncio.sleep(start + i / RATE - time.monotonic())
            label = b"%c%05d%05d" % (ord("A") + records, port, i)
            sent_at[i] = time.monotonic()
            streams[i % CONNECTIONS][1].write(frame(
                struct.pack("!6HB", i, 0x100, 1, 0, 0, 0, len(label)) + label +
                b"\3net\0\0\x10\0\1"))

    async def receive(reader, writer):
        for _ in range(count // CONNECTIONS):
            reply = await asyncio.wait_for(read_frame(reader), 10)
            query_id, flags, _, answers = struct.unpack_from("!4H", reply)
            is_right = (flags & 15, answers) == (0, records)
            waits.append(time.monotonic() - sent_at[query_id] if is_right else float("inf"))
        writer.close()
    await asyncio.gather(send(), *(receive(*stream) for stream in streams))
    return sorted(waits)


async def measure_latency(options, folder, far_side, records):
    """All three at once, each through a gateway of its own."""
    urls = [f"qrp://{FAR}:{QRP_PORT}", f"tcp://{FAR}", f"udp://{FAR}"]
    ports = [int(PORT) + 30 + i for i in range(len(urls))]
    path = folder / "far.json"
    path.write_text(json.dumps({"listen": [f"{FAR}:53", urls[0]], "allow": NEAR, **NO_CACHE,
                                "upstreams": {"default": f"{NEAR}:{STUB_PORT}"}}))
    with contextlib.ExitStack() as stack:
        far = stack.enter_context(subprocess.Popen([*far_side, options.dnsweir, "-c", path],
                                                   stderr=subprocess.PIPE))
        stack.callback(far.kill)
        next(line for line in far.stderr if b"event=ready" in line)
        for port, url in zip(ports, urls):
            await asyncio.to_thread(stack.enter_context, dnsweir(
                options, folder, (), port, listen=f"127.0.0.1:{port}", upstreams={"default": url}))
        count = RATE * SECONDS_PER_ROUND * options.rounds
        return await asyncio.gather(*(latencies(port, records, count) for port in ports))


def slowest(waits):
    """The 99th percentile, in ms."""
    return f"{waits[len(waits) * 99 // 100] * 1000:,.0f}".replace("inf", "failed")


async def latency(options, folder):
    columns = {}
    with lossy_link() as far_side:
        async with await asyncio.start_server(answer, NEAR, STUB_PORT):
            for size, records in SIZES.items():
                for percent in LOSSES:
                    lose(percent, far_side, spared_port=STUB_PORT)
                    columns[f"{size}, {percent} %"] = map(
                        slowest, await measure_latency(options, folder, far_side, records))
    print_table(["p99, ms", *columns], zip(["QRP", "TCP", "UDP"], *columns.values()))


def bench(options, folder):
    key = subprocess.check_output([options.dnsweir, "qrp", "keygen", folder / "key"], text=True)
    met = cpu(options, folder, key.strip())
    asyncio.run(latency(options, folder))
    return met
