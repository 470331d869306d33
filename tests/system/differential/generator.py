"""Makes a case from a seed: two legal but odd zones, and questions about them."""
import random
import re

from harness.signing import Zone

TTLS = [0, 1, 5, 30, 300, 300, 300, 3600, 3600, 86400, 2000000, 2**31 - 1]
ODD_LABELS = ["_sip._tcp", r"a\.b", r"\000", r"\255\200", r"a\032b", "-", "xn--bcher-kva", "0"]
DATA = {
    "A": lambda i, name: f"198.51.{100 + i // 250}.{1 + i % 250}",
    "AAAA": lambda i, name: f"2001:db8::{i + 1:x}",
    "TXT": lambda i, name: f'"{i}" "" "{"t" * (i * 37 % 200)}"',
    "MX": lambda i, name: f"{i} {name}",
    "PTR": lambda i, name: f"p{i}.{name}",
    "SRV": lambda i, name: f"{i} 0 5060 {name}",
    "RP": lambda i, name: f"r{i}.{name} {name}",
    "AFSDB": lambda i, name: f"{i} {name}",
    "MINFO": lambda i, name: f"m{i}.{name} {name}",
    "NAPTR": lambda i, name: f'{i} 1 "s" "SIP+D2U" "" {name}',
    "HTTPS": lambda i, name: f"{i + 1} . alpn=h2 ipv4hint=198.51.100.1 ipv6hint=2001:db8::1",
    "SVCB": lambda i, name: f"{i + 1} {name} port=853",
    "CAA": lambda i, name: f'0 issue "ca{i}.example"',
    "TLSA": lambda i, name: f"3 1 1 {i:064x}",
    "TYPE65280": lambda i, name: rf"\# 4 c00c{i:04x}",  # it only looks like a pointer
}


def seed_of(name):
    """The seed of the case that a name belongs to, or None."""
    found = len(name) > 1 and re.fullmatch(rb"[st](\d+)", name[-2].lower())
    return int(found[1]) if found else None


class Case:
    """`questions` are pairs of a name and a type, and `hosts` are names for getaddrinfo."""

    def __init__(self, seed):
        self.seed = seed
        self._random = random.Random(f"zones {seed}")
        self._lines = {f"{letter}{seed}.example.": [] for letter in "st"}
        self._count = 0
        self.denials = {origin: self._random.choice([None, None, "nsec", "nsec", "nsec3", "optout"])
                        for origin in self._lines}
        self.questions = []
        for origin in self._lines:
            self._add_name_servers(origin)
        for _ in range(4):
            self._add_questions()
        self.hosts = [name for name, rdtype in self.questions
                      if rdtype in ("A", "AAAA") and re.fullmatch(r"[a-z0-9.]+", name)][:2]

    def zones(self, folder, key):
        choose = random.Random(f"signing {self.seed}").choice
        for origin, lines in self._lines.items():
            zone = Zone(folder, origin, "\n".join(lines), choose(TTLS[2:]), choose(TTLS))
            if self.denials[origin]:
                zone.sign(denial=self.denials[origin], iterations=choose([0, 0, 5]),
                          salt=choose(["", "ab12"]), keys=[key])
            yield zone

    def _chance(self, share):
        return self._random.random() < share

    def _add(self, owner, rdtype, *data):
        ttl = self._random.choice(TTLS)
        origin = ".".join(owner.split(".")[-3:])
        self._lines[origin] += [f"{owner} {ttl} IN {rdtype} {each}" for each in data]

    def _add_name_servers(self, origin):
        for i in range(self._random.choice([1, 2, 12])):
            self._lines[origin].append(f"@ NS ns{i}")
            self._add(f"ns{i}.{origin}", "A", f"203.0.113.{i + 1}")
            self._add(f"ns{i}.{origin}", "AAAA", f"2001:db8:53::{i + 1}")

    def _new_name(self):
        """No other name lies at or below it."""
        self._count += 1
        name = f"n{self._count}.{self._random.choice(list(self._lines))}"
        if self._chance(0.2):
            for _ in range(self._random.randint(1, 3)):
                name = f"{'l' * self._random.choice([20, 50, 63])}.{name}"
        elif self._chance(0.1):
            name = "d." * self._random.randint(2, 30) + name
        elif self._chance(0.1):
            name = f"{self._random.choice(ODD_LABELS)}.{name}"
        return name

    def _add_rrset(self, owner, rdtype):
        large = [30, 80, 300] if rdtype in ("A", "AAAA") else [30]
        count = self._random.choice(large if self._chance(0.1) else [1, 1, 1, 2, 4, 8, 14])
        target = self._new_name()
        self._add(owner, rdtype, *(DATA[rdtype](i, target) for i in range(count)))

    def _add_end(self, rdtype):
        """Returns a name at which a chain of aliases can end."""
        name = self._new_name()
        kind = self._random.choice(["data"] * 5 + ["other type", "absent", "empty non-terminal",
                                                   "wildcard", "wildcard of another type"])
        owner = {"empty non-terminal": "below."}.get(kind, "*." * ("wildcard" in kind)) + name
        if kind != "absent":
            self._add_rrset(owner, "TYPE65280" if "other" in kind else rdtype)
        if kind == "data" and rdtype == "A" and self._chance(0.5):
            self._add_rrset(owner, "AAAA")
        return self._random.choice(["w.", "v.w.", "*."]) + name if "wildcard" in kind else name

    def _add_alias(self, target):
        name = self._new_name()
        kind = self._random.choice(["CNAME", "CNAME", "CNAME", "wildcard", "DNAME"])
        label, parent = target.split(".", 1)
        if kind == "DNAME" and "\\" not in label and len(label + name) < 250:
            self._add(name, "DNAME", parent)
            return f"{label}.{name}"
        self._add("*." + name if kind == "wildcard" else name, "CNAME", target)
        return "w." + name if kind == "wildcard" else name

    def _add_questions(self):
        rdtype = self._random.choice(["A", "A", "AAAA"] if self._chance(0.6) else list(DATA))
        chain = [self._add_end(rdtype)]
        for _ in range(self._random.choice([0, 0, 0, 1, 1, 2, 3, 6])):
            chain.append(self._add_alias(chain[-1]))
        self.questions.append((chain[-1], rdtype))
        # A second question meets whatever the first has left in the caches.
        name, origin = self._random.choice(chain), self._random.choice(list(self._lines))
        self.questions.append(self._random.choice([
            (name, rdtype), (name, "CNAME"), (name, self._random.choice([*DATA, "DS", "NS"])),
            ("x." + name, rdtype), (name.split(".", 1)[1] if "\\" not in name else name, "DNAME"),
            (origin, self._random.choice(["SOA", "NS", "DNSKEY", "DS", "A"]))]))
