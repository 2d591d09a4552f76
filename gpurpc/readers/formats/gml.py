"""GML. networkx's parser is not used: it reads `1e-05` as 1, and drops edge order and lines."""

import html
import re
from typing import Any

import numpy as np

from gpurpc.readers.network.direction import Ways, way_of_arrows
from gpurpc.readers.network.items import Item, from_items
from gpurpc.readers.network.records import Records
from gpurpc.readers.options import ReadOptions
from gpurpc.readers.text import MAX_DEPTH, Text

SIGNATURE = re.compile(r'(\s++|#[^\n]*+|(Creator|Version)\s++("[^"]*+"|\S++))*+graph\s*\[', re.I)
_TOKEN = re.compile(r'(\n)|#[^\n]*|^```[^\n]*|"([^"]*)"|([\[\]]|[^\s\[\]"]+|")', re.MULTILINE)
_KEY = re.compile(r"[^\W\d][\w.-]*")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,30}")
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#x[0-9a-fA-F]{1,6}|\w+);")

_DRAWN = ("x", "y", "sourceArrow", "targetArrow")

Block = list[tuple[str, int, Any]]  # each key with its line and value


def read(text: Text, options: ReadOptions) -> Records:
    """Read the file's one graph. In yEd's files, the arrowheads give the directions."""
    graphs = [entry for entry in _parse(text) if entry[0].lower() == "graph"]
    if len(graphs) != 1 or not isinstance(graphs[0][2], list):
        raise text.error(None, f"expected one `graph [ ... ]`, but found {len(graphs)}")
    items: dict[str, list[Item]] = {"node": [], "edge": []}
    directed = None
    for key, line, value in graphs[0][2]:
        if key.lower() == "directed":
            if str(value).lower() not in ("0", "1", "false", "true"):
                raise text.error(line, f"`directed` is {value!r}, not 0 or 1")
            directed = str(value).lower() in ("1", "true")
        elif key.lower() in items and isinstance(value, list):
            items[key.lower()].append(Item(line, _attributes(value)))
    records = from_items(text, items["node"], items["edge"], directed)
    if directed and re.match(r'\s*Creator\s+"yFiles', text.body) and "graphics" in text.body:
        # yEd calls every graph directed. What its user meant is in the arrowheads.
        ends = [
            (edge.get("sourceArrow", "none"), edge.get("targetArrow", "none"))
            for _, edge in items["edge"]
        ]
        records.ways = Ways(
            np.array([way_of_arrows(a != "none", b != "none") for a, b in ends], np.int64)
        )
    return records


def _attributes(block: Block) -> dict[str, Any]:
    """Return an item's values. A repeated key has a list, and `graphics` gives a few."""
    found: dict[str, list[Any]] = {}
    for key, _, value in block:
        if not isinstance(value, list):
            found.setdefault(key, []).append(value)
        elif key == "graphics":
            found |= {name: [inner] for name, _, inner in value if name in _DRAWN}
    return {key: values if values[1:] else values[0] for key, values in found.items()}


def _parse(text: Text) -> Block:
    """Return the outermost block, as entries of a key, its line, and a value or a block."""
    blocks: list[Block] = [[]]
    line = 1
    key = None
    for token in _TOKEN.finditer(text.body):
        newline, quoted, word = token.groups()
        if word is None and quoted is None:
            line += bool(newline)
        elif key is None:
            if word == "]" and len(blocks) > 1:
                blocks.pop()
            elif word and _KEY.fullmatch(word):
                key = word
            else:
                raise text.error(line, f"expected a GML key, but found {token[0][:40]!r}")
        elif word in ("]", '"'):
            raise text.error(line, f"{key!r} has no value, or an open quote")
        else:
            value: Any = [] if word == "[" else word
            if word is None:
                value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), quoted)
            elif _INTEGER.fullmatch(word):
                value = int(word)
            blocks[-1].append((key, line, value))
            line = line + (quoted or "").count("\n")
            key = None
            if word == "[":
                blocks.append(value)
            if len(blocks) > MAX_DEPTH:
                raise text.too_deep(line)
    if key or len(blocks) > 1:
        raise text.error(line, "the file ends inside a `[ ... ]`, so it may be truncated")
    return blocks[0]
