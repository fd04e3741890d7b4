"""The text of a model: strict JSON, with a version, and a checksum for each of its fields."""

import json
import re
import reprlib
import zlib
from typing import Any

from lassors._json.fields import Field

FORMAT, VERSION = "lassors", 1

_KEY = re.compile(r'\s*[{,]\s*"(\w+)"\s*:\s*')


def write_document(fields: dict[str, Any]) -> str:
    """With a line for each field and each column, so that two models can be compared by lines."""
    checksums = {name: _checksum(value) for name, value in fields.items()}
    whole = {"format": FORMAT, "version": VERSION, **fields, "checksums": checksums}
    lines = []
    for name, value in whole.items():
        if name == "columns" and value:
            text = "[\n    " + ",\n    ".join(map(_text, value)) + "\n  ]"
        else:
            text = _text(value)
        lines.append(f'  "{name}": {text}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_document(text: object) -> Field:
    """Refuses all but JSON of a version that this lassors reads."""
    if isinstance(text, bytes | bytearray):
        text = text.decode(json.detect_encoding(text), "replace")
    if not isinstance(text, str):
        raise TypeError(
            "text must be what to_json returned, such as Path(file).read_text(); got "
            f"{type(text).__name__}"
        )
    root = Field(_parse(text.removeprefix("\ufeff")))
    if root["format"].value != FORMAT:
        raise root["format"].wrong(repr(FORMAT))
    if (version := root["version"].integer(1)) > VERSION:
        raise root["version"].fault(
            f"is {version}, and this lassors reads up to {VERSION}; upgrade lassors to load it"
        )
    return root


def check_unedited(root: Field) -> None:
    """Once every field is read. An edit may leave a model that is sound, but not the fitted one."""
    checksums = root["checksums"]
    root.refuse_others()
    if checksums.value is None:
        return
    names = [name for name in root.value if name not in ("format", "version", "checksums")]
    for name in names:
        if checksums[name].text() != _checksum(root.value[name]):
            raise root[name].fault(
                "has been edited: it does not match its entry in 'checksums'. If the edit is "
                "meant, set 'checksums' to null"
            )
    checksums.refuse_others()


def _text(value: Any) -> str:
    return json.dumps(value, allow_nan=False)


def _checksum(value: Any) -> str:
    """It outlives what other tools do to JSON: new spacing, sorted keys, and 1 for 1.0."""
    plain = json.loads(_text(value), parse_float=_plain_number)
    return f"{zlib.crc32(json.dumps(plain, sort_keys=True).encode()):08x}"


def _plain_number(text: str) -> int | float:
    return int(number) if (number := float(text)).is_integer() else number


def _parse(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        if not text.lstrip().startswith("{"):
            raise ValueError(
                "text must be what to_json returned, from its field 'format' on, and not the name "
                f"of a file; got {reprlib.repr(text)}"
            ) from None
        raise ValueError(
            f"the model's JSON is cut short or damaged, in or after the field "
            f"'{_last_field(text)}': {error}"
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Readers differ in which of two values they keep."""
    if len(fields := dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"the field '{max(names, key=names.count)}' is given twice")
    return fields


def _last_field(text: str) -> str:
    """The outermost field that was being read when the text went wrong."""
    name, end, decoder = "format", 0, json.JSONDecoder(object_pairs_hook=_without_repeats)
    while key := _KEY.match(text, end):
        name = key[1]
        try:
            end = decoder.raw_decode(text, key.end())[1]
        except (ValueError, RecursionError):
            break
    return name
