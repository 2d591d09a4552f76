"""Node labels: numbering them, and finding a node by what a user typed."""

import difflib
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np

from gpurpc.errors import InputError

Aliases = Mapping[str, Sequence[int]]


def plain(label: Hashable) -> Hashable:
    """Turn a NumPy scalar into the Python value that it equals."""
    return label.item() if isinstance(label, np.number | np.bool_ | np.character) else label


class LabelIndex:
    """Finds node ids. With `aliases`, as in graphs from files, text stands for a label too."""

    def __init__(self, labels: Sequence[Hashable], aliases: Aliases | None) -> None:
        self._labels = labels
        self._aliases = aliases

    @cached_property
    def _by_label(self) -> dict[Hashable, int]:
        return {label: node for node, label in enumerate(self._labels)}

    @cached_property
    def _by_text(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for node, label in enumerate(self._labels):
            found.setdefault(str(label).strip(), []).append(node)
        return {text: list(nodes) for text, nodes in (self._aliases or {}).items()} | found

    def find(self, label: Hashable) -> int:
        """Return the id of the node with this label."""
        try:
            return self._by_label[label]
        except TypeError:
            raise InputError(f"{label!r} is no node label: labels are hashable") from None
        except KeyError:
            if self._aliases is None:
                raise self._unknown(plain(label)) from None
        return self.find_text(str(label))

    def knows_text(self, text: str) -> bool:
        return text in self._by_text

    def find_text(self, text: str) -> int:
        """Return the id of the one node that is printed as `text`, or has it as an alias."""
        nodes = self._by_text.get(text.strip())
        if nodes is None:
            raise self._unknown(text)
        if len(nodes) > 1:
            choices = " and ".join(repr(self._labels[node]) for node in nodes)
            raise InputError(f"the name {text!r} fits {len(nodes)} nodes, {choices}: name one")
        return nodes[0]

    def _unknown(self, label: Hashable) -> InputError:
        wanted = str(label).casefold()
        names = {text.casefold(): text for text in self._by_text}
        if len(names) > 20_000:  # difflib takes some 20 microseconds a name
            names = {key: text for key, text in names.items() if key[:2] == wanted[:2]}
        nearest = difflib.get_close_matches(wanted, list(names)[:20_000], n=1, cutoff=0.3)
        if not nearest:
            return InputError(f"unknown node {label!r}")
        match = self._labels[self._by_text[names[nearest[0]]][0]]
        return InputError(f"unknown node {label!r}; the nearest name is {match!r}")
