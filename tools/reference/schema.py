"""Reads the policy's JSON Schema into the keys that the reference describes.

Beside the standard keywords, the schema uses these:

description       Paragraphs, and lists whose items start with "- ". `Code` is the only markup.
                  The first sentence of a top-level key also stands in the overview. A last
                  paragraph that starts with "Default: " states a default that is not one value.
title             On an object inside a top-level key: its keys get a subsection of this name.
enumDescriptions  One sentence for each word of `enum`. Editors show them too.
x-type            What a string stands for, such as "a path".
x-restart         Whether a change needs a restart. The keys inside inherit it.
x-see             Pages under docs/ that explain more.

Every `number` is a duration in seconds.
"""
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

Node = dict[str, Any]
DEFAULT_MARK = "\n\nDefault: "


class SchemaError(Exception):
    """The schema lacks something that the reference needs."""


@dataclass(frozen=True)
class Key:
    name: str
    description: str
    type: str
    default: str | None  # None if it is required, or a section whose keys have the defaults
    is_required: bool
    needs_restart: bool
    words: list[tuple[str, str]]  # the words that it takes, with their meanings
    examples: list[Any]
    see: list[str]


@dataclass(frozen=True)
class Subsection:
    """One form of object inside a top-level key, such as a TLS listener."""
    title: str
    description: str
    keys: list[Key]
    examples: list[Any]
    see: list[str]


@dataclass(frozen=True)
class Section:
    """A top-level key."""
    key: Key
    keys: list[Key]
    subsections: list[Subsection]


@dataclass(frozen=True)
class Reference:
    description: str
    examples: list[Any]
    sections: list[Section]


def either(choices: list[str], word: str = "or") -> str:
    return f" {word} ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


def code(value: Any) -> str:
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def types_of(form: Node) -> list[str]:
    kind = form.get("type", [])
    return [kind] if isinstance(kind, str) else list(kind)


def single_values(form: Node, string: str | None) -> list[str]:
    """Phrases for what the form takes, lists aside. `string` is the one for a string."""
    if "enum" in form or "const" in form:
        return [code(value) for value in form.get("enum", [form.get("const")])]
    bounds = f"from {form.get('minimum')} to {form.get('maximum')}"
    phrases: dict[str, list[str]] = {
        "boolean": ["`true`", "`false`"], "integer": [f"a whole number {bounds}"],
        "number": [f"seconds {bounds}"], "string": [string or ""], "object": ["an object"],
        "array": []}
    return [phrase for kind in types_of(form) for phrase in phrases[kind]]


def list_of(form: Node) -> str:
    if "maxItems" in form:
        return f"a list of {form.get('minItems', 'up')} to {form['maxItems']} of them"
    return "a list of one or more" if "minItems" in form else "a list of them"


class Reader:
    def __init__(self, schema: Node) -> None:
        self.schema = schema
        self.titles: set[str] = set()  # each subsection stands under the first key that has it

    def flat(self, node: Node) -> Node:
        """The node with what it refers to, where its own keywords win."""
        if "$ref" in node:
            return self.flat(self.schema["definitions"][node["$ref"].split("/")[-1]])
        merged: Node = {}
        for part in node.get("allOf", []):
            merged |= self.flat(part)
        return merged | {word: value for word, value in node.items() if word != "allOf"}

    def forms(self, node: Node) -> list[Node]:
        """The alternatives that a value has."""
        node = self.flat(node)
        if "anyOf" not in node:
            return [node]
        return [form for part in node["anyOf"] for form in self.forms(part)]

    def type_of(self, path: str, node: Node) -> str:
        forms = self.forms(node)
        singles = [phrase for form in forms for phrase in single_values(form, node.get("x-type"))]
        if "" in singles:
            raise SchemaError(f"{path} takes a string, and needs an x-type")
        lists = [list_of(form) for form in forms if "array" in types_of(form)]
        return ", or ".join([either(list(dict.fromkeys(singles))), *lists])

    def key(self, path: str, member: Node, parent: Node, inherits_restart: bool) -> Key:
        name = path.rpartition(".")[2]
        node = self.flat(member)
        description, _, stated = node.get("description", "").partition(DEFAULT_MARK)
        if not description.endswith("."):
            raise SchemaError(f"{path} needs a description in whole sentences")
        default = stated.removesuffix(".") or None
        if default is None and "default" in node:
            default = code(node["default"])
        is_required = name in parent.get("required", [])
        if default is None and not is_required and not self.own_object(node):
            raise SchemaError(f"{path} needs a default")
        words = list(zip(node["enum"], node["enumDescriptions"], strict=True)
                     ) if "enumDescriptions" in node else []
        # The examples of a required key serve editors; the reference shows its whole object.
        examples = [] if is_required else node.get("examples", [])
        return Key(name, description, self.type_of(path, node), default, is_required,
                   node.get("x-restart", inherits_restart), words, examples, node.get("x-see", []))

    def keys(self, path: str, form: Node, needs_restart: bool) -> list[Key]:
        return [self.key(f"{path}.{name}", member, form, needs_restart)
                for name, member in form.get("properties", {}).items()]

    def own_object(self, node: Node) -> Node:
        """The form of object that has keys and no subsection of its own, or an empty node."""
        return next((form for form in self.forms(node)
                     if "properties" in form and "title" not in form), {})

    def titled_objects(self, node: Node) -> Iterator[Node]:
        for form in self.forms(node):
            if "title" in form and form["title"] not in self.titles:
                self.titles.add(form["title"])
                yield form
            for member in form.get("properties", {}).values():
                # Without the member's own description, which is not the object's.
                yield from self.titled_objects(member.get("allOf", [member])[0])
            if form.get("additionalProperties"):
                # A group comes before the servers that it holds.
                for part in reversed(form["additionalProperties"]["anyOf"]):
                    yield from self.titled_objects(part)

    def section(self, name: str, node: Node) -> Section:
        key = self.key(name, node, self.schema, False)
        subsections = [
            Subsection(form["title"], form.get("description", ""),
                       self.keys(name, form, key.needs_restart), form.get("examples", []),
                       form.get("x-see", []))
            for form in self.titled_objects(node)]
        return Section(key, self.keys(name, self.own_object(node), key.needs_restart), subsections)


def read(schema: Node) -> Reference:
    """Raises SchemaError for a key without a description, a default or a type."""
    reader = Reader(schema)
    return Reference(schema["description"], schema["examples"],
                     [reader.section(name, node) for name, node in schema["properties"].items()])
