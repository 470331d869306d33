"""Writes the reference as the template of dnsweir.json(5), whose @names@ `make` fills in."""
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from .prose import GENERATED, blocks, facts, inline_examples, json_lines, split_repeated
from .schema import Key, Reference, Section, code, either

# Not the day of the run, or the committed page would be stale on the next.
DATE = "2026-12-20"
SOURCE_WIDTH = 100
EXAMPLE_WIDTH = 68  # what an 80-column terminal leaves beside the margins


def literal(text: str) -> str:
    """Text that a reader may copy, so its hyphens stay ASCII."""
    return text.replace("\\", r"\e").replace("-", r"\-")


def guarded(line: str) -> str:
    return r"\&" + line if line.startswith((".", "'")) else line


def text(sentences: str) -> Iterator[str]:
    parts = sentences.split("`")
    marked = "".join(rf"\fB{literal(part)}\fR" if index % 2 else part.replace("\\", r"\e")
                     for index, part in enumerate(parts))
    for sentence in re.split(r"(?<=\.) (?=[A-Z\\])", marked):
        yield from map(guarded, textwrap.wrap(sentence, SOURCE_WIDTH, break_long_words=False,
                                              break_on_hyphens=False))


def bullets(items: list[str]) -> Iterator[str]:
    for item in items:
        yield r".IP \(bu 2"
        yield from text(item)


def prose(description: str, paragraph: str = ".PP") -> Iterator[str]:
    """Follows a heading or a tag, so the first block needs no macro."""
    for index, block in enumerate(blocks(description)):
        if isinstance(block, list):
            yield from bullets(block)
        else:
            yield from [paragraph] if index else []
            yield from text(block)


def see(pages: list[str]) -> list[str]:
    files = [page.partition("#")[0] for page in pages]
    return [f"See {either(files, 'and')}."] if files else []


def lines_of(sentences: list[str]) -> Iterator[str]:
    for index, sentence in enumerate(sentences):
        yield from [".br"] if index else []
        yield from text(sentence)


def example(value: Any) -> Iterator[str]:
    yield from (".PP", ".RS 2", ".EX")
    yield from map(literal, json_lines(value, EXAMPLE_WIDTH))
    yield from (".EE", ".RE")


def member(key: Key) -> Iterator[str]:
    yield from (".TP", f".B {key.name}")
    yield from prose(" ".join([key.description, *see(key.see)]), ".IP")
    if key.words:
        yield ".RS"
        yield from bullets([f"{code(word)}: {meaning}" for word, meaning in key.words])
        yield ".RE"
    yield ".IP"
    yield from lines_of(facts(key) + inline_examples(key))


def section_lines(section: Section) -> Iterator[str]:
    key = section.key
    yield f".SS {key.name}"
    yield from prose(" ".join([key.description, *see(key.see)]))
    yield ".PP"
    yield from lines_of(facts(key))
    for value in key.examples:
        yield from example({key.name: value})
    for inner in section.keys:
        yield from member(inner)
    for subsection in section.subsections:
        keys, repeated = split_repeated(section, subsection)
        yield from (".PP", rf"\fI{subsection.title}\fR")
        if introduction := " ".join([subsection.description, *see(subsection.see)]).strip():
            yield from (".PP", *prose(introduction))
        for value in subsection.examples:
            yield from example(value)
        for inner in keys:
            yield from member(inner)
        if repeated:
            yield from (".PP", *text(repeated))


def page(reference: Reference) -> str:
    return "\n".join([
        rf'.\" {GENERATED}',
        f'.TH DNSWEIR.JSON 5 {DATE} "dnsweir @VERSION@" "File Formats Manual"',
        ".nr HY 0", ".nh", ".ad l",  # without HY, each .EE would turn hyphenation back on
        ".SH NAME", r"dnsweir.json \- the policy file of dnsweir",
        ".SH SYNOPSIS", ".I @sysconfdir@/dnsweir/dnsweir.json",
        ".SH DESCRIPTION", *prose(reference.description),
        ".PP", "The files ending in .md that this page refers to are in", ".IR @docdir@ .",
        ".SH KEYS", *(line for section in reference.sections for line in section_lines(section)),
        ".SH EXAMPLE", *(line for policy in reference.examples for line in example(policy)),
        ".SH SEE ALSO", ".BR dnsweir (8),", ".IR @docdir@/rules.md ,",
        ".I @pkgdatadir@/examples/",
    ]) + "\n"
