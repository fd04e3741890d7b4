"""JSON that is cut, edited or from a later version."""

import json
import re

import pytest
from numpy.testing import assert_array_equal

from exported import FIXTURES
from lassors import Fit

ANSWERS = json.loads((FIXTURES / "json-1/answers.json").read_text())
ODD_VALUES = [None, True, -1, 0.5, 10**400, float("nan"), "x", [], [[0]], {}]
DELETED, STRIDE = object(), 5


def text_of(name):
    return (FIXTURES / f"json-1/{name}.json").read_text()


def paths(value, path=()):
    """To every field, and to the first and last entry of each list."""
    if isinstance(value, dict):
        keys = list(value)
    elif isinstance(value, list) and value:
        keys = range(len(value)) if path == ("columns",) else {0, len(value) - 1}
    else:
        keys = []
    for key in keys:
        yield (*path, key)
        yield from paths(value[key], (*path, key))


def edited(name, path, value, *, on_purpose=False):
    node = model = json.loads(text_of(name))
    if on_purpose:
        model["checksums"] = None
    for key in path[:-1]:
        node = node[key]
    if value is DELETED:
        del node[path[-1]]
    else:
        node[path[-1]] = value
    return json.dumps(model)


@pytest.mark.parametrize("name", ["strata", "multinomial", "genotypes", "array"])
@pytest.mark.filterwarnings("ignore:column .* unseen at fit")
def test_any_edit_is_refused_by_name_and_one_on_purpose_never_crashes(name):
    model, case, values = json.loads(text_of(name)), ANSWERS[name], [DELETED, *ODD_VALUES]
    n_loaded = 0
    for k, path in enumerate(paths(model)):
        if (name, path[0]) == ("multinomial", "columns"):  # they are those of "strata"
            continue
        # Each field meets some of the values, in turn.
        for value in values[k % STRIDE :: STRIDE]:
            text = edited(name, path, value)
            if text != json.dumps(model) and (path, value) != (("checksums",), None):
                with pytest.raises(ValueError, match=r"^the field '\w+.*' of the model's JSON"):
                    Fit.from_json(text)
            if path[0] == "checksums":
                continue
            try:
                fit = Fit.from_json(edited(name, path, value, on_purpose=True))
            except ValueError as error:
                assert str(error).startswith("the field '")
                continue
            n_loaded += 1
            assert fit.summary() and Fit.from_json(fit.to_json()).to_json() == fit.to_json()
            try:
                fit.predict(case["X"], offset=case["given"].get("offset"))
            except ValueError as error:
                assert re.search("X has|offset", str(error))
    assert n_loaded > 5


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], 2, "'version'.* is 2, and this lassors reads up to 1; upgrade"),
        (["format"], "other", "'format'.* must be 'lassors'"),
        (["intercept"], DELETED, "'intercept'.* is missing"),
        (["intercept", 0], 1.5, "'intercept'.* has been edited"),
        (["columns", 1, "coef", 0, 2], 1.5, "'columns'.* has been edited"),
        (["columns", 1, "coef", 0, 2], "1.5", r"'columns\[1\].coef\[0\]\[2\]'.* finite number"),
        (["columns", 1, "coef", 0, 1], 4, r"'columns\[1\].coef\[0\]\[1\]'.* from 0 to 3"),
        (["columns", 0, "cuts"], [3, 1, 2], r"'columns\[0\].cuts'.* increasing"),
        (["columns", 0, "cut"], [3], r"'columns\[0\].cut'.* not part of the format"),
        (["columns", 2, "levels", 0], "null", r"'columns\[2\].levels'.* twice"),
        (["columns", 1, "start"], 0, r"'columns\[1\].start'"),
        (["columns", 5, "members", 0], "z", r"'columns\[5\].members\[0\]'.* earlier column"),
        (["link"], "identity", "'link'.* must be 'log'"),
        (["loss"], "os.system", "'loss'.* must be one of"),
        (["n_terms"], 10**12, "'n_terms'"),
        (["comment"], "mine", "'comment'.* not part of the format"),
    ],
)
def test_the_error_names_the_field(path, value, message):
    with pytest.raises(ValueError, match=message):
        Fit.from_json(edited("poisson", path, value))


def test_a_cut_names_the_field():
    text = text_of("strata")
    for end in range(0, len(text) - 1, 53):
        begun = re.findall(r'^  "(\w+)":', text[:end], re.MULTILINE) or ["format"]
        with pytest.raises(ValueError, match=f"field '{begun[-1]}'"):
            Fit.from_json(text[:end])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model.json", "not the name of a file"),
        ("[1]", "must be an object, with the field 'format'"),
        ('{"format": "lassors", "format": 1}', "'format' is given twice"),
        ('{"columns": ' + "[" * 10**5, "damaged, in or after the field 'columns'"),
        (b"\x80\x04\x95", "must be what to_json returned"),
    ],
    ids=["a name", "a list", "a field twice", "nested", "a pickle"],
)
def test_other_text(text, message):
    with pytest.raises(ValueError, match=message):
        Fit.from_json(text)


def test_what_is_not_text():
    with pytest.raises(TypeError, match=r"read_text\(\); got \w*Path"):
        Fit.from_json(FIXTURES)


def test_what_other_tools_do_is_no_edit():
    text = text_of("squared")
    model = json.loads(re.sub(r"(\d)\.0\b", r"\1", text))
    other = json.dumps(model, indent="\t", sort_keys=True, ensure_ascii=False)
    for form in (
        other,
        "\ufeff" + other,
        other.replace("\n", "\r\n"),
        other.encode("utf-16"),
        other.encode(),
    ):
        assert Fit.from_json(form).to_json() == text


def test_an_edit_on_purpose():
    before, X = Fit.from_json(text_of("array")), ANSWERS["array"]["X"]
    after = Fit.from_json(edited("array", ["intercept", 0], 0, on_purpose=True))
    assert_array_equal(after.predict(X) + before.intercept, before.predict(X))
