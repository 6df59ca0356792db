import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from erpbench import InputError
from erpbench.formula.design import Coding, make_design
from erpbench.formula.random_effects import split_random
from erpbench.formula.syntax import parse_formula

X = np.random.default_rng(0).uniform(300, 900, 60)
GO = np.arange(60) % 3 == 0


@pytest.mark.parametrize(
    "term",
    ["scale(rt)", "np.log(rt)", "bs(rt, df=3)", "poly(rt, 2)", "I(rt / rt.std())", "cr(rt, df=3)"],
)
def test_a_partial_predictor_is_transformed_by_the_trials_that_have_it(term):
    table = pd.DataFrame({"go": np.where(GO, "y", "n"), "rt": np.where(GO, X, np.nan)})
    matrix = make_design(f"~ go + {term}", table, Coding(partial=("rt",))).matrix()
    alone = make_design(f"~ {term}", table.loc[GO, ["rt"]], Coding()).matrix()
    assert_allclose(matrix[GO, 2:], alone[:, 1:], atol=1e-12)
    assert not matrix[~GO, 2:].any()


def test_partial_predictors_of_different_trials_keep_their_own_scales():
    table = pd.DataFrame({"a": np.where(GO, X, np.nan), "b": np.where(GO, np.nan, X), "c": X})
    design = make_design("~ scale(a) + scale(b):center(c)", table, Coding(partial=("a", "b")))
    a, b = ((table[n] - table[n].mean()) / table[n].std() for n in "ab")
    assert_allclose(design.matrix()[:, 1:], np.nan_to_num(np.c_[a, b * (X - X.mean())]))


@pytest.mark.parametrize("formula", ["~ cr(x, df=4)", "~ 0 + cr(x, df=4)", "~ 0 + k + cr(x, df=4)"])
def test_a_natural_spline_fits_a_curve_with_or_without_an_intercept(formula):
    table = pd.DataFrame({"x": X, "k": np.where(GO, "y", "n")})
    design = make_design(formula, table if "k" in formula else table[["x"]], Coding())
    matrix = design.matrix()
    beta, _, rank, _ = np.linalg.lstsq(matrix, np.log(X))
    assert rank == matrix.shape[1]
    assert design.at({"x": 500}) @ beta == pytest.approx(np.log(500), abs=0.005)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("~ a + (1 | subject) + (1|item)", ("~ a", "item")),
        ("~ (0 + a || Participant) + a * b + (1 | `Item No`) - 1", ("~ a * b - 1", "Item No")),
        ("~ (1 | noun)", ("~ 1", "noun")),
        ("~ (a + b):c + I((a > 0) | (b > 0)) + `(a|b)`", None),
    ],
)
def test_random_effects_are_set_apart(formula, expected):
    assert split_random(formula, on=["noun"]) == (expected or (formula, None))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("+ (1 | block)", "random effects of block are not offered"),
        ("+ (1 | subject:item)", "random effects of subject:item are not offered"),
        ("+ (a | item)", "random slopes for items are not offered"),
        ("+ (b | subject)", "b must also be a predictor"),
        ("* (1 | subject)", r"to the rest with \+"),
        ("+ (1 | item) + (1 | word)", "only one of item and word"),
    ],
)
def test_other_random_effects_are_refused(term, message):
    with pytest.raises(InputError, match=f"{message}.*each subject gets its own fit"):
        split_random(f"~ a {term}")


def joined(operator, n):
    return operator.join(f"v{index}" for index in range(n))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (joined("*", 20), "too many terms; the limit is 256"),
        (joined("+", 1500), "too many terms; the limit is 256"),
        (":".join([f"({joined('+', 9)})"] * 9), "too many terms"),
        (f"({joined('+', 30)})**9", "the power 9"),
        ("v ** 99999999999", "the power 99999999999"),
        ("(" * 21 + "v" + ")" * 21, "nested too deeply; the limit is 20"),
        ("v + " * 3000 + "v", "12,001 characters"),
    ],
    ids=range(7),
)
def test_a_formula_past_the_limits_is_refused_unexpanded(formula, message):
    with pytest.raises(InputError, match=message):
        parse_formula(formula)


def test_the_limits_count_terms_exactly():
    assert len(parse_formula(joined("+", 256))) == len(parse_formula(joined("*", 8))) + 1 == 257
    assert len(parse_formula(f"({joined('+', 10)})**3")) == 176


@pytest.mark.parametrize("formula", ["~ C(x) * C(y)", "~ bs(x, df=1000000)", "~ poly(x, 5000)"])
def test_too_many_coefficients_are_refused_unmade(formula):
    with pytest.raises(InputError, match="coefficients; the limit is 2,000"):
        make_design(formula, pd.DataFrame({"x": X, "y": X}), Coding())
