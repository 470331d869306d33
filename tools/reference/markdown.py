"""Writes the reference as docs/policy.md."""
import json
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from .prose import GENERATED, blocks, facts, inline_examples, json_lines, split_repeated
from .schema import Key, Reference, Section, code, either

WIDTH = 100
GLUE = "\0"  # stands for a space at which no line may break


def filled(text: str, first: str = "", indent: str = "") -> str:
    glued = re.sub(r"`.*?`", lambda span: span[0].replace(" ", GLUE), text)
    return textwrap.fill(glued, WIDTH, initial_indent=first, subsequent_indent=indent,
                         break_long_words=False, break_on_hyphens=False).replace(GLUE, " ")


def bullets(items: list[str], indent: str = "") -> str:
    return "\n".join(filled(item, indent + "- ", indent + "  ") for item in items)


def prose(description: str, indent: str = "") -> Iterator[str]:
    for block in blocks(description):
        yield filled(block, indent, indent) if isinstance(block, str) else bullets(block, indent)


def see(pages: list[str]) -> list[str]:
    links = [f"[{page.partition('#')[0]}]({page})" for page in pages]
    return [f"See {either(links, 'and')}."] if links else []


def example(policy: Any) -> str:
    return "\n".join(["```json", *json_lines(policy, WIDTH), "```"])


def member(key: Key) -> Iterator[str]:
    yield from prose(f"**{code(key.name)}**: {key.description}", "  ")
    if key.words:
        yield bullets([f"{code(word)}: {meaning}" for word, meaning in key.words], "  ")
    yield filled(" ".join(facts(key) + inline_examples(key) + see(key.see)), "  ", "  ")


def members(keys: list[Key]) -> Iterator[str]:
    """List items, not headings: a rule's `log` must not take the link of the top-level `log`."""
    for key in keys:
        yield "-" + "\n\n".join(member(key))[1:]


def section_blocks(section: Section) -> Iterator[str]:
    key = section.key
    yield f"## {code(key.name)}"
    yield from prose(" ".join([key.description, *see(key.see)]))
    yield filled(" ".join(facts(key)))
    yield from (example({key.name: value}) for value in key.examples)
    if section.keys:
        yield "Its keys are:"
    yield from members(section.keys)
    for subsection in section.subsections:
        keys, repeated = split_repeated(section, subsection)
        yield f"### {subsection.title}"
        yield from prose(" ".join([subsection.description, *see(subsection.see)]).strip())
        yield from (f"Example: `{json.dumps(value)}`" for value in subsection.examples)
        yield from members(keys)
        yield from prose(repeated)


def overview_row(section: Section) -> str:
    key = section.key
    anchor = re.sub(r"\W", "", key.name)
    summary = re.split(r"(?<=\.)\s", key.description)[0]
    marked = [code(inner.name) for inner in section.keys if inner.needs_restart]
    restart = "yes" if key.needs_restart else f"for {either(marked, 'and')}" if marked else "no"
    return f"| [{code(key.name)}](#{anchor}) | {summary} | {restart} |"


def page(reference: Reference) -> str:
    return "\n\n".join([
        f"<!-- {GENERATED} -->",
        "# Policy reference",
        *prose(reference.description),
        filled("This page describes every key. [rules.md](rules.md) explains how a query is "
               "decided, and has the details of the file's syntax, of mistakes and of reloads. "
               "[rules/](../rules) has commented examples, and the JSON Schema from which this "
               "page is generated."),
        *map(example, reference.examples),
        "\n".join(["| key | purpose | needs a restart |", "|---|---|---|",
                   *map(overview_row, reference.sections)]),
        *(block for section in reference.sections for block in section_blocks(section)),
    ]) + "\n"
