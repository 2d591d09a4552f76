"""Node labels: numbering them, and finding a node by what a user typed."""

import difflib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.common.messages import warn
from gpurpc.common.spelling import as_written
from gpurpc.errors import InputError

Aliases = Mapping[str, Sequence[int]]

_MOST_COMPARED = 20_000  # names; difflib takes some 20 microseconds for each


class _Ids(np.ndarray):
    """Owns the memory of node ids that nobody can have taken for labels."""


def as_ids(ids: NDArray[Any], frozen: bool = False) -> NDArray[np.int64]:
    """Return a plain copy that is known to hold node ids, as is any view of it."""
    owner = _Ids(np.shape(ids), np.int64)
    owner[...] = ids
    owner.flags.writeable = not frozen
    return owner.view(np.ndarray)


def are_ids(array: Any) -> bool:
    return isinstance(array, np.ndarray) and (isinstance(array, _Ids) or are_ids(array.base))


def nearest_text(text: str, choices: Iterable[str]) -> str | None:
    """Return the choice that a misspelt text is likeliest to mean."""
    wanted = text.casefold()
    names = {choice.casefold(): choice for choice in choices}
    if len(names) > _MOST_COMPARED:
        names = {key: name for key, name in names.items() if key[:2] == wanted[:2]}
    nearest = difflib.get_close_matches(wanted, list(names)[:_MOST_COMPARED], n=1, cutoff=0.3)
    return names[nearest[0]] if nearest else None


def python_value(label: Hashable) -> Hashable:
    """Turn a NumPy scalar into the Python value that it equals."""
    return label.item() if isinstance(label, np.number | np.bool_ | np.character) else label


class LabelIndex:
    """Finds node ids. With `aliases`, as in graphs from files, text stands for a label too."""

    def __init__(self, labels: Sequence[Hashable], aliases: Aliases | None) -> None:
        self._labels = labels
        self.aliases = aliases
        self._warned = False

    def __len__(self) -> int:
        return len(self._labels)

    @cached_property
    def _by_label(self) -> dict[Hashable, int]:
        return {label: node for node, label in enumerate(self._labels)}

    @cached_property
    def _by_text(self) -> dict[str, int]:
        """The node that each text names. Where it fits several, that is the last."""
        found = {text: nodes[-1] for text, nodes in (self.aliases or {}).items()}
        found.update((str(label).strip(), node) for node, label in enumerate(self._labels))
        return found

    @cached_property
    def _ambiguous(self) -> dict[str, Sequence[int]]:
        """The texts that fit several nodes. A label goes before another node's alias."""
        earlier: dict[str, list[int]] = {}
        for node, label in enumerate(self._labels):
            if self._by_text[text := str(label).strip()] != node:
                earlier.setdefault(text, []).append(node)
        found: dict[str, Sequence[int]] = {
            text: nodes
            for text, nodes in (self.aliases or {}).items()
            if len(nodes) > 1 and str(self._labels[self._by_text[text]]).strip() != text
        }
        return found | {text: [*nodes, self._by_text[text]] for text, nodes in earlier.items()}

    @cached_property
    def _as_written(self) -> dict[str, int]:
        return as_written(self._labels)

    def find(self, label: Hashable) -> int:
        """Return the id of the node with this label."""
        try:
            return self._by_label[label]
        except TypeError:
            raise InputError(f"{label!r} is no node label: labels are hashable") from None
        except KeyError:
            if self.aliases is None:
                raise self._unknown(python_value(label)) from None
        return self.find_text(str(label))

    def find_all(self, labels: Iterable[Hashable]) -> NDArray[np.int64]:
        if isinstance(labels, str | bytes) or not np.iterable(labels):
            raise InputError(f"give a list of node labels, such as [{labels!r}]")
        return as_ids(np.array([self.find(label) for label in labels], dtype=np.int64))

    @cached_property
    def _confusable(self) -> NDArray[np.bool_]:
        """Marks the ids that are the label of another node."""
        marks = np.zeros(len(self), np.bool_)
        for node, label in enumerate(self._labels):
            if label != node and (text := str(label).removesuffix(".0")).isdecimal():
                number = int(text[:19])
                if number != node and number < len(marks):
                    marks[number] = True
        return marks

    def warn_if_labels(self, name: str, ids: NDArray[Any]) -> None:
        """Say, once, that valid ids may have been meant as labels."""
        if self._warned or are_ids(ids) or not ids.size:
            return
        if self._confusable.any() and (doubtful := self._confusable[ids]).any():
            self._warned = True
            number = int(ids[doubtful].flat[0])
            warn(
                "ids-or-labels",
                None,
                f"{name} are read as node ids, not labels: the id {number} is the node "
                f"{self._labels[number]!r}, though another node is labelled {number}. Pass "
                "graph.node_ids(labels) to go by label, which also avoids this warning",
            )

    def knows_text(self, text: str) -> bool:
        return text in self._by_text

    def find_text(self, text: str) -> int:
        """Return the id of the one node with this label, alias, or spelling in our own CSV."""
        found = self._by_text.get(text.strip())
        if found is None and text in self._as_written:
            return self._as_written[text]
        if found is None:
            raise self._unknown(text)
        if nodes := self._ambiguous.get(text.strip()):
            choices = " and ".join(repr(self._labels[node]) for node in nodes)
            raise InputError(f"the name {text!r} fits {len(nodes)} nodes, {choices}: name one")
        return found

    def _unknown(self, label: Hashable) -> InputError:
        nearest = nearest_text(str(label), self._by_text)
        if nearest is None:
            return InputError(f"unknown node {label!r}")
        match = self._labels[self._by_text[nearest]]
        return InputError(f"unknown node {label!r}; the nearest name is {match!r}")
