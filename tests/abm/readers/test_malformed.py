"""Whatever is read, the outcome is a scenario that can be stored, or an InputError."""

import datetime
import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm.errors import InputError
from abm.readers import load_scenario, presets, scenario_from_species
from abm.readers.files import parse_change
from abm.readers.mizer.species import NUMBERS
from abm.settings.section import Section
from tests.support.fuzzing import outcome

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
quick = settings(max_examples=40, derandomize=True, database=None, deadline=None)

EXTREMES = [
    0,
    -1,
    1,
    0.5,
    3,
    5e-324,
    1e-150,
    1e-12,
    1e12,
    1e150,
    1e308,
    10**400,
    math.inf,
    math.nan,
]
WORDS = ["", "box", "table", "Greyjaw", "consumer", "\0", "~nobody/x", datetime.date(2020, 1, 1)]
KEYS = sorted({key for kind in Section.__subclasses__() for key in kind.model_fields} | {"file"})
numbers = st.sampled_from(EXTREMES) | st.floats()
values = st.recursive(
    numbers | st.sampled_from([None, True, *WORDS]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["log", *KEYS]), inner, max_size=3)
    ),
    max_leaves=5,
)
SCRAPS = [*'\n\r\t,;"#=[]{}. -e0\0é\ufeff', "NA", "1e999", "1,234", "sep=", "9" * 5000, "[" * 2000]


def is_stored_or_refused(read):
    if not isinstance(scenario := outcome(read), InputError):
        assert outcome(scenario.points)


def dotted(settings, prefix=""):
    for key, value in settings.items() if isinstance(settings, dict) else enumerate(settings):
        yield f"{prefix}{key}"
        if isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict)):
            yield from dotted(value, f"{prefix}{key}.")


@settings(quick, max_examples=200)
@given(st.sampled_from(presets()), st.data())
def test_any_value_for_any_setting(name, data):
    present = st.sampled_from(list(dotted(load_scenario(name).to_dict())))
    beside = st.tuples(present | st.sampled_from(KEYS), st.sampled_from(KEYS)).map(".".join)
    keys = present | beside | present.map("sweep.{}".format)
    changes = data.draw(st.dictionaries(keys, numbers | values, min_size=1, max_size=2))
    is_stored_or_refused(lambda: load_scenario(name, changes))


@quick
@given(st.lists(st.sampled_from([*SCRAPS, "volume", "run", "none"])).map("".join))
def test_any_text_as_a_change_or_a_name(text):
    is_stored_or_refused(lambda: load_scenario("ocean", dict([parse_change(text)])))
    is_stored_or_refused(lambda: load_scenario(text))


@settings(quick, max_examples=100)
@given(st.dictionaries(st.sampled_from(list(NUMBERS)), numbers | values, max_size=4))
def test_any_values_in_a_species_table(columns):
    frame = pd.DataFrame([{"species": "A", "w_inf": 100, "k_vb": 0.5} | columns], dtype=object)
    is_stored_or_refused(lambda: scenario_from_species(frame))
