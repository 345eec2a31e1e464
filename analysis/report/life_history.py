"""The sections of the report on how individuals feed, grow and die."""

import warnings

from abm.errors import InputError
from abm.store.info import ENSEMBLES
from analysis import plots
from analysis.cohorts import age_at_maturity, lifetime_offspring, mass_ratios, size_at_age, survival
from analysis.plots.style import title
from analysis.report.page import Page, new_figure, share_legend
from analysis.report.subject import Subject
from analysis.statistics.rates import rates
from analysis.statistics.sources import has_table

MOST_COHORTS = 8  # that are drawn


def feeding_and_growth(page: Page, subject: Subject, level: int) -> None:
    scenario, time = subject.results.scenario, subject.times[-1]
    everyone = scenario.all_species()
    sated = any(scenario.setting(one, "max_intake") for one in everyone)
    if not scenario.predation or not (sated or scenario.maturation):
        return
    subject.check_rules()
    found = rates(subject.results, time=time)
    page.heading("Feeding and growth", level)
    figure, axes = new_figure(1 + sated, height=4)
    if sated:
        plots.feeding_level(found, units=subject.units, ax=axes[0])
    plots.growth_curves(found, scenario, ax=axes[-1])
    share_legend(figure)
    page.figure(
        figure,
        f"Feeding and growth at {subject.at(time)}, as means over the realisations. "
        "A growth curve follows the mean growth rate with that sea held fixed"
        + ", and its dot marks maturity." * bool(scenario.maturation)
        + "." * (not scenario.maturation),
    )


def cohorts(page: Page, subject: Subject, level: int) -> None:
    results, units = subject.results, subject.units
    declared = {one.name: one for one in results.scenario.cohort}
    if results.source not in ENSEMBLES or not (declared or has_table(results, "cohorts")):
        return
    warnings.filterwarnings("ignore", "The cohort .* had no members")  # it is said in its place
    by_time, by_age, curves = size_at_age(results, by="time"), None, survival(results)
    page.heading("Cohorts", level)
    names = list(dict.fromkeys([*declared, *by_time["cohort"]]))  # a Mesa model may tag its own
    measured = any(one.length_coefficient for one in results.scenario.all_species())
    for name in names[:MOST_COHORTS]:
        cohort = declared.get(name)
        if not (by_time["cohort"] == name).any():
            page.paragraph(f"The cohort {name} had no members at any record.")
            continue
        traced = [] if not cohort or cohort.traits else subject.solutions
        figure, (left, right) = new_figure(2)
        plots.cohort_growth(by_time, traced, cohort=name, units=units, ax=left)
        plots.cohort_count(by_time, traced, cohort=name, units=units, ax=right)
        title(left, name)
        share_legend(figure)
        page.figure(
            figure,
            f"The weight and the number of the living members of {name}. "
            + "Dots are this run and lines the solver; thin lines are one standard deviation away."
            * bool(traced),
        )
        if ((cohort and cohort.born) or measured) and (curves["cohort"] == name).any():
            by_age = size_at_age(results) if by_age is None else by_age
            value = "length" if measured else "weight"
            figure, (left, right) = new_figure(2)
            plots.cohort_growth(by_age, cohort=name, value=value, units=units, ax=left)
            plots.survival_curve(curves, cohort=name, units=units, ax=right)
            if curves.loc[curves["cohort"] == name, "species"].nunique() > 1:
                share_legend(figure)
            page.figure(figure, f"The {value} at age and the survival of {name}.")
    if len(names) > MOST_COHORTS:
        page.paragraph(f"Only the first {MOST_COHORTS} cohorts are drawn.")

    for statistic, caption in (
        (age_at_maturity, "Age at first maturity. The immature had yet to reach it at the end."),
        (lifetime_offspring, "Offspring per organism. Unfinished lives count as they stood."),
        (mass_ratios, "Predator-prey mass ratios of the cohort's meals, as geometric means."),
    ):
        breeds = results.scenario.spawning or results.scenario.reproduction
        if statistic is lifetime_offspring and not breeds:
            continue
        try:
            table = statistic(results)
        except InputError:  # the run did not log it
            continue
        if len(table):
            page.table(subject.readable(table), caption)
