"""The one place that decides whether a controller works. Every command takes it from here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from netctl._certificates.certificate import NONLINEAR
from netctl._verdict.summaries import (
    OUTCOMES,
    CertificateFacts,
    MeanSquareFacts,
    RequirementFacts,
    RunSummary,
    Verdict,
)


class Evidence(NamedTuple):
    """`stopped_at` is the step at which a run diverged. `cause` is what sets the network apart
    from a perfect one, in words. `white_noise_applies` if the run was under such noise, or if
    the loop is proved unstable under the least of it."""

    certificate: CertificateFacts | None
    requirements: Mapping[str, RequirementFacts]
    failed_checks: list[str]
    stopped_at: int | None = None
    keeps_growing: bool = False
    cause: str = "this network"
    white_noise_applies: bool = False

    @property
    def mean_square(self) -> MeanSquareFacts | None:
        return self.certificate.mean_square if self.certificate else None


def _depends_on_disturbance(certificate: CertificateFacts) -> bool:
    """A nonlinear loop, or one with a mode that never decays, may hold the user's disturbances
    and yet give way under white noise."""
    return certificate.stable is None or bool(NONLINEAR.intersection(certificate.not_covered))


def instability(evidence: Evidence) -> str | None:
    """Why the loop is unstable, if it is."""
    certificate, found = evidence.certificate, evidence.mean_square
    if evidence.stopped_at is not None:
        return f"The loop diverged, and the run stopped at step {evidence.stopped_at}."
    if certificate and certificate.stable is False:
        when = "Even with nothing lost, the" if certificate.not_covered else "The"
        return f"{when} loop has a mode that grows, so a longer run would diverge."
    if (
        certificate
        and found
        and found.stable is False
        and (evidence.white_noise_applies or not _depends_on_disturbance(certificate))
    ):
        if found.method == "exact":
            return f"With {evidence.cause} the variance is infinite, however calm one run may look."
        return f"With {evidence.cause} the cost under white noise grows without limit."
    return "The run keeps growing, and does not settle." if evidence.keeps_growing else None


def judge(evidence: Evidence) -> Verdict:
    if reason := instability(evidence):
        return Verdict(outcome="unstable", text=f"Unstable. {reason}")
    unmet = {name: one for name, one in evidence.requirements.items() if one.status == "fail"}
    if unmet:
        name, first = next(iter(unmet.items()))
        others = f", and {len(unmet) - 1} more requirement(s) are not met" * (len(unmet) > 1)
        text = f"Fails. {name}: {first.in_words()}{others}. {price(evidence)}"
        return Verdict(outcome="fails", text=text)
    if evidence.failed_checks and not evidence.requirements:
        return Verdict(outcome="degraded", text=f"Degraded. {price(evidence)}")
    met = " Every requirement is met." if evidence.requirements else ""
    return Verdict(outcome="works", text=f"Works. {price(evidence)}{met}")


def of_run(summary: RunSummary) -> Verdict:
    """A summary that was saved without one is judged by what it has."""
    return summary.verdict or judge(evidence_in(summary))


def evidence_in(summary: RunSummary) -> Evidence:
    stopped_at = summary.run.steps if "bounded" in summary.failed else None
    return Evidence(summary.certificate, summary.requirements, summary.failed, stopped_at)


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=lambda verdict: OUTCOMES.index(verdict.outcome))


def price(evidence: Evidence) -> str:
    found, certificate = evidence.mean_square, evidence.certificate
    if found is None:
        proved = certificate and certificate.stable and not certificate.not_covered
        return "Stable." if proved else "The run did not diverge."
    if found.stable is False:
        return "It would not hold white noise, though: under that, its cost is infinite."
    estimated = found.method == "runs"
    stability = "Stable in mean square"
    if not estimated and found.stable is None:
        stability = "Stable in all that the cost weighs"
    if estimated:
        stability = "Stable as far as runs show" if found.stable else "Stability is not proved"
    if found.relative is None:
        return f"{stability}."
    if abs(found.relative - 1) < (5e-4 if estimated else 1e-6):
        return f"{stability}; it costs {'about ' * estimated}the same as on a perfect network."
    cost = f"{'an estimated ' * estimated}{against_perfect(found.relative)}"
    if not evidence.cause or evidence.cause == "this network":
        return f"{stability}; it costs {cost} on a perfect network."
    return f"{stability}; {evidence.cause} costs {cost} a perfect network."


def against_perfect(relative: float) -> str:
    if relative >= 2:
        return f"{float(f'{relative:.3g}'):,g} times as much as"
    percent = float(f"{abs(relative - 1) * 100:.2g}")
    return f"{percent:f}".rstrip("0").rstrip(".") + (
        "% more than" if relative > 1 else "% less than"
    )


def explanation(summary: RunSummary) -> str:
    """What lies behind the answer."""
    missed = sum(
        one.violations for name, one in summary.checks.items() if name.endswith("deadline")
    )
    parts = []
    if missed:
        counts = summary.messages
        fates = " and ".join(
            f"{counts[fate]:,} {fate}" for fate in ("lost", "late") if counts[fate]
        )
        why = f": of {counts['sent']:,} messages, {fates}" if fates else ""
        parts.append(f"{missed:,} deadline(s) were missed{why}.")
    elif others := [name for name in summary.failed if name != "bounded"]:
        parts.append(f"No deadline was missed, but these checks failed: {', '.join(others)}.")
    if of_run(summary).outcome == "degraded":
        parts.append("To say whether that is good enough, add a [[require]].")
    return " ".join(parts)


def as_expected(summary: RunSummary, outcome: str) -> bool:
    """Whether the checks and the outcome are what the scenario's `[expect]` allows."""
    expect, unstable = summary.expect, outcome == "unstable"
    for name, check in summary.checks.items():
        failed = check.status == "fail" or (
            name == "bounded" and unstable and expect[name] == "fail"
        )
        if expect[name] != "any" and (expect[name] == "fail") != failed:
            return False
    if allowed := expect.get("verdict"):
        return allowed == "any" or outcome in ([allowed] if isinstance(allowed, str) else allowed)
    return expect["bounded"] != "pass" if unstable else outcome != "fails"
