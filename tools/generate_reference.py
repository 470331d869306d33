#!/usr/bin/python3 -B
"""Writes docs/policy.md and man/dnsweir.json.5.in from rules/dnsweir.schema.json."""
import argparse
import json
import sys
from pathlib import Path

from reference import man, markdown, schema

SCHEMA = "rules/dnsweir.schema.json"
PAGES = {"docs/policy.md": markdown.page, "man/dnsweir.json.5.in": man.page}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true",
                        help="write nothing, and fail if a page is out of date")
    parser.add_argument("--top", type=Path, default=Path(__file__).resolve().parents[1],
                        help="the source tree; by default the one that holds this program")
    options = parser.parse_args()
    try:
        reference = schema.read(json.loads((options.top / SCHEMA).read_bytes()))
    except (OSError, json.JSONDecodeError, schema.SchemaError) as error:
        print(f"{SCHEMA}: {error}", file=sys.stderr)
        return 1

    status = 0
    for name, page in PAGES.items():
        path, content = options.top / name, page(reference).encode()
        if path.exists() and path.read_bytes() == content:
            continue
        if options.check:
            print(f"{name} is out of date; run ./bootstrap docs", file=sys.stderr)
            status = 1
        else:
            path.write_bytes(content)
            print(f"wrote {name}")
    return status


if __name__ == "__main__":
    sys.exit(main())
