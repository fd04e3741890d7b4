"""Text that is no category, though a file's reader left it as text: numbers, dates and IDs."""

import re
from typing import NamedTuple

import numpy as np

from lassors._checks.types import Array
from lassors._matrices.design import Factor

# With the signs, currencies and separators of thousands that spreadsheets write.
_SIGN, _UNIT = "[-+\N{MINUS SIGN}]?", r"[$€£¥%]?"
_NUMBER = re.compile(
    rf"\(?{_SIGN}{_UNIT}\s?{_SIGN}[.,]?\d+(?:[.,'\u2019\s]\d+)*\.?(?:[eE][-+]?\d+)?\s?{_UNIT}[-)]?"
)
_UNITS = re.compile(r"[$€£¥%(]|\d['\u2019\s]\d")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
_DAYS = (
    r"\d{4}([-/.])\d\d?\1\d\d?",
    r"\d\d?([-/.])\d\d?\2\d{2,4}",
    r"\d{4}[-/](?:0[1-9]|1[0-2])",
    rf"(?:\d\d?[-. ]*)?{_MONTH}[- ,]*\d{{2,4}}",
    rf"{_MONTH} \d\d?,? \d{{4}}",
)
_TIME = r"\d\d?:\d\d.*"
_DATE = re.compile(rf"(?:{'|'.join(_DAYS)})(?:[T ,]+{_TIME})?|{_TIME}", re.IGNORECASE)

# Under this many rows, even a true category can be distinct in over half of them.
_FEW_ROWS = 20
# Over this many distinct numbers make a numeric column, however often a word stands for a gap.
_FEW_NUMBERS = 10
# So many of a column's levels tell what it holds.
_SAMPLE = 1000


class _Casts(NamedTuple):
    """How a library does each."""

    category: str
    number: str
    decimal_commas: str


_CASTS = {
    "pandas": _Casts(".astype('category')", "pd.to_numeric(..., errors='coerce')", "decimal=','"),
    "polars": _Casts(
        ".cast(pl.Categorical)",
        ".str.strip_chars().cast(pl.Float64, strict=False)",
        "decimal_comma=True",
    ),
    "pyarrow": _Casts(".dictionary_encode()", ".cast(pa.float64())", "decimal_point=','"),
}


def check_text(factor: Factor, codes: Array) -> None:
    """Of a factor that was text in its frame. `codes` has each row's level."""
    levels = [level for level in factor.levels if level is not None]
    counts = np.bincount(codes, minlength=len(factor.levels))[: len(levels)]
    casts = _CASTS.get(factor.text_of or "", _CASTS["pandas"])
    subject = f"in X, column '{factor.name}' has text"
    otherwise = f"If it holds categories, cast it with {casts.category}"
    sample = np.arange(0, len(levels), len(levels) // _SAMPLE + 1)

    def holds_mostly(pattern: re.Pattern[str]) -> Array | None:
        """A mask of the sampled levels that match, if most of the column does."""
        found = np.array([bool(pattern.fullmatch(levels[k].strip())) for k in sample], bool)
        has_most_levels = found.sum() > max(_FEW_NUMBERS, len(found) / 2)
        is_most = has_most_levels or counts[sample[found]].sum() > counts[sample].sum() / 2
        return found if is_most else None

    def first_of(chosen: Array) -> str:
        row = np.isin(codes, chosen).argmax()
        return f"{levels[codes[row]]!r} at row {row}"

    if (is_date := holds_mostly(_DATE)) is not None:
        raise TypeError(
            f"{subject} that is mostly dates or times, such as {first_of(sample[is_date])}; encode "
            f"it as numbers, such as days since a start, or drop it. {otherwise}"
        )
    if holds_mostly(_NUMBER) is not None:
        words = [k for k, level in enumerate(levels) if not _NUMBER.fullmatch(level.strip())]
        example = f"but has {first_of(np.array(words))}" if words else f"such as {first_of(sample)}"
        advice = f"cast it with {casts.number}"
        # That cast would make missing values of these, with no word of it.
        if any("," in levels[k] for k in sample):
            advice = (
                f"read decimal commas with {casts.decimal_commas}, or remove separators of "
                f"thousands and {advice}"
            )
        elif any(_UNITS.search(levels[k]) for k in sample):
            advice = f"remove its units and separators, and {advice}"
        raise TypeError(f"{subject} that is mostly numbers, {example}; {advice}. {otherwise}")
    if counts.sum() >= _FEW_ROWS and len(levels) > counts.sum() / 2:
        raise TypeError(
            f"{subject} with {len(levels):,} distinct values in {counts.sum():,} rows, as IDs or "
            f"free text have; drop it. {otherwise}"
        )
