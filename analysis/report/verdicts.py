"""The verdicts on one point, and what to bear in mind: as lines of text, and on the page."""

from analysis.report.page import Page
from analysis.report.spin_up import CHANGE
from analysis.report.subject import Subject
from analysis.statistics.comparison import Verdict
from analysis.statistics.comparison.agreement import LEVEL
from analysis.statistics.comparison.means import ALLOWANCE, TAIL
from analysis.statistics.comparison.verdict import listed, percent

TONES = {"agrees": "good", "differs": "warning"}


def findings(subject: Subject) -> list[str]:
    lines = [*subject.notes, *(f"{title}. {text}" for title, text in _transients(subject))]
    for one in subject.comparisons:
        found = one.findings(variances=one in subject.with_variances)
        lines += [f"Against {one.solver}:", *(f"  {line}" for line in found)]
    return lines + subject.failures


def verdicts(page: Page, subject: Subject, level: int) -> None:
    page.heading("Verdict", level)
    if subject.notes:
        page.note("Bear in mind", subject.notes, "warning" if subject.results.model else "plain")
    for one in subject.comparisons:
        _note(page, f"Means against {one.solver}", one.means, one.size)
    for one in subject.with_variances:
        _note(page, "Variances" + " against langevin" * (one.solver == "langevin"), one.variances)
    for failure in subject.failures:
        page.note("No verdict", [failure])
    for title, text in _transients(subject):
        page.note(title, [text], "caution")


def method(page: Page, tolerance: float) -> None:
    """What the three verdicts mean."""
    page.paragraph(
        f"Means agree if an equivalence test puts them within {percent(tolerance)} of the "
        "solver's. They differ if some time, species or weight is off by more than sampling error "
        f"and the {percent(ALLOWANCE)} allowed for the solver's grid. The last {percent(TAIL)} at "
        "each end of a spectrum counts only in the totals. Either verdict is wrong by "
        f"chance at most {percent(LEVEL)} of the time. Otherwise the ensemble is too small to "
        "tell. A solver describes an infinite volume, so a real difference need not be a fault: "
        "in a finite one, waves drift out of phase and rare organisms die out."
    )


def _note(page: Page, what: str, verdict: Verdict, *more: str) -> None:
    tone = TONES.get(verdict.outcome, "plain")
    page.note(f"{what}: {verdict.headline}", [verdict.text, *more], tone)


def _transients(subject: Subject) -> list[tuple[str, str]]:
    """A title and a text for a spin-up, and for a sea that has not settled by the end."""
    end, moved, drifting = subject.spin_up
    alone, found = len(subject.results.scenario.all_species()) == 1, []
    advice = "" if subject.starts_steady else ' To start settled, set initial = "steady".'

    def biomass(names: list[str]) -> str:
        return "The biomass" + ("" if alone else f" of {listed(names)}")

    if end is not None:
        text = (
            f"{biomass(moved)} is over {percent(CHANGE)} from its later range until then, so "
            "leave that time out of an average that should describe the later sea."
        )
        title = "A transient" if subject.starts_steady else "Spin-up"
        found.append((f"{title} until {subject.at(end)}", text + advice))
    if drifting:
        text = (
            f"{biomass(drifting)} still moves one way, by over {percent(CHANGE)}, through the "
            "second half of the run. Unless that change is what you study, raise run.duration."
        )
        found.append(("Not settled by the end", text + advice * (end is None)))
    return found
