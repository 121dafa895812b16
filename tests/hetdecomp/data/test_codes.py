"""Codes that look like values are named before any fitting, and ordinary data pass in silence."""

import numpy as np
import pandas as pd
import pytest

import hetdecomp as hd
from hetdecomp.fitting import plan_for
from tests.hetdecomp.samples import ROLES, noted, sites

N = 900


def notes_on(data, **arguments):
    notes = plan_for(data, **ROLES | arguments, folds=2, learners="glm").notes
    return [note for note in notes if not note.code.endswith("rows_dropped")]


def fields_of(code, data, **arguments):
    """Of the only note."""
    (note,) = notes_on(data, **arguments)
    assert note.code == code
    return note.fields


@pytest.fixture
def data():
    frame = sites(N)
    return frame.assign(age=(50 + 10 * frame["age"]).round())


def with_codes(values, *codes):
    """Every thirtieth row holds a code."""
    values = np.array(values, dtype=float)
    values[::30] = np.resize(codes, len(values[::30]))
    return values


@pytest.mark.parametrize("code", [8, 9, 99, -9])
def test_a_code_in_a_yes_or_no_outcome_is_refused(data, code):
    with pytest.raises(hd.HetdecompError, match=rf"'ill' holds {code} \(30 rows\).*are 0 and 1"):
        notes_on(data.assign(ill=with_codes(data["ill"], code)))


def test_codes_in_the_treatment_are_counted(data):
    with pytest.raises(hd.HetdecompError, match=r"'moved'.* 9 \(30 rows\).*unknown arm"):
        notes_on(data.assign(moved=with_codes(data["moved"], 9)))


@pytest.mark.parametrize(
    ("name", "codes"),
    [("ill", [2]), ("ill", [-1]), ("school", [9]), ("school", [3]), ("school", [8, 9]), ("score", [-1])]
    + [("age", codes) for codes in ([999], [-1], [-9, 9999], [97, 98, 99], [999.9])],
)
def test_a_possible_code_is_noted_with_its_count(data, name, codes):
    coded = data.assign(**{name: with_codes(data[name], *codes)})
    found = fields_of("possible_missing_code", coded, covariates=["age", "score"])
    assert (found["column"], dict(found["values"])) == (name, dict.fromkeys(codes, 30 // len(codes)))


def test_minus_one_beside_a_count_and_a_single_999(data):
    visits = with_codes(np.random.default_rng(0).poisson(1.5, N), -1)
    assert fields_of("possible_missing_code", data.assign(age=visits))["values"] == ((-1, 30),)
    data.loc[3, "age"] = 999
    assert fields_of("possible_missing_code", data)["values"] == ((999, 1),)


def test_one_study_s_code_among_another_s_true_values(data):
    age = np.where(data["site"] == "A", (data["age"] + 35).clip(upper=104), with_codes(data["age"].clip(upper=70), 99))
    found = notes_on(data.assign(age=age))[0].fields
    assert (found["values"][0][0], found["studies"], found["others"][-1]) == (99, ("B", "C"), 70)


def test_one_and_two_in_one_study(data):
    def shifted(name):
        return data.assign(**{name: data[name] + (data["site"] == "B")})

    for name in ("ill", "moved"):
        with pytest.raises(hd.HetdecompError, match=rf"'{name}'.* coded 0 .* but 1 .* and 2 .* in study 'B'"):
            notes_on(shifted(name))
    data["age"] %= 5
    for name, size in (("school", 2), ("age", 5)):
        codings = fields_of("different_codes", shifted(name))["codings"]
        scales = {studies: list(dict(tally)) for studies, tally in codings}
        assert scales == {("A", "C"): [*range(size)], ("B",): [*range(1, size + 1)]}


@pytest.mark.parametrize(("name", "factor"), [("age", 12), ("age", 2.2), ("age", 0.01), ("score", 100)])
def test_other_units_in_one_study(data, name, factor):
    data[name] *= np.where(data["site"] == "B", factor, 1)
    found = fields_of("different_units", data, outcome="score")
    assert (found["column"], {side[0] for side in found["ranges"]}) == (name, {("A", "C"), ("B",)})


def test_standardising_is_not_advised_with_take_up_which_refuses_it(data):
    data["score"] *= np.where(data["site"] == "B", 100, 1)
    data["took"] = data["moved"] * (data.index % 3 > 0)
    assert fields_of("different_units", data, outcome="score")["can_standardize"]
    assert not fields_of("different_units", data, outcome="score", received="took", mediators=None)["can_standardize"]


@pytest.mark.parametrize(
    ("name", "argument", "labels"), [("moved", "treated", ["Active", "Placebo"]), ("ill", "event", ["Dead", "Alive"])]
)
def test_labels_that_contradict_their_codes(data, name, argument, labels):
    ones = data[name].sum()
    data[name] = pd.Categorical.from_codes(data[name], labels)
    data.attrs["value_codes"] = {name: {labels[0]: 0, labels[1]: 1}}
    found = fields_of("labels_contradict_codes", data)
    assert found == {"column": name, "argument": argument, "taken": labels[1], "other": labels[0], "rows": ones}
    assert notes_on(data, **{argument: labels[1]}) == []


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("name", "labels", "ending"),
    [
        ("moved", ["placebo", "aspirin"], 'treated="aspirin".'),
        ("moved", ["usual care", "2_exercise"], 'treated="2_exercise".'),
        ("moved", ["A", "B"], "`treated`."),
        ("ill", ["alive", "dead"], 'event="dead".'),
    ],
)
def test_the_hint_is_the_likely_value_or_none(data, name, labels, ending, order):
    with pytest.raises(hd.HetdecompError) as caught:
        notes_on(data.assign(**{name: np.array(labels[::order])[data[name]]}))
    assert str(caught.value).endswith(ending)


@pytest.mark.parametrize("word", ["<50", "NULL", "not done"])
@pytest.mark.parametrize("every", [30, 200])
def test_a_column_mostly_of_one_word_is_refused(data, word, every):
    load = np.where(np.arange(N) % every, word, (np.arange(N) + 51).astype(str))
    with pytest.raises(hd.HetdecompError, match=rf"'age'.*'{word}'"):
        notes_on(data.assign(age=load))


def test_titres_are_noted_and_true_categories_are_not(data):
    found = fields_of("numbers_as_categories", data.assign(age=np.resize(["<10", "10", "20", "40"], N)))
    assert (found["words"], found["rows"]) == (("<10",), 225)
    for labels in (["<1", "1", "2", "3", ">3"], ["null", "present"], ["<50", "50-64", "65+"]):
        assert notes_on(data.assign(age=np.resize(labels, N))) == []


def test_uneven_weights_are_noted_whatever_their_units(data):
    data["weight"] = np.random.default_rng(1).lognormal(0, 2.5, N)
    (note,) = notes_on(data, weights="weight")
    for site, effective, rows in fields_of("uneven_weights", data, weights="weight")["sizes"]:
        weights = data["weight"][data["site"] == site]
        assert (effective, rows) == (pytest.approx(weights.sum() ** 2 / (weights**2).sum()), len(weights))
    units = np.where(data["site"] == "A", 5000, 1)
    assert notes_on(data.assign(weight=data["weight"] * units), weights="weight") == [note]
    assert notes_on(data.assign(weight=sites(N)["weight"] * units), weights="weight") == []


def test_cluster_ids_that_start_again(data):
    assert notes_on(data, cluster="family") == []
    found = fields_of("shared_clusters", data.assign(family=data["family"] % 1000), cluster="family")
    assert (found["shared"], found["ids"], found["if_separate"]) == (30, 30, 90)


ORDINARY = {
    "Poisson": lambda r, n: r.poisson(r.choice([0.5, 2, 4, 80]), n),
    "rare counts": lambda r, n: r.poisson(r.choice([0.05, 0.2]), n),
    "zero-inflated": lambda r, n: r.poisson(r.choice([2, 9]), n) * (r.random(n) < 0.3),
    "negative binomial": lambda r, n: r.negative_binomial(r.choice([0.3, 1]), r.choice([0.5, 0.05]), n),
    "Likert": lambda r, n: 1 + r.binomial(r.choice([4, 6, 8]), r.uniform(0.2, 0.8), n),
    "0 to 10": lambda r, n: r.binomial(10, r.beta(*r.uniform(0.5, 4, 2), n)),
    "0 to 100": lambda r, n: (100 * r.beta(*r.uniform(0.4, 4, 2), n)).round(),
    "ages up to 99": lambda r, n: r.normal(r.uniform(50, 85), 12, n).round().clip(18, 99),
    "blood pressure": lambda r, n: np.where(r.random(n) < 0.6, *(r.normal(140, 20, n).round(k) for k in (-1, 0))),
    "top-coded": lambda r, n: r.lognormal(r.uniform(1, 4), 1, n).round().clip(max=r.choice([9, 99])),
    "changes": lambda r, n: r.normal(r.uniform(0, 4), r.uniform(0.5, 5), n).round(),
    "alleles": lambda r, n: r.binomial(2, r.uniform(0.05, 0.9), n),
    "costs": lambda r, n: r.lognormal(5, r.uniform(1, 2.5), n) * (r.random(n) < r.uniform(0.3, 1.5)),
    "Cauchy": lambda r, n: r.standard_cauchy(n),
    "doses": lambda r, n: r.choice([1, 2, 4, 8], n),
}


@pytest.mark.parametrize("draw", ORDINARY.values(), ids=ORDINARY)
@pytest.mark.parametrize("n", [200, 2000])
def test_ordinary_counts_and_scores_are_silent(draw, n):
    random = np.random.default_rng(0)
    columns = {f"x{i}": draw(random, n) for i in range(20)}
    assert notes_on(sites(n).assign(**columns), covariates=list(columns)) == []


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
@pytest.mark.parametrize(
    ("offset", "slips"), [(1900, [0]), (1900, [0] * 60 + [19577]), (1900, [23, 31, 1196]), (0, [570]), (300, [3.5])]
)
def test_values_far_outside_the_rest_are_named(data, offset, slips, unit):
    data["age"] += offset
    data.loc[: len(slips) - 1, "age"] = slips
    found = fields_of("far_values", data.assign(age=data["age"] * unit))
    assert dict(found["below"] + found["above"]) == {each * unit: slips.count(each) for each in slips}


def test_a_slip_on_a_short_scale_and_in_the_outcome(data):
    data["score"] = np.random.default_rng(0).integers(1, 8, N)
    data.loc[3, "score"] = 55
    assert fields_of("far_values", data, outcome="score")["above"] == ((55, 1),)


@pytest.mark.parametrize("dtype", ["int64", "Int64", "float32", "float64", "object", "category", "str"])
@pytest.mark.parametrize("code", [-(2**31), -(2**63)])
@pytest.mark.parametrize("name", ["site", "moved", "ill", "age", "school", "weight", "family"])
def test_r_s_missing_integer_is_missing_in_every_role(data, name, code, dtype):
    data = data.assign(site=pd.factorize(data["site"])[0], weight=data["weight"].round())
    data[name] = (
        data[name]
        .astype("int64")
        .mask(data.index < 4, code)
        .astype("str" if (name, dtype) == ("weight", "category") else dtype)
    )
    arguments = ROLES | {"weights": "weight", "cluster": "family"}
    plan = plan_for(data, **arguments, missing="drop")
    assert noted(plan.notes, "missing_from_r") == {"column": name, "value": code, "cells": 4}
    assert plan.sample.rows.position.tolist() == list(range(4, N))
    with pytest.raises(hd.HetdecompError, match=f"missing values in '{name}'.*{code}"):
        plan_for(data, **arguments)


def test_the_bits_of_64_bit_integers_are_refused(data):
    with pytest.raises(hd.HetdecompError, match=r"'age'.*bit64"):
        notes_on(data.assign(age=data["age"].to_numpy("int64").view(float)))


def test_whole_numbers_may_come_as_floats(data):
    control = hd.Control(inner_folds=3.0, draws=np.float64(500))
    data = data.assign(site=pd.factorize(data["site"])[0].astype(str), age=data["age"].mask(data.index < 9))
    numbers = {"folds": 3.0, "repeats": 2.0, "seed": 1.0, "imputations": 2.0}
    plan = plan_for(data, **ROLES, **numbers, n_jobs=-1.0, missing="impute", control=control, exclude_studies=2.0)
    read = [*(getattr(plan.settings, name) for name in numbers), plan.request.n_jobs, control.draws]
    assert (list(map(repr, read)), plan.sample.rows.studies) == (["3", "2", "1", "2", "-1", "500"], ("0", "1"))
    for wrong in (2.5, np.nan, np.inf, True):
        for name in ("folds", "n_jobs"):
            with pytest.raises(hd.HetdecompError, match=name):
                plan_for(data, **ROLES, **{name: wrong})
