"""Where, along one setting, the requirements stop being met."""

from __future__ import annotations

import math
from itertools import groupby, pairwise

from netctl._studies.probes import MET, UNMET, Judgement
from netctl._verdict.summaries import ChanceAt, Estimate, Threshold


def chances_along(known: dict[float, Judgement]) -> dict[str, list[ChanceAt]]:
    found: dict[str, list[ChanceAt]] = {}
    for value, judgement in known.items():
        for name, chance in judgement.chances.items():
            found.setdefault(name, []).append(ChanceAt(**dict(chance), at=value))
    return found


def worst_chances(known: dict[float, Judgement]) -> dict[float, Estimate]:
    """At each value, that of the requirement which breaks most often."""
    found = {}
    for value, judgement in known.items():
        if judgement.chances:
            worst = max(judgement.chances.values(), key=lambda one: (one.value, one.high))
            found[value] = Estimate(value=worst.value, low=worst.low, high=worst.high)
    return found


def edges(known: dict[float, Judgement]) -> list[Threshold]:
    """Each lies between the last value at which they are shown to be met, and the first at which
    they are shown not to be."""
    values, found = list(known), []
    for state, group in groupby(range(len(values)), lambda i: known[values[i]].state):
        places = list(group)
        if state != MET:
            continue
        for fails, beyond in ("below", values[places[0] :: -1]), ("above", values[places[-1] :]):
            states = [known[value].state for value in beyond[1:]]
            decided = next((i for i, one in enumerate(states) if one in (MET, UNMET)), None)
            if decided is not None and states[decided] == UNMET:
                stretch = beyond[: decided + 2]
                low, high = sorted([stretch[0], stretch[-1]])
                value = _crossing(stretch, known)
                found.append(Threshold(value=value, low=low, high=high, fails=fails))
    return found


def _crossing(stretch: list[float], known: dict[float, Judgement]) -> float:
    """Where the chance passes its limit, going by the values on either side."""

    def over(value: float) -> float:
        ratios = [one.value / one.limit for one in known[value].chances.values()]
        return math.log(max(ratios)) if any(ratios) else math.nan

    for near, far in pairwise(stretch):
        if over(near) <= 0 < over(far):
            return near + (far - near) * over(near) / (over(near) - over(far))
    return (stretch[0] + stretch[-1]) / 2
