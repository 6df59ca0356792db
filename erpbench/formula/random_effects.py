"""The random effects of an lme4 formula, and what they mean when each subject has its own fit."""

import re
from collections.abc import Sequence

from ..core.errors import InputError
from ..io import ITEM, SUBJECT, column_key
from .syntax import check_text, mentioned, random_terms

_SUBJECT = (*SUBJECT, "subjid", "subjects", "participants", "pp", "ppt")
_ITEM = (*ITEM, "items", "word", "wordid", "stimulus", "stimulusid", "stim", "sentence", "picture")


def split_random(formula: str, on: Sequence[str] = ()) -> tuple[str, str | None]:
    """Take the random effects out of a formula, and refuse those that have no counterpart.

    Parameters
    ----------
    formula : str
        As in ``"~ cloze + (cloze | subject) + (1 | item)"``.
    on : list of str
        Further names by which the items go.

    Returns
    -------
    fixed : str
        The rest of the formula.
    item : str or None
        The column that ``(1 | item)`` names.
    """
    check_text(formula)
    fixed, terms = formula, []
    for start, bar, stop in reversed(random_terms(formula)):
        before, after = fixed[:start].rstrip(), fixed[stop + 1 :].lstrip()
        if before[-1:] not in "~+" or after[:1] not in "+-":
            raise _refusal(formula, f"add {formula[start : stop + 1]} to the rest with +")
        fixed = (
            f"{before[:-1].rstrip()} {after}"
            if before.endswith("+")
            else f"{before} {after.lstrip('+ ')}"
        )
        terms.append((formula[start + 1 : bar].strip(), formula[bar:stop].strip("| `")))
    if not terms:
        return formula, None
    fixed = "~ 1" if re.fullmatch(r"[\s~]*", fixed) else fixed.strip()
    items = set()
    for slopes, group in terms:
        if column_key(group) in _SUBJECT:
            if extra := set(mentioned(f"~ 1 + {slopes} + 1", ())) - set(mentioned(fixed, ())):
                raise _refusal(
                    formula, f"{min(extra)} must also be a predictor outside the brackets"
                )
        elif column_key(group) not in (*_ITEM, *map(column_key, on)):
            raise _refusal(
                formula,
                f"random effects of {group} are not offered. If it names the items, call that "
                "column item",
            )
        elif slopes != "1":
            raise _refusal(
                formula,
                f"random slopes for items are not offered. Write (1 | {group}), whose test "
                "already allows for effects that differ between items",
            )
        else:
            items.add(group)
    if len(items) > 1:
        raise _refusal(formula, f"only one of {' and '.join(sorted(items))} can be the item")
    return fixed, min(items, default=None)


def _refusal(formula: str, cause: str) -> InputError:
    return InputError(
        f"formula {formula!r}: {cause}. This is not a mixed model: each subject gets its own fit, "
        "and the only random effects are those of subjects, and (1 | item)."
    )
