"""The sentences of a verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from netctl._base import limits
from netctl._verdict.summaries import (
    CarriedOnFacts,
    ChanceFacts,
    MeanSquareFacts,
    RequirementFacts,
    StabilityFacts,
)


def diverged(step: int) -> str:
    return f"The loop diverged, and the run stopped at step {step}."


def price(stability: StabilityFacts, found: MeanSquareFacts | None, cause: str) -> str:
    """In which sense the loop is stable, and what the network costs."""
    if not stability.stable:
        return stability.text
    if found is None or found.relative is None:
        return f"{stability.text}."
    estimated = found.method == "runs"
    if abs(found.relative - 1) < (5e-4 if estimated else 1e-6):
        about = "about " if estimated else ""
        return f"{stability.text}; it costs {about}the same as on a perfect network."
    cost = ("an estimated " if estimated else "") + against_perfect(found.relative)
    if cause == "this network":
        return f"{stability.text}; it costs {cost} on a perfect network."
    return f"{stability.text}; {cause} costs {cost} a perfect network."


def against_perfect(relative: float) -> str:
    if relative >= 2:
        return f"{float(f'{relative:.3g}'):,g} times as much as"
    percent = float(f"{abs(relative - 1) * 100:.2g}")
    return f"{percent:f}".rstrip("0").rstrip(".") + (
        "% more than" if relative > 1 else "% less than"
    )


def in_words(chance: float, rounding: Callable[[float], int] = round, digits: int = 2) -> str:
    """Such as "0.35%" or "3.4e-09". A bound is rounded outwards."""
    if chance <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(chance)) - digits + 1)
    rounded = rounding(round(chance / unit, 6)) * unit
    return f"{100 * rounded:.{digits + 1}g}%" if rounded >= 9.99e-5 else f"{rounded:.{digits}g}"


def bounds(chance: ChanceFacts) -> str:
    high = in_words(chance.high, math.ceil)
    if chance.high <= chance.limit:  # rounding up must not take it past the limit
        high = min(high, allowed(chance), key=_as_number)
    return f"{in_words(chance.low, math.floor)} to {high}" if chance.low else f"under {high}"


def _as_number(words: str) -> float:
    return float(words[:-1]) / 100 if words.endswith("%") else float(words)


def allowed(chance: ChanceFacts) -> str:
    return in_words(chance.limit, digits=6)


def how_often(name: str, chance: ChanceFacts) -> str:
    first_word = name.split(" ")[0]  # a symbol such as x keeps its case
    subject = name[0].upper() + name[1:] if len(first_word) > 1 and first_word.isalpha() else name
    too_often = "" if chance.high <= chance.limit else f"; at most {allowed(chance)} is allowed"
    if chance.method == "splitting":
        share = (
            f"about {in_words(chance.value)} ({bounds(chance)})" if chance.value else bounds(chance)
        )
        return f"{subject} breaks in {share} of runs, by splitting{too_often}."
    held = f"{round((1 - chance.value) * chance.runs):,} of {chance.runs:,} runs"
    return f"{subject} held in {held}, so it breaks in {bounds(chance)}{too_often}."


def what_would_settle(chance: ChanceFacts) -> str:
    gap, limit = abs(chance.value - chance.limit), chance.limit
    wanted = 3 / limit if not chance.value else 9 * max(chance.value, limit) / max(gap, 1e-30) ** 2
    wanted = max(wanted, 2 * chance.runs if chance.method == "runs" else 0)
    if wanted <= limits.RUNS:
        unit = 10 ** max(math.floor(math.log10(wanted)) - 1, 0)
        return f"Set run.runs = {math.ceil(wanted / unit) * unit} to settle it."
    more = "More runs than netctl makes would be needed"
    return f"{more}: improve the loop, or allow a chance of {in_words(chance.high, math.ceil)}."


def broken_later(name: str, later: CarriedOnFacts) -> str:
    advice = f"Set run.steps = {later.steps} to see it."
    return f"{name}: when the run is carried on, {later.in_words()}. {advice}"


def met(requirements: Mapping[str, RequirementFacts]) -> str:
    """With the chance that has to be smallest, or else the one that comes nearest to its limit."""
    if not requirements:
        return ""
    chances = {name: one.chance for name, one in requirements.items() if one.chance}
    if not chances:
        return " Every requirement is met."
    name = min(chances, key=lambda name: (chances[name].limit, -chances[name].high))
    return f" {how_often(name, chances[name])} Every requirement is met."
