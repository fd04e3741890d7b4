"""Pickles that every later version can open."""

import dataclasses
from typing import Any

FORMAT_VERSION = 2


def check_format(version: object, name: str) -> int:
    """Refuses a pickle of the class `name` that a later lassors wrote."""
    if not isinstance(version, int):
        raise ValueError(f"this saved {name} has no format version; lassors did not write it")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this {name} was saved in format version {version}, and this lassors reads up to "
            f"version {FORMAT_VERSION}; upgrade lassors to load it"
        )
    return version


class Saved:
    """Pickles a dataclass as its fields and the format version, without cached values.

    Field names are part of the format. Fields hold only built-in values, NumPy arrays and other
    results, so a file depends on no private module of ours or of SciPy's.
    """

    def __getstate__(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        state = {field.name: getattr(self, field.name) for field in fields}
        return {"format_version": FORMAT_VERSION, **state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fields = dict(state)
        version = check_format(fields.pop("format_version", None), type(self).__name__)
        self._upgrade(fields, version)
        self.__dict__.update(fields)

    def _upgrade(self, fields: dict[str, Any], version: int) -> None:
        """Adds the fields that a pickle of that version lacks."""
