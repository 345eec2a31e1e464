"""Names the parts of a model that are R code, or that a scenario has no way to say."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from abm.readers.mizer.saved.model import Model
from abm.readers.mizer.saved.thermizer import Climate

SEMICHEMOSTAT, CONSTANT = "resource_semichemostat", "resource_constant"
BEVERTON_HOLT, UNLIMITED, FIXED = "BevertonHoltRDD", "noRDD", "constantRDD"
# Before version 2, recruitment is a function in the slot srr, which is known by its name or text.
_FORMER_RECRUITMENT = {
    "srrBevertonHolt": BEVERTON_HOLT,
    "/ rdi + 1 / rdi r_max": BEVERTON_HOLT,
    "/ * r_max rdi + r_max rdi": BEVERTON_HOLT,
    "srrNone": UNLIMITED,
    "rdi": UNLIMITED,
    "srrConstant": FIXED,
    "constant_recruitment": FIXED,
}
_PUNCTUATION = {"{", "(", "return", "$", "species_params"}
_MULTIPLE_RESOURCES = {"mizerMREncounter", "mizerMRResourceMort", "mizerMR_dynamics"}
_CHANGING = re.compile(r"temp|therm|forc|season|clim|\bt_ref\b", re.I)
_CLASSES = {"MizerParams", "mizerMR", "MRMizerParams"}
_SLOTS = {
    *("class", "metadata", "mizer_version", "extensions", "time_created", "time_modified"),
    *("linecolour", "linetype", "sc", "A", "n", "p", "q", "lambda", "kappa", "f0", "comment"),
    *("w", "dw", "w_full", "dw_full", "w_min_idx", "second_order_w", "interaction"),
    *("species_params", "given_species_params", "gear_params", "resource_params"),
    *("maturity", "psi", "intake_max", "search_vol", "metab", "std_metab", "activity", "mu_b"),
    *("pred_kernel", "ft_pred_kernel_e", "ft_pred_kernel_p", "ft_pred_kernel_d", "ft_mask"),
    *("ext_encounter", "ext_diffusion", "use_predation_diffusion", "rates_funcs", "srr"),
    *("rr_pp", "cc_pp", "resource_dynamics", "plankton_dynamics", "selectivity", "catchability"),
    *("other_dynamics", "other_params", "other_encounter", "other_mort"),
    *("initial_n", "initial_n_pp", "initial_n_other", "initial_effort", ".S3Class"),
}


class Omission(NamedTuple):
    """A part of the model, and what a scenario without it does."""

    part: str
    instead: str


def recruitment(model: Model) -> str:
    """The name of the function that turns eggs into recruits."""
    former = model.params["srr"]
    if former.is_function:
        text = " ".join(term for term in former.body() if term not in _PUNCTUATION)
        return _FORMER_RECRUITMENT.get(text.replace("R_max", "r_max"), "srr")
    name = [*model.params["rates_funcs"]["RDD"].words(), *former.words(), BEVERTON_HOLT][0]
    return _FORMER_RECRUITMENT.get(name, name)


def has_fixed_recruitment(model: Model) -> bool:
    """Whether `[recruitment]`, which has one rate, stands for the model's reproduction."""
    return recruitment(model) == FIXED and len(model.names) == 1


def omissions(model: Model, climate: Climate) -> list[Omission]:
    """Everything that bears on mizer's projection and cannot be carried over."""
    return [*_code(model, climate), *_arrays(model)]


def substitute(left_out: list[Omission]) -> str:
    """A sentence on what may stand for parts that, by their names, change with time."""
    if not any(_CHANGING.search(one.part) for one in left_out):
        return ""
    return (
        "A temperature, a season or a forced plankton can be put back in the scenario, with "
        "[temperature] and [[forcing]]."
    )


def _code(model: Model, climate: Climate) -> Iterator[Omission]:
    params = model.params
    followed = climate.functions | (_MULTIPLE_RESOURCES if model.resources else set())
    for name in params.attribute("class").words()[:1]:
        if name not in _CLASSES:
            yield Omission(f"the methods of the class {name}", "mizer's own are followed")
    for rate, function in params["rates_funcs"].parts().items():
        name = "".join(function.words())
        if rate != "RDD" and name != f"mizer{rate}" and name not in followed:
            yield Omission(f"the rate function {name} ({rate})", f"mizer{rate} is followed")
    name = recruitment(model)
    if name not in (BEVERTON_HOLT, UNLIMITED) and not has_fixed_recruitment(model):
        yield Omission(f"the recruitment function {name}", "it is Beverton-Holt, with R_max")
    for slot, kind in (
        ("other_dynamics", "component"),
        ("other_encounter", "food"),
        ("other_mort", "mortality"),
    ):
        for component, function in params[slot].parts().items():
            if (name := "".join(function.words())) not in followed:
                yield Omission(f"the {kind} {component} ({name})", "it is left out")
    if params["plankton_dynamics"].is_function:
        yield Omission("the function in plankton_dynamics", f"{SEMICHEMOSTAT} is followed")
    for resource in (climate.plankton, *model.resources):
        if resource.dynamics not in (SEMICHEMOSTAT, CONSTANT):
            whose = f" of {resource.name}" if resource.name else ""
            part = f"the resource dynamics {resource.dynamics}{whose}"
            yield Omission(part, "the resource stays at its stored density")


def _arrays(model: Model) -> Iterator[Omission]:
    if irregular := model.kernels[2]:
        part = (
            f"a pred_kernel that is not a function of the weights' ratio ({', '.join(irregular)})"
        )
        yield Omission(part, "every size has the kernel of a fish at w_mat")
    if model.by_size("ext_diffusion").any():
        yield Omission("external diffusion (ext_diffusion)", "it is left out")
    scheme = model.params["second_order_w"]
    flags = dict(zip(scheme.attribute("names").words(), scheme.numbers(), strict=False))
    if scheme["bin_average"].numbers().any() or flags.get("bin_average"):
        part = "arrays of means over bins (second_order_w's bin_average; set it to FALSE in R)"
        yield Omission(part, "each mean is taken for the value at its bin's lower edge")
    foreign = [
        slot
        for slot, value in model.params.parts().items()
        if slot not in _SLOTS
        and (value.numbers().any() if value.is_numeric else value or value.is_function)
    ]
    if foreign:
        yield Omission(f"slots that are not mizer's ({', '.join(foreign)})", "they are left out")
