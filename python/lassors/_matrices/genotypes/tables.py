"""PLINK's text files, as PLINK reads them, but for what it would misread without a word."""

import codecs
import re
import reprlib
import sys
from collections.abc import Callable, Iterator
from operator import itemgetter
from pathlib import Path

import numpy as np

from lassors._matrices.genotypes.samples import Samples
from lassors._matrices.genotypes.variants import Variants

_BIM_FIELDS = "chromosome, ID, centimorgans, position, allele 1 and allele 2"
_SHORT_BIM_FIELDS = "chromosome, ID, position, allele 1 and allele 2, as in the first line"
_FAM_FIELDS = "family ID, sample ID, father, mother, sex and phenotype"
# What PLINK 2 calls the chromosome, the ID, the position, allele 1 and allele 2 in a header.
_BIM_NAMES = "#CHROM", "ID", "POS", "ALT", "REF"
_HEADER_STARTS = frozenset({"#CHROM", "#FID", "#IID"})
_NAMES_READ = frozenset({*_BIM_NAMES, *_HEADER_STARTS, "IID"})
_LARGEST_POSITION = 2**53
_SEXES = frozenset({"NA", "N/A", "#N/A", "MALE", "FEMALE", "UNKNOWN"})
# What pandas writes above columns that have no names.
_NUMBERED_HEADER = ["0", "1", "2", "3", "4", "5"]
# Alleles may be coded as 1 to 4, so a number of two digits is some other field.
_NO_ALLELE = re.compile(r"-?\d\d+")
# PLINK ends a field at any control character, and at no space outside ASCII.
_FIELD = re.compile(r"[^\x00- ]+")


class _LineFault(ValueError):
    def at(self, path: Path, number: int) -> ValueError:
        return ValueError(f"{path}, line {number}: {self}")


def read_bim(path: Path) -> Variants:
    """The first line decides whether there are centimorgans, unless a header names the fields."""
    ids: list[str] = []
    chromosomes, positions, alleles = [], [], []
    pick: Callable[[list[str]], tuple[str, ...]] = itemgetter(0, 1, 3, 4, 5)
    width, meaning = 6, _BIM_FIELDS
    for number, fields in _lines(path):
        if fields[0][0] == "#":
            if fields[0] == _BIM_NAMES[0] and set(_BIM_NAMES) <= set(fields):
                places = [fields.index(name) for name in _BIM_NAMES]
                pick, width, meaning = itemgetter(*places), max(places) + 1, " ".join(fields)
            elif fields[0] == _BIM_NAMES[0] and path.suffix == ".pvar":
                lacking = " and ".join(name for name in _BIM_NAMES if name not in fields)
                raise _LineFault(f"the header lacks {lacking}").at(path, number)
            continue
        if not ids and len(fields) == 5 and meaning == _BIM_FIELDS:
            pick, width, meaning = itemgetter(0, 1, 2, 3, 4), 5, _SHORT_BIM_FIELDS
        try:
            if len(fields) < width:
                raise _miscount(fields, width, meaning)
            chromosome, name, position, first, second = pick(fields)
            positions.append(_position(position))
            # A field too many or too few moves the position into the place of an allele.
            if (len(fields), width) != (6, 6) and _NO_ALLELE.fullmatch(first):
                raise _LineFault(f"allele 1 is {reprlib.repr(first)}; the fields are {meaning}")
            if meaning == _SHORT_BIM_FIELDS and len(fields) > 5 and _is_number(first):
                raise _miscount(fields, width, meaning)
        except _LineFault as fault:
            raise fault.at(path, number) from None
        ids.append(name)
        chromosomes.append(sys.intern(chromosome))
        alleles += [sys.intern(first), sys.intern(second)]
    if not ids:
        raise ValueError(f"{path} lists no variants")
    return Variants(
        np.array(ids, dtype=object),
        np.array(chromosomes, dtype=object),
        np.array(positions, dtype=np.int64),
        np.array(alleles, dtype=object).reshape(-1, 2),
    )


def read_fam(path: Path) -> Samples:
    """With the lines that start with `#` but look like a sample: a family may be called `#N/A`."""
    families, ids = [], []
    header: list[str] = []
    for number, fields in _lines(path):
        if fields[0] == "#IID" or fields[:2] == ["#FID", "IID"]:
            header = fields
            continue
        if fields[0][0] == "#" and not (fields[0].strip("#") and _has_a_sex(fields)):
            continue
        if len(fields) < (width := min(len(header), 6) or 6):
            raise _miscount(fields, width, " ".join(header) or _FAM_FIELDS).at(path, number)
        # Up to three rows too many would fit the padding of the `.bed` file, and go unnoticed.
        if not header and not _is_sample(fields):
            raise _LineFault(
                "the fifth field must be a code for sex, such as 1, 2 or 0, but is "
                f"{reprlib.repr(fields[4])}; this file takes no header, unless it starts with #"
            ).at(path, number)
        family, name = ("0", fields[0]) if header[:1] == ["#IID"] else fields[:2]
        families.append(family)
        ids.append(name)
    if not ids:
        raise ValueError(f"{path} lists no samples")
    return Samples(np.array(families, dtype=object), np.array(ids, dtype=object))


def _has_a_sex(fields: list[str]) -> bool:
    return len(fields) >= 6 and (
        len(sex := fields[4]) == 1 or sex.upper() in _SEXES or (_is_number(sex) and float(sex) <= 2)
    )


def _is_sample(fields: list[str]) -> bool:
    """PLINK takes any word for an unknown sex, so the other fields must tell it from a header."""
    if fields[:6] == _NUMBERED_HEADER:
        return False
    father, mother, sex, phenotype = fields[2:6]
    if _has_a_sex(fields) or "0" in (father, mother):
        return True
    return _is_number(phenotype) or phenotype == "NA" or (_is_number(sex) and len(fields) == 6)


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line that is not blank."""
    with path.open("rb") as file:
        is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    encoding, errors = ("utf-16", "strict") if is_wide else ("utf-8-sig", "surrogateescape")
    header: list[str] = []
    try:
        with path.open(encoding=encoding, errors=errors) as file:
            for number, line in enumerate(file, 1):
                if "\0" in line:
                    raise UnicodeError(f"line {number} has a null byte")
                fields = line.split() if line.isascii() else _split(_decoded(line))
                if not fields or fields == ["\x1a"]:  # how DOS ends a file
                    continue
                fault = None
                if fields[0][0] == "#":
                    if fields[0].upper() in _HEADER_STARTS:
                        fields = header = [name.upper() for name in fields]
                elif header and line.count("\t") == len(header) - 1:
                    if len(fields) != len(header):
                        cells = [cell.strip() for cell in _decoded(line).split("\t")]
                        fields, fault = [cell or "." for cell in cells], _faulty_cell(header, cells)
                elif len(fields) != 6:
                    fault = _shift(line)
                if fault:
                    raise _LineFault(fault).at(path, number)
                yield number, [_unquoted(field) for field in fields] if '"' in line else fields
    except UnicodeError as error:
        raise ValueError(f"{path} is not text; save it as plain UTF-8 ({error})") from None


def _decoded(line: str) -> str:
    """What is not UTF-8 is Latin-1, with the letters that Windows adds to it."""
    raw = line.encode(errors="surrogateescape")
    for encoding in ("utf-8", "cp1252"):
        try:
            return raw.decode(encoding)
        except UnicodeError:
            continue
    return raw.decode("latin-1")


def _split(line: str) -> list[str]:
    """A no-break space is part of an ID, unless the line has too few fields that way."""
    fields = [field for one in _FIELD.findall(line) if (field := one.strip())]
    return fields if len(fields) >= 6 or len(line.split()) != 6 else line.split()


def _shift(line: str) -> str | None:
    """What moves the fields out of their places, as quotes or a line's five tabs show."""
    cells = line.strip().split("\t") if line.count("\t") >= 5 else []
    spaced = [one for one in cells[:2] if " " in one.strip()] if len(cells) == 6 else []
    if '"' in line:
        spaced += re.findall(r'^\s*(?:\S+\s+)?("[^"\s]+\s[^"]*")', line)
    if spaced:
        return f"the field {reprlib.repr(spaced[0])} holds a space, which would end it"
    # Only the third, a variant's centimorgans, can be left out.
    if len(cells) == 6 and "" in cells and cells[2]:
        return f"field {cells.index('') + 1} is empty; write 0 or . for what is unknown"
    return None


def _faulty_cell(header: list[str], cells: list[str]) -> str | None:
    """Between tabs and under a header, a field that is not read may hold anything, or nothing."""
    for name, cell in zip(header, cells, strict=True):
        if name in _NAMES_READ and not cell:
            return f"the field {name.lstrip('#')} is empty; write 0 or . for what is unknown"
        if name in _NAMES_READ and " " in cell:
            return f"the field {reprlib.repr(cell)} holds a space, which would end it"
    return None


def _unquoted(field: str) -> str:
    """R quotes the text that it writes."""
    return field[1:-1] if len(field) > 2 and field[0] == field[-1] == '"' else field


def _miscount(fields: list[str], width: int, meaning: str) -> _LineFault:
    return _LineFault(
        f"expected {width} fields between spaces or tabs ({meaning}), but found {len(fields)} in "
        f"{reprlib.repr(' '.join(fields))}"
    )


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _position(field: str) -> int:
    try:
        position = float(field)  # R writes 100000 as 1e+05
    except ValueError:
        position = np.nan
    if not (position.is_integer() and abs(position) < _LARGEST_POSITION):
        raise _LineFault(
            f"the position must be a whole number, but is {reprlib.repr(field)}; this file takes "
            "no header, unless it starts with #"
        )
    return int(position)
