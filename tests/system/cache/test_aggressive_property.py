"""Over random zones, what the proxy answers is what the authoritative server answers."""
import collections
import os
import random
import socket

import pytest

from harness.client import DEADLINE, Client, query
from harness.dnssec_tree import is_synthesised, proofs_of, records_of, status, validating
from harness.signing import Key, Zone, serving

# Few labels make neighbours, wildcards and empty non-terminals common.
LABELS = ["a", "b", "ab", "a-", "z", "*", r"\000", r"\200"]
TYPES = ["A", "A", "A", "TXT", "MX", "CNAME", "DNAME", "DS", "NS", "TYPE1234"]
DATA = {"A": "192.0.2.{}", "TXT": "t{}", "TYPE1234": r"\# 1 {:02x}"}
# With some further seeds, such as 13 and 21, NSD 4.6 leaves the closest encloser out of its proof.
SEEDS = range(int(os.environ.get("DNSWEIR_TEST_SEEDS", 5)))
QUERIES = 500


def random_name(rng, depth):
    return ".".join(rng.choices(LABELS, k=rng.randint(1, depth)))


def random_zones(rng, folder, key, origin, denial, may_delegate=True):
    """Returns the zones, `origin` first, and their names. `denial` is None for an unsigned one."""
    zones, names, ends = [], [origin], []
    records, unproven = "target A 192.0.2.200\na.sink A 192.0.2.201\n", ""
    owners = sorted({random_name(rng, 3) for _ in range(rng.randint(4, 16))})
    for number, owner in enumerate(sorted(owners, key=lambda name: name.count("."))):
        # NSD 4.6 picks the wrong NSEC for a wildcard if a label before "*" has names below it.
        if any(owner.endswith(f".{end}") for end in ends) or r".\000" in owner:
            continue
        names.append(f"{owner}.{origin}")
        kind = rng.choice(["data"] * 5 + ["CNAME"] + ["DNAME", "NS", "NS"] * (owner[0] != "*"))
        if kind == "CNAME":
            records += f"{owner} CNAME {rng.choice(['target', 'gone.sink'])}\n"
        elif kind == "DNAME":
            records += f"{owner} DNAME sink.example.\n"
            ends.append(owner)
        elif kind == "NS" and may_delegate and owner.replace(".", "").isalpha():
            below, more = random_zones(rng, folder, key, names[-1],
                                       rng.choice([None, "nsec", "nsec3"]), False)
            zones, names = zones + below, names + more
            ends.append(owner)
            if denial == "optout" and not below[0].keys and "." not in owner:
                unproven += below[0].delegation()
            else:
                records += below[0].delegation()
        else:
            records += "".join(f"{owner} {rdtype} {DATA[rdtype].format(number)}\n"
                               for rdtype in rng.sample(list(DATA), rng.randint(1, 2)))
    zone = Zone(folder, origin, records)
    if denial:
        zone.sign(denial=denial, iterations=rng.randint(0, 3), salt=rng.choice(["", "5a17"]),
                  keys=[key])
    return [zone.append(unproven), *zones], names


def random_question(rng, names):
    name = rng.choice(names)
    if name != names[0] and rng.random() < 0.3:
        name = name.split(".", 1)[1]
    if name == names[0] or rng.random() < 0.6:
        name = f"{random_name(rng, 2)}.{name}"
    return query(name.upper() if rng.random() < 0.2 else name, rng.choice(TYPES), want_dnssec=True)


def essence(reply):
    return status(reply).removesuffix(" AD"), records_of(reply.answer)


def has_all_proofs(reply, truth):
    if reply.question[0].name.is_wild() and not reply.answer:  # NSD adds needless proofs here
        return set() < set(proofs_of(reply)) <= set(proofs_of(truth))
    return set(proofs_of(reply)) >= set(proofs_of(truth))


@pytest.mark.parametrize("seed", SEEDS)
def test_synthesised_answer_equals_the_authoritative_one(rig, tmp_path, seed):
    rng = random.Random(seed)
    denial = ["nsec", "nsec3", "nsec", "nsec3", "optout"][seed % 5]
    zones, names = random_zones(rng, tmp_path, Key(tmp_path, 15), "random.example", denial)
    made = collections.Counter()
    # DNAMEs lead to an unsigned zone, since NSD 4.6 leaves out proofs for their targets.
    with serving(tmp_path, [*zones, Zone(tmp_path, "sink.example", "* A 192.0.2.202")]) as port:
        proxy = validating(rig, zones[0].anchor(), f"tcp://127.0.0.1:{port}")
        with proxy.tcp() as client, Client(
                socket.create_connection(("127.0.0.1", port), DEADLINE)) as authority:
            for _ in range(QUERIES):
                message = random_question(rng, names)
                reply, truth = client.ask(message), authority.ask(message)
                assert essence(reply) == essence(truth), f"{reply}\n\n{truth}"
                if is_synthesised(reply):
                    made[status(reply)] += 1
                    assert has_all_proofs(reply, truth), f"{reply}\n\n{truth}"
    assert all(kind.endswith(" AD") for kind in made)
    assert sum(made.values()) >= (1 if denial == "optout" else QUERIES / 10), made
