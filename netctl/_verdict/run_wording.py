"""A run's or a design's summary in words."""

from __future__ import annotations

from collections.abc import Iterator

from netctl._verdict.summaries import WIRED, CertificateFacts, DesignSummary, RunSummary

_STABILITY = {
    True: "With this network's fixed delays, the loop is stable.",
    False: "With this network's fixed delays, the loop is unstable.",
    None: "The loop's stability is not proved either way. Run it to see.",
}


def figure(value: float | None, digits: int = 6) -> str:
    return "n/a" if value is None else f"{value:.{digits}g}"


def verdict(summary: RunSummary | DesignSummary) -> str:
    """One or two sentences on whether the controller works on this network."""
    if isinstance(summary, DesignSummary):
        if summary.design.kind in WIRED and summary.certificate:
            return _STABILITY[summary.certificate.stable]
        return "A controller exists." if summary.design.exists else "No controller exists."
    failed, certificate = summary.failed, summary.certificate
    if "bounded" in failed:
        return f"The loop diverged, and the run stopped at step {summary.run.steps}."
    text = "The controller works on this network: no check failed."
    if failed:
        missed = any(name.endswith("deadline") for name in failed)
        what = "misses deadlines" if missed else "does not behave as designed"
        text = f"The controller {what}: {len(failed)} of {len(summary.checks)} checks failed."
    if certificate and certificate.stable is False:
        outlook = "The loop is unstable, so a longer run would diverge."
        if certificate.not_covered:
            outlook = "With its fixed delays alone, the loop is unstable."
        return f"{text if failed else 'No check failed.'} {outlook}"
    return f"{text} The state stayed bounded." if failed else text


def _design_rows(summary: RunSummary | DesignSummary) -> Iterator[list[str]]:
    plant, design = summary.plant, summary.design
    yield [
        "Plant",
        f"{plant.nodes:,} nodes, {plant.states:,} states, {plant.actuators:,} actuators",
    ]
    yield from (["", note] for note in plant.notes)
    figures = {key: getattr(design, key) for key in ("radius", "horizon", "cost", "objective")}
    known = (f"{key} {figure(value, 9)}" for key, value in figures.items() if value is not None)
    yield ["Design", ", ".join([design.kind, *known])]
    yield from (["", note] for note in design.notes)


def _certificate_rows(certificate: CertificateFacts, wired: bool) -> Iterator[list[str]]:
    norm, radius = figure(certificate.delta_norm, 4), figure(certificate.spectral_radius, 4)
    delta = "" if wired else f"‖Δ‖ = {norm}, "  # for a gain it is just the size of A − B K
    text = f"{certificate.verdict}: {delta}spectral radius {radius}"
    if (wired or certificate.delta_norm) and certificate.awgn_cost is not None:
        text += f", AWGN cost {certificate.awgn_cost:.6g}"
    yield ["Certificate", text]
    if certificate.delta_norm and certificate.bounds:
        bounds = (f"|{name}| ≤ {bound:.3g}" for name, bound in certificate.bounds.items())
        yield ["", f"small gain, per unit of |w|: {', '.join(bounds)}"]
    if certificate.contributors and not wired:
        yield ["", f"Δ is largest at node {', '.join(c.node for c in certificate.contributors)}"]
    if certificate.not_covered:
        yield ["", f"for fixed delays only; it does not cover {', '.join(certificate.not_covered)}"]


def _run_rows(summary: RunSummary) -> Iterator[list[str]]:
    run, network = summary.run, summary.network
    costs = f"total cost {figure(run.total_cost, 10)}, mean {figure(run.mean_cost)}"
    yield ["Run", f"{run.steps:,} steps on the {run.engine} engine, {costs}"]
    counts = {name: n for name, n in summary.messages.items() if n or name != "silent"}
    yield ["Messages", ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in counts.items())]
    if network.least_slack is not None:
        text = f"least slack {network.least_slack:.3g} steps, at node {network.tightest_node}"
        if network.utilisation:
            text += f"; utilisation up to {network.utilisation:.0%}"
            text += f", queues up to {network.queue_peak}"
        yield ["Network", text]


def _check_rows(summary: RunSummary) -> Iterator[list[str]]:
    for name, check in summary.checks.items():
        text, expected = name, summary.expect.get(name, "pass")
        if check.status == "fail":
            text += f": {check.violations:,} violation(s)"
            text += "" if expected == "pass" else ", as expected"
        elif check.status == "skipped":
            text += f": {check.reason}"
        if expected == "fail" and check.status != "fail":
            text += " (it was expected to fail)"
        yield [f"  {check.status}", text]
        if check.first and check.worst:
            yield ["", f"first: {check.first['text']}"]
            if check.worst != check.first:
                yield ["", f"worst: {check.worst['text']}"]


def rows(summary: RunSummary | DesignSummary) -> list[list[str]]:
    """As headings and text."""
    found = list(_design_rows(summary))
    if summary.certificate:
        found += _certificate_rows(summary.certificate, summary.design.kind in WIRED)
    if isinstance(summary, RunSummary):
        found += [*_run_rows(summary), *_check_rows(summary)]
    return found
