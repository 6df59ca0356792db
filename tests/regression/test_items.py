import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from erpbench import InputError
from erpbench.study.items import ItemTable

TRIALS = pd.DataFrame({"condition": list("BAAB"), "item": [2.0, 1, 3, 1]}, index=[4, 6, 7, 9])
ITEMS = pd.DataFrame({"Item": [1, 1, 2, 2], "Condition": list("ABAB"), "cloze": [1, 2, 3, 4]})


def test_rows_are_matched_by_item_and_condition():
    joined = ItemTable(ITEMS, "items.csv", ()).join(TRIALS, "s")
    assert_array_equal(joined["cloze"], [4, 1, np.nan, 2])
    assert joined.index.tolist() == [4, 6, 7, 9]


def test_trials_without_a_condition_take_the_tables():
    joined = ItemTable(ITEMS.iloc[[0, 3]], "", ()).join(TRIALS.assign(condition="all"), "s")
    assert joined["condition"].fillna("").tolist() == ["B", "A", "", "A"]


def test_rows_are_matched_by_named_columns():
    trials = TRIALS.assign(word=list("xyxz"))
    items = pd.DataFrame({"Word": list("zyx"), "length": [1, 2, 3]})
    assert ItemTable(items, "", ["word"]).join(trials, "s")["length"].tolist() == [3, 2, 3, 1]


@pytest.mark.parametrize(
    ("items", "message"),
    [
        (ITEMS.drop(columns="Condition"), r"several rows for \['1'\] \(Item\)"),
        (ITEMS.assign(Item=ITEMS["Item"] + 10), "no row for any trial of subject s"),
        (ITEMS[["cloze"]], "no item or condition column"),
        (ITEMS.assign(rt=1), "both have a column 'rt'"),
    ],
)
def test_ambiguous_tables_are_refused(items, message):
    with pytest.raises(InputError, match=message):
        ItemTable(items, "items.csv", ()).join(TRIALS.assign(rt=2), "s")
