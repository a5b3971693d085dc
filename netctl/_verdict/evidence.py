"""Gathering what the verdict rests on: the certificate, the requirements and the run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict

from netctl._certificates.certificate import fixed_delay_facts
from netctl._certificates.mean_square import MeanSquare
from netctl._controller.loop import Loop
from netctl._engines.assessment import Assessment
from netctl._engines.requirements import Limit, Required, Watch
from netctl._engines.simulate import Trial
from netctl._verdict import verdict
from netctl._verdict.summaries import (
    CertificateFacts,
    LimitFacts,
    MeanSquareFacts,
    RequirementFacts,
    RunSummary,
)


def mean_square_facts(found: MeanSquare, links: bool = False) -> MeanSquareFacts:
    """Ranking the `links` takes as long again as the rest."""
    return MeanSquareFacts(**found.summary() if links else asdict(found))


def certificate_facts(assessment: Assessment, links: bool = False) -> CertificateFacts:
    fixed = fixed_delay_facts(assessment.certifier.certificate)
    return CertificateFacts(**fixed, mean_square=mean_square_facts(assessment.mean_square, links))


def requirement_facts(
    required: list[Required], watches: Mapping[str, Watch], assessment: Assessment
) -> dict[str, RequirementFacts]:
    """Those on signals are left out if nothing watched them."""
    found = {}
    for given, *_ in required:
        if given.relative_cost is not None:
            relative, method = assessment.mean_square.relative, assessment.mean_square.method
            value = math.nan if relative is None else relative
            measure = "relative_cost" if method == "exact" else "estimated relative_cost"
            found[given.title] = _tightest([Limit(measure, value, given.relative_cost, "", None)])
        elif given.title in watches:
            found[given.title] = _tightest(watches[given.title].limits())
    return found


def _tightest(limits: list[Limit]) -> RequirementFacts:
    def facts(one: Limit) -> LimitFacts:
        return LimitFacts(status="fail" if one.excess > 0 else "pass", **one._asdict())

    tightest = facts(max(limits, key=lambda one: one.excess))
    return RequirementFacts(**dict(tightest), limits=list(map(facts, limits)))


def cause_in(loop: Loop) -> str:
    """Such as "1% loss", where that is all that sets the loop apart from its design."""
    losses = set(loop.topology.link_settings.values("loss").tolist())
    if loop.topology.effects() == ["loss"] and len(losses) == 1 and loop.is_as_designed():
        return f"{100 * losses.pop():.6g}% loss"
    return "this network"


def judged(facts: RunSummary, trial: Trial, links: bool = False) -> RunSummary:
    """The run's own facts, with the certificate, the requirements and the verdict added."""
    run, assessment = trial
    summary = facts.updated(
        certificate=certificate_facts(assessment, links),
        requirements=requirement_facts(run.required, run.watches, assessment),
    )
    as_noisy = bool(
        (run.white >= 0.999 * run.loop.controller.weights.variance[: len(run.white)]).all()
    )
    evidence = verdict.evidence_in(summary)._replace(
        cause=cause_in(run.loop), white_noise_applies=as_noisy or assessment.unstable_near_rest
    )
    if not verdict.instability(evidence):
        evidence = evidence._replace(keeps_growing=assessment.keeps_growing(run))
    summary = summary.updated(verdict=(found := verdict.judge(evidence)))
    if summary.expect:
        summary = summary.updated(as_expected=verdict.as_expected(summary, found.outcome))
    return summary


def evidence_without_run(
    loop: Loop, assessment: Assessment, required: list[Required]
) -> verdict.Evidence:
    return verdict.Evidence(
        certificate_facts(assessment),
        requirement_facts(required, {}, assessment),
        [] if assessment.certifier.meets_deadlines() else ["deadlines"],
        cause=cause_in(loop),
        white_noise_applies=assessment.unstable_near_rest,
    )
