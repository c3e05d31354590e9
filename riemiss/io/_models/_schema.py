"""How an estimator is stored.

Files are kept for good, so a schema lists names and does not discover them. A new parameter or
field needs a new format number, and an entry in `Schema.added` for the files that lack it.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any

import riemiss
from riemiss._support.typing import Array
from riemiss.io._models import _schemas
from riemiss.io._models._values import (
    Labels,
    Pairs,
    Plain,
    PlainOr,
    Reader,
    Seed,
    Value,
    entries,
    expect,
    pairs,
)

# The shape of one item that an estimator takes or gives; None is any number of dates.
Item = tuple[int | None, ...]


@dataclass(frozen=True)
class Schema:
    parameters: dict[str, Value]
    fitted: dict[str, Value]
    takes: Callable[[Any], Item]
    gives: Callable[[Any], Item] | None = None
    check: Callable[[Any, str], None] = lambda model, name: None
    # For each format, the names that it added, with the JSON that stands for them in older files.
    added: dict[int, dict[str, Any]] = field(default_factory=dict)


@cache
def schemas() -> dict[str, Schema]:
    names = [found.name for found in pkgutil.iter_modules(_schemas.__path__)]
    modules = [importlib.import_module(f"{_schemas.__name__}.{name}") for name in names]
    return {kind: schema for module in modules for kind, schema in module.SCHEMAS.items()}


class Estimator:
    """An estimator of one of these classes, or of any if none is named."""

    def __init__(self, *classes: str) -> None:
        self._named = classes

    @property
    def classes(self) -> tuple[str, ...]:
        return self._named or tuple(schemas())

    def encode(self, value: Any, name: str, arrays: dict[str, Array]) -> Any:
        kind = type(value).__name__
        fits = kind in self.classes and type(value) is getattr(riemiss, kind)
        foreign = f"{type(value).__module__.partition('.')[0]}.{kind}"
        expect(fits, name, f"is a {foreign}, and only riemiss's own estimators can be saved")
        schema = schemas()[kind]
        fitted = all(hasattr(value, key) for key in schema.fitted.keys() - _OPTIONAL)
        expect(fitted, name, "is not fitted; call fit first")
        return {
            "class": kind,
            "parameters": encode_all(schema.parameters, value, name, arrays),
            "fitted": encode_all(schema.fitted, value, name, arrays),
        }

    def decode(self, node: Any, name: str, reader: Reader) -> Any:
        kind, parameters, fitted = entries(node, name, "class", "parameters", "fitted")
        expect(kind in self.classes, name, f"should be one of {', '.join(self.classes)}")
        schema, own = schemas()[kind], Reader(reader.array)
        model = getattr(riemiss, kind)(**decode_all(schema.parameters, parameters, name, own))
        for key, value in decode_all(schema.fitted, fitted, name, own).items():
            if value is not None or key not in _OPTIONAL:
                setattr(model, key, value)
        schema.check(model, name)
        return model


def encode_all(values: dict[str, Value], owner: Any, name: str, arrays: dict[str, Array]) -> Any:
    return {
        key: kept.encode(getattr(owner, key, None), f"{name}/{key}", arrays)
        for key, kept in values.items()
    }


def decode_all(values: dict[str, Value], node: Any, name: str, reader: Reader) -> dict[str, Any]:
    entries(node, name, *values)
    return {key: kept.decode(node[key], f"{name}/{key}", reader) for key, kept in values.items()}


def encode_model(model: Any, arrays: dict[str, Array]) -> Any:
    from sklearn.pipeline import Pipeline

    if type(model) is not Pipeline:
        return _ANY.encode(model, "model", arrays)
    steps = [
        [label, _STEP.encode(step, f"model/{place}", arrays)]
        for place, (label, step) in enumerate(model.steps)
    ]
    return {"class": "Pipeline", "steps": steps}


def decode_model(node: Any, reader: Reader) -> Any:
    from sklearn.pipeline import Pipeline

    if not (isinstance(node, dict) and node.get("class") == "Pipeline"):
        return _ANY.decode(node, "model", reader)
    _, stored = entries(node, "model", "class", "steps")
    steps = [
        (TEXT.decode(label, "a step's name", reader), _STEP.decode(step, f"model/{place}", reader))
        for place, (label, step) in enumerate(pairs(stored, "model"))
    ]
    model = Pipeline(steps)
    expect(active_steps(model), "model", "has no step")
    check_chain(active_steps(model), "model")
    return model


def active_steps(model: Any) -> list[Any]:
    """The estimators that the data goes through, in order."""
    steps = [step for _, step in getattr(model, "steps", [("", model)])]
    return [step for step in steps if not isinstance(step, str | None)]


def input_shape(model: Any) -> Item:
    first = active_steps(model)[0]
    return schemas()[type(first).__name__].takes(first)


def check_chain(steps: list[Any], name: str) -> None:
    for first, second in pairwise(steps):
        gives, takes = schemas()[type(first).__name__].gives, input_shape(second)
        given = gives(first) if gives else ()
        fits = given == takes or (len(given) == 2 and takes == (given[0], None))
        expect(fits, name, f"has a {type(second).__name__} that does not fit the step before it")


TEXT, FLAG, COUNT, NUMBER = Plain(str), Plain(bool), Plain(int, low=0), Plain(float, low=0)
JOBS, SEED = Plain(int, None), Seed(int, None, low=0)
AMOUNT, RANK = Plain(float, "auto", low=0), Plain(int, "auto", None, low=1)
ITERATION: dict[str, Value] = {"tol": NUMBER, "max_iter": COUNT, "random_state": SEED}
KERNEL: dict[str, Value] = {
    "n_landmarks": COUNT,
    "bandwidth": NUMBER,
    "alpha": NUMBER,
    "class_weight": Pairs(NUMBER, Plain("balanced", None)),
    "random_state": SEED,
}
FEATURES: dict[str, Value] = {
    "n_features_in_": Plain(int, axis="p"),
    "feature_names_in_": PlainOr(Plain(None), Labels("p")),
}
_OPTIONAL = {"feature_names_in_"}  # scikit-learn sets it only after a fit on named columns
_ANY = Estimator()
_STEP = PlainOr(Plain("passthrough", None), _ANY)
