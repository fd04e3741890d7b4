"""PLINK's two text files. Each has six fields a line, between spaces or tabs, and no header."""

import codecs
import reprlib
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lassors._checks.types import Array
from lassors._matrices.genotypes.variants import Variants

_BIM_FIELDS = "chromosome, ID, centimorgans, position, allele 1 and allele 2"
_FAM_FIELDS = "family ID, sample ID, father, mother, sex and phenotype"
_LARGEST_POSITION = 2**53


def read_bim(path: Path) -> Variants:
    ids, chromosomes, positions, alleles = [], [], [], []
    for number, (chromosome, name, _, position, first, second) in _lines(path, _BIM_FIELDS):
        ids.append(name)
        chromosomes.append(sys.intern(chromosome))
        positions.append(_position(position, path, number))
        alleles += [sys.intern(first), sys.intern(second)]
    if not ids:
        raise ValueError(f"{path} lists no variants")
    return Variants(
        np.array(ids, dtype=object),
        np.array(chromosomes, dtype=object),
        np.array(positions, dtype=np.int64),
        np.array(alleles, dtype=object).reshape(-1, 2),
    )


def read_fam(path: Path) -> Array:
    """The samples' own IDs."""
    ids = []
    for number, (_, name, _, _, sex, _) in _lines(path, _FAM_FIELDS):
        # Up to three rows too many would fit the padding of the `.bed` file, and go unnoticed.
        if len(sex) > 1 and sex.upper() not in ("-9", "NA", "MALE", "FEMALE"):
            _check_sex(sex, path, number)
        ids.append(name)
    if not ids:
        raise ValueError(f"{path} lists no samples")
    return np.array(ids, dtype=object)


def _lines(path: Path, meaning: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line that is not blank. An ID may start with `#`."""
    with path.open("rb") as file:
        is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    try:
        with path.open(encoding="utf-16" if is_wide else "utf-8-sig") as file:
            for number, line in enumerate(file, 1):
                fields = line.split()
                if not fields:
                    continue
                if len(fields) != 6:
                    raise ValueError(
                        f"{path}, line {number}: expected 6 fields between spaces or tabs "
                        f"({meaning}), but found {len(fields)} in {reprlib.repr(line.strip())}"
                    )
                yield number, [_unquoted(field) for field in fields] if '"' in line else fields
    except UnicodeError as error:
        raise ValueError(f"{path} is not text in UTF-8; save it as that ({error})") from None


def _unquoted(field: str) -> str:
    """R quotes the text that it writes."""
    return field[1:-1] if len(field) > 2 and field[0] == field[-1] == '"' else field


def _position(field: str, path: Path, number: int) -> int:
    try:
        position = float(field)  # R writes 100000 as 1e+05
    except ValueError:
        position = np.nan
    if not (position.is_integer() and abs(position) < _LARGEST_POSITION):
        raise ValueError(
            f"{path}, line {number}: the fourth field must be a position, a whole number, but is "
            f"{reprlib.repr(field)}; this file takes no header"
        )
    return int(position)


def _check_sex(field: str, path: Path, number: int) -> None:
    try:
        float(field)
    except ValueError:
        raise ValueError(
            f"{path}, line {number}: the fifth field must be a code for sex, such as 1, 2 or 0, "
            f"but is {reprlib.repr(field)}; this file takes no header"
        ) from None
