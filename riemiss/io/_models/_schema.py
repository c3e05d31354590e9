"""Format 1: what is stored of each estimator.

Files are kept for good, so this table lists names and does not discover them. A new parameter or
field needs a new format number, and a value for the files that lack it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import riemiss
from riemiss._typing import Array
from riemiss.io._models._values import (
    Days,
    Labels,
    Numbers,
    Pairs,
    Plain,
    PlainOr,
    Reader,
    Seed,
    Unbounded,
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


class Estimator:
    """An estimator of one of these classes."""

    def __init__(self, *classes: str) -> None:
        self.classes = classes

    def encode(self, value: Any, name: str, arrays: dict[str, Array]) -> Any:
        kind = type(value).__name__
        fits = kind in self.classes and type(value) is getattr(riemiss, kind)
        foreign = f"{type(value).__module__.partition('.')[0]}.{kind}"
        expect(fits, name, f"is a {foreign}, and only riemiss's own estimators can be saved")
        schema, node = SCHEMAS[kind], dict[str, Any]({"class": kind})
        fitted = all(hasattr(value, key) for key in schema.fitted.keys() - _OPTIONAL)
        expect(fitted, name, "is not fitted; call fit first")
        for part, values in ("parameters", schema.parameters), ("fitted", schema.fitted):
            node[part] = {
                key: kept.encode(getattr(value, key, None), f"{name}/{key}", arrays)
                for key, kept in values.items()
            }
        return node

    def decode(self, node: Any, name: str, reader: Reader) -> Any:
        kind, parameters, fitted = entries(node, name, "class", "parameters", "fitted")
        expect(kind in self.classes, name, f"should be one of {', '.join(self.classes)}")
        schema, own = SCHEMAS[kind], Reader(reader.array)
        model = getattr(riemiss, kind)(**_decode_all(schema.parameters, parameters, name, own))
        for key, value in _decode_all(schema.fitted, fitted, name, own).items():
            if value is not None or key not in _OPTIONAL:
                setattr(model, key, value)
        schema.check(model, name)
        return model


def _decode_all(values: dict[str, Value], node: Any, name: str, reader: Reader) -> dict[str, Any]:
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
        (_TEXT.decode(label, "a step's name", reader), _STEP.decode(step, f"model/{place}", reader))
        for place, (label, step) in enumerate(pairs(stored, "model"))
    ]
    model = Pipeline(steps)
    expect(active_steps(model), "model", "has no step")
    _check_chain(active_steps(model), "model")
    return model


def active_steps(model: Any) -> list[Any]:
    """The estimators that the data goes through, in order."""
    steps = [step for _, step in getattr(model, "steps", [("", model)])]
    return [step for step in steps if not isinstance(step, str | None)]


def input_shape(model: Any) -> Item:
    first = active_steps(model)[0]
    return SCHEMAS[type(first).__name__].takes(first)


def _check_chain(steps: list[Any], name: str) -> None:
    for first, second in pairwise(steps):
        gives, takes = SCHEMAS[type(first).__name__].gives, input_shape(second)
        given = gives(first) if gives else ()
        fits = given == takes or (len(given) == 2 and takes == (given[0], None))
        expect(fits, name, f"has a {type(second).__name__} that does not fit the step before it")


def _check_parcel_classifier(model: Any, name: str) -> None:
    steps = [model.harmonics_, model.covariances_, model.tangent_space_, model.classifier_]
    _check_chain([step for step in steps if step is not None], name)
    n_classes = len(model.classes_)
    expect(len(model.classifier_.classes_) == n_classes, name, "has two numbers of classes")
    needed = n_classes + 1 if model.tangent_space_ is None else 0
    expect(len(model.calibration_) == needed, name, "has a calibration of the wrong length")


def _check_covariances(model: Any, name: str) -> None:
    try:
        model._options(model.n_channels_)
    except ValueError as error:
        expect(False, name, f"has a bad parameter: {str(error).rstrip('.')}")


_TEXT, _FLAG, _COUNT, _NUMBER = Plain(str), Plain(bool), Plain(int, low=0), Plain(float, low=0)
_JOBS, _SEED = Plain(int, None), Seed(int, None, low=0)
_AMOUNT, _RANK = Plain(float, "auto", low=0), Plain(int, "auto", None, low=1)
_ITERATION: dict[str, Value] = {"tol": _NUMBER, "max_iter": _COUNT, "random_state": _SEED}
_KERNEL: dict[str, Value] = {
    "n_landmarks": _COUNT,
    "bandwidth": _NUMBER,
    "alpha": _NUMBER,
    "class_weight": Pairs(_NUMBER, Plain("balanced", None)),
    "random_state": _SEED,
}
_FEATURES: dict[str, Value] = {
    "n_features_in_": Plain(int, axis="p"),
    "feature_names_in_": PlainOr(Plain(None), Labels("p")),
}
_IMPUTER: dict[str, Value] = {
    **_FEATURES,
    "location_": Numbers("p"),
    "empty_features_": Numbers("p", "|b1"),
    "n_iter_": _COUNT,
}
_OPTIONAL = {"feature_names_in_"}  # scikit-learn sets it only after a fit on named columns

SCHEMAS: dict[str, Schema] = {
    "SeasonalHarmonics": Schema(
        {
            "n_harmonics": _COUNT,
            "dates": PlainOr(Plain(None), Days("*", gaps=True)),
            "period": Plain(float, low=1e-9),
        },
        {"mean_": Numbers("p"), "calendar_": Numbers("*", gaps=True), "dated_": _FLAG},
        takes=lambda model: (len(model.mean_), None),
        gives=lambda model: (len(model.mean_) + 1 + 2 * model.n_harmonics, None),
    ),
    "IncompleteCovariances": Schema(
        {
            "estimator": _TEXT,
            "rank": _RANK,
            "shrinkage": _AMOUNT,
            "shrinkage_target": _TEXT,
            "assume_centered": _FLAG,
            "normalize": _TEXT,
            "dof": _AMOUNT,
            "n_imputations": _COUNT,
            "accelerate": _FLAG,
            "n_jobs": _JOBS,
            **_ITERATION,
        },
        {
            "n_channels_": Plain(int, axis="p"),
            "pooled_covariance_": Numbers("pp", definite=True),
            "pooled_location_": Numbers("p"),
            "seed_": _COUNT,
        },
        takes=lambda model: (model.n_channels_, None),
        gives=lambda model: model.pooled_covariance_.shape,
        check=_check_covariances,
    ),
    "TangentSpace": Schema(
        {"n_jobs": _JOBS},
        {"reference_": Numbers("pp", definite=True)},
        takes=lambda model: model.reference_.shape,
        gives=lambda model: ((model.reference_.size + len(model.reference_)) // 2,),
    ),
    "MDRM": Schema(
        {"metric": Pairs(_TEXT, _TEXT), "n_jobs": _JOBS},
        {"classes_": Labels("k"), "covmeans_": Numbers("kpp", definite=True)},
        takes=lambda model: model.covmeans_.shape[1:],
        gives=lambda model: model.covmeans_.shape[:1],
    ),
    "RiemannianKMeans": Schema(
        {
            "n_clusters": Plain(int, axis="k"),
            "init": PlainOr(Plain("k-means++", "random"), Numbers("kpp")),
            "n_init": _COUNT,
            "n_jobs": _JOBS,
            **_ITERATION,
        },
        {
            "cluster_centers_": Numbers("kpp", definite=True),
            "labels_": Numbers("n", "<i8"),
            "inertia_": _NUMBER,
            "n_iter_": _COUNT,
        },
        takes=lambda model: model.cluster_centers_.shape[1:],
        gives=lambda model: model.cluster_centers_.shape[:1],
    ),
    "NystroemClassifier": Schema(
        _KERNEL,
        {
            **_FEATURES,
            "classes_": Labels("k"),
            "landmarks_": Numbers("mp"),
            "gamma_": _NUMBER,
            "coef_": Numbers("mk"),
            "intercept_": Numbers("k"),
        },
        takes=lambda model: (model.n_features_in_,),
    ),
    "ParcelClassifier": Schema(
        {
            "n_harmonics": _COUNT,
            "estimator": _TEXT,
            "shrinkage": _AMOUNT,
            "classifier": Plain("nystroem", "mdrm"),
            "n_jobs": _JOBS,
            **_KERNEL,
        },
        {
            "classes_": Labels("k"),
            "harmonics_": Estimator("SeasonalHarmonics"),
            "covariances_": Estimator("IncompleteCovariances"),
            "tangent_space_": PlainOr(Plain(None), Estimator("TangentSpace")),
            "classifier_": Estimator("NystroemClassifier", "MDRM"),
            "calibration_": Numbers("*"),
        },
        takes=lambda model: input_shape(model.harmonics_),
        check=_check_parcel_classifier,
    ),
    "CovarianceImputer": Schema(
        {"estimator": _TEXT, "rank": _RANK, "shrinkage": _AMOUNT, "dof": _AMOUNT, **_ITERATION},
        {**_IMPUTER, "covariance_": Numbers("pp", definite=True), "dof_": Unbounded(float, low=0)},
        takes=lambda model: model.location_.shape,
        gives=lambda model: model.location_.shape,
    ),
    "EOFImputer": Schema(
        {"n_components": Plain(int, "auto"), "estimator": _TEXT, "holdout": _NUMBER, **_ITERATION},
        {
            **_IMPUTER,
            "n_components_": Plain(int, axis="r"),
            "components_": Numbers("rp"),
            "holdout_errors_": Numbers("*"),
        },
        takes=lambda model: model.location_.shape,
        gives=lambda model: model.location_.shape,
    ),
}
_ANY = Estimator(*SCHEMAS)
_STEP = PlainOr(Plain("passthrough", None), _ANY)
