"""How rates depend on the temperature, which is in °C."""

import math

from abm.scenario.forcing import Response

BOLTZMANN = 8.617333262e-5  # eV/K
KELVIN = 273.15
# therMizer (Woodworth-Jefcoats et al. 2019) has its own roundings of these.
_THERMIZER_KELVIN, _THERMIZER_SLOPE = 273.0, 0.63 / 8.62e-5


def response_at(response: Response, temperature: float, reference: float) -> float:
    """A rate over its value at the reference temperature."""
    if response.q10 is not None:
        return float(response.q10 ** ((temperature - reference) / 10))
    colder = 1 / (reference + KELVIN) - 1 / (temperature + KELVIN)
    return math.exp((response.activation_energy or 0.0) / BOLTZMANN * colder)


def performance(temperature: float, low: float, high: float) -> float:
    """therMizer's curve for encounters: T (T − low) √(high − T) in kelvin, over its peak."""

    def curve(celsius: float) -> float:
        return (celsius + _THERMIZER_KELVIN) * (celsius - low) * math.sqrt(high - celsius)

    a, b = low + _THERMIZER_KELVIN, high + _THERMIZER_KELVIN
    best = (3 * a + 4 * b + math.sqrt((3 * a + 4 * b) ** 2 - 40 * a * b)) / 10 - _THERMIZER_KELVIN
    return curve(temperature) / curve(best) if low < temperature < high else 0.0


def metabolism(temperature: float, low: float, high: float) -> float:
    """therMizer's curve for respiration: Arrhenius's, from 0 at `low` to 1 at `high`."""
    least, now, most = (
        math.exp(-_THERMIZER_SLOPE / (t + _THERMIZER_KELVIN)) for t in (low, temperature, high)
    )
    return (now - least) / (most - least) if low <= temperature <= high else 0.0
