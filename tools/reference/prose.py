"""The wording and the layout of examples that the manual page and the Markdown page share."""
import json
from typing import Any

from .schema import Key, Section, Subsection, code, either

GENERATED = "Generated from rules/dnsweir.schema.json. Edit that file, and run ./bootstrap docs."


def blocks(description: str) -> list[str | list[str]]:
    """Each is a paragraph, or the items of a list."""
    return [block.removeprefix("- ").split("\n- ") if block.startswith("- ") else block
            for block in description.split("\n\n") if block]


def facts(key: Key) -> list[str]:
    """Sentences on its type and default, and on restarts."""
    sentences = [f"Value: {key.type}."]
    if key.is_required:
        sentences.append("Required.")
    elif key.default is not None:
        sentences.append(f"Default: {key.default}.")
    if key.needs_restart:
        sentences.append("A change needs a restart.")
    return sentences


def inline_examples(key: Key) -> list[str]:
    return [f"Example: `{json.dumps(example)}`." for example in key.examples]


def split_repeated(section: Section, subsection: Subsection) -> tuple[list[Key], str]:
    """The keys that no earlier subsection has too, and a sentence that names the others."""
    earlier = section.subsections[:section.subsections.index(subsection)]
    repeated = [key for key in subsection.keys if any(key in other.keys for other in earlier)]
    names = [code(key.name) for key in repeated]
    return ([key for key in subsection.keys if key not in repeated],
            f"It also takes {either(names, 'and')}, as above." if repeated else "")


def json_lines(value: Any, width: int, head: str = "", tail: str = "") -> list[str]:
    """The value between `head` and `tail`, broken up only where it is wider than `width`."""
    line = head + json.dumps(value) + tail
    if len(line) <= width or not isinstance(value, (dict, list)):
        return [line]
    if isinstance(value, dict):
        brackets, members = "{}", [(f"{json.dumps(name)}: ", item) for name, item in value.items()]
    else:
        brackets, members = "[]", [("", item) for item in value]
    inner = [line for number, (label, item) in enumerate(members, 1)
             for line in json_lines(item, width - 2, label, "," if number < len(members) else "")]
    return [head + brackets[0], *("  " + line for line in inner), brackets[1] + tail]
