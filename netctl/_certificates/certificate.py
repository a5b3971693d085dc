"""What a certificate holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import InitVar, asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from scipy import sparse

from netctl._certificates.mean_square import MeanSquare

VERDICTS = {True: "stable", False: "unstable", None: "inconclusive"}
LIMITS = {"saturation", "rate_limit", "PID limits"}
NONLINEAR = LIMITS | {"plant_step", "behaviour", "Python blocks", "quantization", "threshold"}


@dataclass(frozen=True)
class Certificate:
    """What holds for every disturbance, given the network's fixed delays.

    `stable` is None when that is inconclusive. When `small_gain` holds, `bounds` gives the most
    that any entry of `w_e`, `x` and `u` can reach per unit of the largest disturbance. `awgn_cost`
    is the mean cost per step under unit white noise. `not_covered` lists the random and nonlinear
    effects that none of this accounts for. `delta[τ]` is Δ[τ]; a loaded result has none.
    Blocks, and inputs applied on arrival, have no Δ: `delta_norm` is then None.
    """

    delta_norm: float | None
    spectral_radius: float | None
    stable: bool | None
    small_gain: bool
    bounds: dict[str, float] | None
    awgn_cost: float | None
    contributors: list[dict[str, Any]]
    not_covered: list[str]
    delta: list[sparse.csr_array] = field(default_factory=list, repr=False, compare=False)
    _find_mean_square: InitVar[Callable[[], MeanSquare] | None] = None

    def __post_init__(self, _find_mean_square: Callable[[], MeanSquare] | None) -> None:
        vars(self)["_find_mean_square"] = _find_mean_square

    @cached_property
    def mean_square(self) -> MeanSquare | None:
        """With loss, jitter and all other effects. It is worked out on first use.

        A result that was saved without it has None.
        """
        find = vars(self)["_find_mean_square"]
        return find() if find else None

    def summary(self) -> dict[str, Any]:
        found = self.mean_square
        return fixed_delay_facts(self) | ({"mean_square": found.summary()} if found else {})


def fixed_delay_facts(certificate: Certificate) -> dict[str, Any]:
    facts = asdict(replace(certificate, delta=[]))
    del facts["delta"]
    return {**facts, "verdict": VERDICTS[certificate.stable]}
