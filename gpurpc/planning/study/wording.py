"""The totals of scenarios in words and units, for notes and reports."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpurpc.graph import inside
from gpurpc.planning.results.view import Curve, Marks
from gpurpc.planning.study.chances import return_periods
from gpurpc.planning.study.study import Study
from gpurpc.planning.study.volumes import in_figures, length_unit, unit_of

_SINGULARS = {"people": "person", "feet": "foot"}
_CHANCE = "chance of a flood at least so bad, in % a year"
_FREQUENCY = "floods at least so bad, in 100 years"


def said(number: float, plural: str, rest: str = "") -> tuple[float, str]:
    """Return a number with the words that follow it, as in 1 "person cut off"."""
    singular = _SINGULARS.get(plural) or re.sub(r"(?<=\w\w)s\b", "", plural, count=1)
    return number, f"{singular if number == 1 else plural} {rest}".rstrip()


def amount(number: float, plural: str) -> str:
    """Spell a number with its unit, as in 1 minute."""
    figures = in_figures(number)
    return f"{figures} {said(1 if figures == '1' else 2, plural)[1]}"


class Wording:
    """Attributes:
    unit: what is counted, such as people.
    in_a_year: the words that follow an expected amount.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self.unit = unit_of(study)
        self.in_a_year = "" if study.request.return_periods is None else " a year"

    @cached_property
    def length(self) -> str:
        return length_unit(self._study)

    @property
    def loss(self) -> str:
        if (self.unit, self.length) == ("people", "minutes"):
            return "person-minutes"
        return f"{self.unit} \N{MULTIPLICATION SIGN} {self.length}"

    def links_in(self, elements: Any) -> int:
        base = self._study.base
        edges = np.asarray(elements, np.int64)
        return len(inside(base).links.of_edges(edges[edges < base.m]))

    def _delayed(self, harm: Mapping[str, Any]) -> tuple[float, str]:
        words = "delayed"
        if harm["longer"]:
            words += f", by {amount(harm['added'] / harm['longer'], self.length)} on average"
        within = harm.get("within_limit", harm["longer"])
        if within != harm["longer"]:
            beyond = in_figures(harm["longer"] - within)
            words += f" ({in_figures(within)} within the limit, and {beyond} beyond it)"
        return said(harm["longer"], self.unit, words)

    def totals(
        self, harm: Mapping[str, Any], marks: Marks, apart: float
    ) -> list[tuple[float, str]]:
        """`harm` is one row of `impact`, and `apart` what had no way before."""
        request = self._study.request
        found = [said(harm["cut_off"], self.unit, "cut off"), self._delayed(harm)]
        if "beyond_limit" in harm:
            limit = amount(request.limit, self.length)
            found.append(said(harm["beyond_limit"], self.unit, f"further than {limit}"))
        if apart or request.nearest:
            found.append(said(apart, self.unit, "without access before"))
        found.append(said(self.links_in(marks.failed), "links", "closed"))
        if len(marks.slowed):
            found.append(said(self.links_in(marks.slowed), "links", "slowed"))
        if request.targets_above is not None:
            found.append(said(len(marks.flooded), "targets", "flooded"))
        if nodes := int(np.count_nonzero(np.asarray(marks.failed) >= self._study.graph.m)):
            found.append(said(nodes, "nodes", "closed"))
        return found

    def expected(self, columns: Mapping[str, NDArray[Any]]) -> str:
        """Sum the columns of `impact`, weighted by `probability`."""

        def mean(name: str) -> str:
            return f"{float(columns['probability'] @ columns[name]):,.10g}"

        loss = f", for a loss of {mean('loss')} ({self.loss})" if "loss" in columns else ""
        return (
            f"expected{self.in_a_year}: {mean('cut_off')} {self.unit} cut off, and "
            f"{mean('longer')} delayed by {mean('added')} {self.length} in all{loss}"
        )

    def column_notes(self, columns: Mapping[str, Any]) -> list[str]:
        """Say what the columns of `impact` count."""
        notes = [
            f"Cut off and longer count {self.unit}, and added is their delay in all ({self.loss})."
        ]
        if "beyond_limit" in columns:
            notes.append("Longer includes those who are delayed beyond the limit.")
        return notes

    def summary(self, columns: Mapping[str, NDArray[Any]]) -> list[str]:
        """Return sentences on the expected harm, if the scenarios have chances."""
        if "probability" not in columns:
            return []

        def mean(name: str) -> str:
            return in_figures(float(columns["probability"] @ columns[name]))

        when = "In an average year" if self.in_a_year else "On average"
        found = [f"{when}, {mean('cut_off')} {self.unit} are cut off and {mean('longer')} delayed."]
        if "loss" in columns:
            cost = amount(self._study.request.cut_off_cost or 0, self.length)
            found.append(
                f"The expected loss is {mean('loss')} ({self.loss}){self.in_a_year}, where being "
                f"cut off counts as a detour of {cost}."
            )
        return found

    def risk_curve(
        self, columns: Mapping[str, NDArray[Any]], places: Sequence[int]
    ) -> Curve | None:
        """Return loss against chance. Row i of the columns is the scenario `places[i]`."""
        given = self._study.request.return_periods
        if given is None:
            return None
        periods = return_periods(given, len(places))[places]
        order = (-periods).argsort()
        name = "loss" if "loss" in columns else "cut_off" if columns["cut_off"].any() else "added"
        labels = {"loss": f"loss ({self.loss})", "cut_off": f"{self.unit} cut off"}
        values = columns[name][order].tolist()
        return Curve(
            "The area below the line is the yearly average",
            _CHANCE if periods.min() >= 1 else _FREQUENCY,
            labels.get(name, f"delay ({self.loss})"),
            [0.0, *(100 / periods[order]).tolist()],
            values[:1] + values,
            ["", *(amount(period, "years") for period in periods[order].tolist())],
        )
