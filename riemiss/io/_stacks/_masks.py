"""Give each layer the cloud flags of its own scene."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from riemiss._support.messages import listed, option
from riemiss._support.typing import Array
from riemiss.io._stacks._band_names import is_measured
from riemiss.io._stacks._grid import share_outside
from riemiss.io._stacks._layer import Layer
from riemiss.io._stacks._report import StackReport
from riemiss.io._tables._clouds import CloudRule, cloud_rules, is_cloud_flag, unfilled_warning
from riemiss.io._tables._options import as_list

PLAIN_MASK = "mask"
_SAMPLE_SIDE = 512
_FEWEST_SAMPLED = 6


def attach_masks(
    layers: Sequence[Layer], masks: Sequence[Layer], clouds: Any, report: StackReport
) -> set[str]:
    """`masks` came apart from the scenes. Returns the names of the flags in use."""
    flags: dict[str, list[Layer]] = defaultdict(list)
    for layer in masks:
        flags[layer.band].append(layer)
    given = list(flags)
    covered = {(layer.band, layer.day) for layer in masks}
    for layer in layers:
        if (layer.band, layer.day) not in covered:
            flags[layer.band].append(layer)
    rules = [_settled(rule, flags[rule.column], report) for rule in _rules(clouds, given, flags)]
    measured = [layer for layer in layers if is_measured(layer.band)]
    for rule in rules:
        by_day = defaultdict(list)
        for flag in flags[rule.column]:
            by_day[flag.day].append(flag)
        for layer in measured:
            if flag_layer := _own_flag(layer, by_day[layer.day]):
                layer.masks.append((flag_layer, rule))
    report.cloud_rules = list(map(str, rules))
    unused = [name for name in flags if re.fullmatch(r"(?i)masks?(_1)?", name)]
    if unused and clouds is None and not rules:
        report.warnings.append(
            f"Files such as {flags[unused[0]][0].source.name} are masks of something, and are not "
            f"applied. If they mark cloud, give {option('clouds', f'{unused[0]}>0')}."
        )
    if rules and not any(layer.masks for layer in measured):
        days = listed(
            map(str, sorted({flag.day for rule in rules for flag in flags[rule.column]})), 3
        )
        raise ValueError(
            f"No mask has the date and the place of a scene: they are of {days}. Check "
            f"{option('masks')}."
        )
    return {rule.column for rule in rules}


def is_rule(text: str) -> bool:
    """Whether a text names a flag or states a condition, and so is no path."""
    return bool(re.search("[<>=&]", text)) or (text.isidentifier() and is_cloud_flag(text))


def _rules(clouds: Any, given: list[str], flags: dict[str, list[Layer]]) -> list[CloudRule]:
    if clouds is False or as_list(clouds) == ["none"]:
        return []
    if clouds is None or clouds is True or as_list(clouds) in (["auto"], ["all"]):
        known = [name for name in given or flags if is_cloud_flag(name)]
        if known or given:
            return [CloudRule(name) for name in known or given]
        return cloud_rules(clouds and True, list(flags))
    items = [re.sub(r"^(?=\d+\s*[<>=!&])", "band ", item) for item in as_list(clouds)]
    if len(given) == 1:  # a condition alone speaks of the masks
        items = [given[0] * bool(re.match("[<>=!&]", item)) + item for item in items]
    return cloud_rules(items, list(flags))


def _settled(rule: CloudRule, layers: list[Layer], report: StackReport) -> CloudRule:
    """Settle the coding once, so that every tile is masked alike."""
    if rule.condition:
        return rule
    samples: list[Array] = []
    for layer in layers:
        samples.append(_sample(layer))
        if len(samples) >= _FEWEST_SAMPLED and "60" not in rule.column:
            values = np.concatenate(samples)
            if np.any((values > 1) & (values != 255)):
                break
    values = np.concatenate(samples)
    if not is_cloud_flag(rule.column):
        if not np.isin(values, (0, 1, 255)).all():
            raise ValueError(
                f"The masks hold values from {values.min():g} to {values.max():g}, and their names "
                f"do not tell the coding. Say which are cloudy, as in "
                f"{option('clouds', f'{rule.column}>0')}."
            )
        return CloudRule(rule.column, ">0")
    days = np.array([layer.day for layer in layers[: len(samples)]], "datetime64[D]")
    rule = rule.settled(values)
    unfilled = unfilled_warning(rule, values, days.repeat(list(map(len, samples))))
    report.warnings += filter(None, [rule.doubt, unfilled])
    return rule


def _sample(layer: Layer) -> Array:
    """The distinct values in the middle of a layer."""
    rows, cols = (
        slice(max(0, (length - _SAMPLE_SIDE) // 2), min(length, (length + _SAMPLE_SIDE) // 2))
        for length in layer.grid.shape
    )
    values = layer.mark_gaps(np.unique(layer.source.read(rows, cols, [layer.index]).compressed()))
    return values[~np.isnan(values)]


def _own_flag(layer: Layer, flags: list[Layer]) -> Layer | None:
    """Of a day's flags over the same ground, the one whose time and name are the most alike."""

    def likeness(flag: Layer) -> tuple[object, ...]:
        return (
            flag.source is layer.source,
            flag.time == layer.time,
            len(flag.words & layer.words),
            -len(flag.words - layer.words),
            flag.grid == layer.grid,
        )

    near = [f for f in flags if f.grid == layer.grid or share_outside(layer.grid, f.grid) < 1]
    return max(near, key=likeness, default=None)
