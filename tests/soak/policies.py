"""What each proxy and stub is told to do, and what the load is told to ask."""
import itertools
import json
import pathlib

import stubs
from harness import signing
from topology import (FAMILIES, GROUPS, METRICS_PORT, MODES, PLAIN_PORT, QRP_GROUPS, QRP_PORT,
                      RELAY_PORT, SIDES, TAGS, chosen_servers, on_link, server, with_port)

SIGNED_NAMES, BOGUS_NAMES, LISTED_NAMES = 200, 4, 1000  # as in question.c
KEY_FILE, LIST_FILE = "qrp.key", "listed.txt"
BEHIND_QRP_PORT = 5301

# Clients that ask the gateway itself have these groups for path.soak.example.
PATH_GROUPS = {4: "tcp", 6: "tls"}

# The relay has a loopback address for each way to a gateway's QRP listener.
RELAYED = {f"127.0.0.{number}": way for number, way in
           enumerate(itertools.product(MODES, FAMILIES, ("clear", "encrypted")), 10)}


def signed_zone(folder):
    def forge(words):
        is_bogus = words[0].startswith("bogus") and words[3] == "A"
        return [*words[:-1], "192.0.2.66"] if is_bogus else words

    records = [*(f"a{n} A 198.18.0.{n}" for n in range(SIGNED_NAMES)),
               *(f"bogus{n} A 198.18.1.{n}" for n in range(BOGUS_NAMES))]
    return signing.Zone(folder, "signed.example", "\n".join(records), 10, 10).sign().edit(forge)


def write_list(folder, names=LISTED_NAMES):
    draft = folder / "draft"
    draft.write_text("".join(f"ad{n}.listed.example\n" for n in range(names)))
    draft.rename(folder / LIST_FILE)


def no_special_use():
    """For the other proxies, which would otherwise hide what a gateway does with these names."""
    text = (pathlib.Path(__file__).parents[2] / "rules/special-use.json").read_text()
    return {"special_use": {"disable": [zone for entry in json.loads(text)
                                        for zone in entry["zones"]]}}


def url(side, group):
    scheme = "qrp" if group in QRP_GROUPS else group
    port = {"tls": 853, "qrp": QRP_PORT, "boxed": QRP_PORT}.get(group, 53)
    return f"{scheme}://{with_port(server(side, group), port)}"


def behind_qrp(side, group):
    return with_port(server(side, group), BEHIND_QRP_PORT)


def stub_endpoints(side):
    return [f"tcp://{with_port(server(side, 'udp'), 53)}/{TAGS['udp']}",  # after truncation
            *(f"tcp://{behind_qrp(side, group)}/{tag}" if group in QRP_GROUPS else
              f"{url(side, group)}/{tag}" for group, tag in TAGS.items())]


def impostor_endpoints(side):
    return [f"{url(side, group)}/0" for group in QRP_GROUPS]


def chosen_endpoints():
    return [f"{scheme}://{with_port(address, 53)}/{tag}" for mode in MODES
            for address, tag in chosen_servers(mode).items() for scheme in ("udp", "tcp")]


def lanes():
    """The load's endpoints, each with the way in that it takes."""
    found = {}
    for mode, scheme in itertools.product(MODES, ("udp", "tcp", "tls")):
        for family, group in PATH_GROUPS.items():
            where = with_port(on_link(mode, "lan", family, 1),
                              853 if scheme == "tls" else PLAIN_PORT)
            found[f"{scheme}://{where}/{TAGS[group]}"] = scheme.upper(), family
        for address, tag in chosen_servers(mode).items() if scheme != "tls" else ():
            found[f"{scheme}://{with_port(address, 53)}/{tag}"] = (
                f"{mode}, {scheme.upper()}", 6 if ":" in address else 4)
    for scheme, (address, (_, family, kind)) in zip(itertools.cycle(("udp", "tcp", "tcp")),
                                                    RELAYED.items()):
        found[f"{scheme}://{address}:{RELAY_PORT}/{TAGS[PATH_GROUPS[family]]}"] = (
            f"QRP, {kind}", family)
    return found


def forward(group, **match):
    """An alias's target has another address for each alias, so it cannot be asked for by itself."""
    return {"match": match, "action": "forward", "upstream": group, "with_aliases": True}


class Policies:
    def __init__(self, workers, public_key, anchor, signed_url):
        self._workers, self._public_key = workers, public_key
        self._anchor, self._signed_url = anchor, signed_url

    def _common(self, name):
        return {"workers": self._workers, "control": f"{name}.control",
                "log": {"format": "json", "queries": "none"}}

    def gateway(self, mode, edition=0):
        """Editions route alike, but differ in what a reload has to replace or can keep."""
        def servers(group):
            options = {"tls": {"name": stubs.NAME, "ca_file": stubs.CA_FILE},
                       "boxed": {"public_key": self._public_key}}.get(group, {})
            return {"servers": [{"url": url(side, group), **options,
                                 "max_in_flight": 1024 - edition // 2 % 2} for side in SIDES],
                    "select": "latency" if edition % 3 == 2 else "order"}

        own = {family: on_link(mode, "lan", family, 1) for family in FAMILIES}
        groups = {group: servers(group) for group in GROUPS}
        return {
            **self._common(mode), "metrics": f"127.0.0.1:{METRICS_PORT}",
            "listen": [entry for address in own.values() for entry in (
                with_port(address, PLAIN_PORT),
                {"url": f"tls://{with_port(address, 853)}", "cert_file": stubs.SERVER_FILE,
                 "key_file": stubs.SERVER_FILE},
                {"url": f"qrp://{with_port(address, QRP_PORT)}", "key_file": KEY_FILE})],
            "intercept": {"mode": mode, "interfaces": "to-client"},
            "dnssec": {"validate": True, "trust_anchors": self._anchor},
            "upstreams": {**groups, "default": list(groups.values())[edition % len(groups)],
                          "chosen": "original", "signed": self._signed_url},
            "rules": [
                {"match": {"suffix": "blocked.soak.example"}, "action": "nxdomain"},
                {"match": {"list": LIST_FILE}, "action": "nxdomain"},
                *(forward(group, suffix=f"{group}.soak.example") for group in GROUPS),
                *(forward(group, suffix="path.soak.example", server=own[family])
                  for family, group in PATH_GROUPS.items()),
                forward("chosen", suffix="path.soak.example"),
                forward("tcp", suffix="flood.example"),
                forward("signed", suffix="signed.example")]}

    def relay(self):
        groups = {f"way{number}": {
            "url": f"qrp://{with_port(on_link(mode, 'lan', family, 1), QRP_PORT)}",
            **({"public_key": self._public_key} if kind == "encrypted" else {})}
            for number, (mode, family, kind) in enumerate(RELAYED.values())}
        # Every query reaches a gateway, which is also the first to time out.
        return {**self._common("relay"), **no_special_use(), "cache": {"size_mb": 0}, "timeout": 8,
                "metrics": f"127.0.0.1:{METRICS_PORT}",
                "listen": [f"{address}:{RELAY_PORT}" for address in RELAYED],
                "upstreams": {**groups, "default": groups["way0"]},
                "rules": [forward(group, server=own) for group, own in zip(groups, RELAYED)]}

    def qrp_server(self, side):
        groups = {group: [behind_qrp(each, group) for each in SIDES] for group in QRP_GROUPS}
        return {**self._common(f"qrp-{side}"), **no_special_use(),
                "listen": [{"url": url(side, group), "key_file": KEY_FILE,
                            "require_encryption": group == "boxed"} for group in QRP_GROUPS],
                "upstreams": {**groups, "default": groups["qrp"]},
                "rules": [forward(group, server=server(side, group)) for group in QRP_GROUPS]}
