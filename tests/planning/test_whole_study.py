"""From the user's files to the answer: every form of a town agrees with a brute force.

`python -m tests.planning.test_whole_study FIRST STOP` tries other towns, and lists the faults.
"""

import logging
import os
import sys
import tempfile

import numpy as np
import pytest

import gpurpc
from tests.planning.towns import FLOODS, FORMS, Town, floods_as_options, points_table

CUT_OFF_COST = 50_000
BUDGET = 4


class Trial:
    def __init__(self, seed):
        self.town = town = Town(seed)
        self.network, rows = FORMS[seed % len(FORMS)](town)
        self.street_of_row = [row["name"] for row in rows]
        self.people = np.array([home.people for home in town.homes])
        self.floods = floods_as_options(town)
        self.usual = town.distances({})
        self.options = {
            "sources": points_table(town.homes, with_people=True),
            "targets": points_table(town.clinics, with_people=False),
            "snap": town.snap,
            "names": "name",
        }
        if town.in_minutes:
            self.options |= {"speed": "maxspeed", "length_unit": "m"}

    def close_to(self, expected):
        """Places along a street are rounded, and the drawing is flat while the earth is not."""
        return pytest.approx(expected, abs=0.05 if self.town.in_minutes else 1)

    def ask(self, question, **options):
        return question(self.network, **self.options, **options).to_pylist()

    def harm(self, factors):
        """Return the people who reach no clinic any more, and what the others' ways grow by."""
        before, after = self.usual.min(axis=1), self.town.distances(factors).min(axis=1)
        has_way = np.isfinite(after)
        added = self.people[has_way] @ (after[has_way] - before[has_way])
        return self.people[np.isfinite(before) & ~has_way].sum(), added

    def loss(self, protected):
        harms = [self.harm(self.town.factors(flood, protected)) for flood in FLOODS]
        return sum(CUT_OFF_COST * cut_off + added for cut_off, added in harms)


def check_distances(trial):
    town = trial.town
    rows = trial.ask(gpurpc.distances, **trial.floods)
    found = {(row["scenario"], row["source"], row["target"]): row["distance"] for row in rows}
    expected = {
        (flood, home.name, clinic.name): distance
        for flood in FLOODS
        for home, of_home in zip(town.homes, town.distances(town.factors(flood)), strict=True)
        for clinic, distance in zip(town.clinics, of_home, strict=True)
    }
    assert len(rows) == len(expected)
    assert found == trial.close_to(expected)


def check_access(trial):
    town = trial.town
    rows = trial.ask(gpurpc.access, **trial.floods)
    assert len(rows) == len(FLOODS) * len(town.homes)
    for row in rows:
        home = town.homes[row["row"]]
        after = town.distances(town.factors(row["scenario"]))[row["row"]]
        assert (row["source"], row["volume"]) == (home.name, home.people)
        assert row["distance_before"] == trial.close_to(trial.usual[row["row"]].min())
        assert row["distance"] == trial.close_to(after.min())
        if after.min() < np.inf:
            assert after[int(row["target"].removeprefix("clinic"))] == trial.close_to(after.min())


def check_impact_of_floods(trial):
    rows = trial.ask(gpurpc.impact, nearest=True, **trial.floods)
    assert sorted(row["scenario"] for row in rows) == sorted(FLOODS)
    for row in rows:
        expected = trial.harm(trial.town.factors(row["scenario"]))
        assert (row["cut_off"], row["added"]) == trial.close_to(expected)


def check_impact_of_each_street(trial):
    rows = trial.ask(gpurpc.impact, f=1, top=0)
    streets = [trial.street_of_row[row["row"]] for row in rows]
    assert sorted(streets) == sorted(street.name for street in trial.town.streets)
    for street, row in zip(streets, rows, strict=True):
        after = trial.town.distances({street: np.inf})
        has_way = np.isfinite(after)
        assert row["cut_off"] == np.count_nonzero(np.isfinite(trial.usual) & ~has_way)
        assert row["added"] == trial.close_to((after[has_way] - trial.usual[has_way]).sum())


def check_protect(trial):
    prices = {street.name: street.price for street in trial.town.streets}
    options = {"budget": BUDGET, "cost": "price", "cut_off_cost": CUT_OFF_COST}
    rows = trial.ask(gpurpc.protect, nearest=True, **options, **trial.floods)
    chosen = [trial.street_of_row[row["row"]] for row in rows]
    assert [row["cost"] for row in rows] == [prices[street] for street in chosen]
    assert len(set(chosen)) == len(chosen)
    assert sum(prices[street] for street in chosen) <= BUDGET
    for row in rows:
        steps_so_far = sum(other["step"] <= row["step"] for other in rows)
        assert row["loss"] == trial.close_to(trial.loss(chosen[:steps_so_far]))
    best_of_one_street = min(trial.loss([street]) for street in prices)
    assert trial.loss(chosen) <= best_of_one_street + 1


CHECKS = (
    check_distances,
    check_access,
    check_impact_of_floods,
    check_impact_of_each_street,
    check_protect,
)


@pytest.mark.parametrize("seed", [*range(60), 122, 763, 1202])  # the last found faults
def test_every_form_of_a_town_gives_the_answers_of_its_drawing(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial = Trial(seed)
    for check in CHECKS:
        check(trial)


def list_faults(seeds):
    for seed in seeds:
        trial = Trial(seed)
        for check in CHECKS:
            try:
                check(trial)
            except Exception as error:
                form = FORMS[seed % len(FORMS)]
                print(seed, form.__name__, check.__name__, repr(error)[:200], flush=True)
    print(f"tried {len(seeds):,} towns")


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        list_faults(range(int(sys.argv[1]), int(sys.argv[2])))
