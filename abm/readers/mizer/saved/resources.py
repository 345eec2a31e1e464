"""A resource of a saved model, as lines of a scenario."""

from collections.abc import Iterator

from abm.readers.commented import Line
from abm.readers.mizer.saved import shapes
from abm.readers.mizer.saved.model import Model, Resource
from abm.readers.mizer.saved.unsupported import SEMICHEMOSTAT


def resource_lines(model: Model, resource: Resource) -> list[Line]:
    """Its range, capacity, regrowth and start. There are no lines if there is never any of it."""
    return list(_lines(model, resource))


def _lines(model: Model, resource: Resource) -> Iterator[Line]:
    regrows = resource.dynamics == SEMICHEMOSTAT
    capacity = resource.capacity if regrows else resource.start
    if (sizes := shapes.support(capacity, resource.start)) is None:
        return
    w, capacity, rate, start = (
        array[sizes] for array in (model.w_full, capacity, resource.rate, resource.start)
    )
    spectrum = shapes.spectrum(w, capacity, model.step)
    span = float(spectrum.at[0]), float(spectrum.at[-1])
    yield Line("weights", list(span), "the first and the last size at which mizer has any")
    if law := shapes.power_law(w, capacity):
        yield Line("coefficient", law[0], "kappa" if regrows else "of the stored, constant density")
        yield Line("exponent", 0 - law[1], "lambda")
    else:
        yield Line("spectrum", spectrum, f"the stored {'capacity' if regrows else 'density'}")
    if not regrows:
        return
    if law := shapes.power_law(w, rate):
        yield Line("regrowth", {"rate": law[0], "exponent": law[1]}, "r_pp, n - 1")
    else:
        yield Line("regrowth", {"rate": shapes.curve(w, rate, span)}, "the stored rate")
    if not shapes.agree(capacity, start):
        yield Line("initial", shapes.spectrum(w, start, model.step), "the stored start")
