"""Forcing, temperature and effort from files of years or dates, however those are written."""

import datetime
import json
import math
import re
import warnings

import pandas as pd
import pytest

import abm
from abm import InputError, Scenario, load_scenario
from abm.readers.rewriting import write_changed
from tests.support.fuzzing import damaged, fuzzed, outcome
from tests.support.saving import SCRAPS, save_somehow

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SEA = {
    "volume": 1,
    "weights": [1, 100],
    "run": {"duration": 3},
    "death": {"rate": 1},
    "initial": {"weight": 2, "count": 1000},
}
WARM = {"reference": 10, "death": {"q10": 2}}
EFFORT = {"effort": {"years": [2001, 2002], "values": [1, 2]}, "selectivity": {"weight": 1}}
# November 2002 to February 2003.
MONTHS, VALUES = (
    [datetime.date(2002 + m // 12, m % 12 + 1, 1) for m in range(10, 14)],
    [1, 0.5, 2, 3],
)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="s.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def forcing(file, sea=None, **keys):
    entry = {"setting": "death.rate", "file": file, **keys}
    return Scenario(**SEA, **sea or {}, forcing=entry).forcing[0]


def table(header, form, separator=","):
    rows = (f"{date:{form}}{separator}{value}" for date, value in zip(MONTHS, VALUES, strict=True))
    return "\n".join([header, *rows])


MONTHLY = [
    *(
        table("Date,sst", form)
        for form in (
            *("%Y-%m-%d", "%Y/%m/%d", "%Y-%m", "%YM%m", "%Y%m", "%Y%m%d", "%m/%Y", "%Y年%m月"),
            *("%b %Y", "%B-%Y", "%d-%b-%Y", "%d%b%Y", '"%A, %B %d, %Y"', "%Y-%m-%dT00:00:00Z"),
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%Y 12:00:00 AM"),
        )
    ),
    table("year,month,T", "%Y,%m"),
    table("Month,Day,Year,sst", "%b,%d,%Y"),
    table("year,month,sst", "%Y.0,%m.0"),
    "Table 2\t\n" + table("Sampled\tsst", "%d %b %Y", "\t"),
    table("year,doy,sst", "%Y,%j"),
    table("year,date,sst", "%Y,%Y-%m-%d"),
    table("month,sst", "%Y-%m"),
    table("Datum;Wert", "%Y-%m-%d", ";").replace(".", ","),
]


@pytest.mark.parametrize("text", MONTHLY, ids=range(len(MONTHLY)))
def test_months_are_twelfths_however_they_are_written(saved, text):
    found = forcing(saved(text), first_year=2002)
    assert (found.times, found.factors) == ((10 / 12, 11 / 12, 1, 13 / 12), (1, 0.5, 2, 3))
    assert (found.source, found.first_year) == ("s.csv", 2002)


def test_pandas_dates_and_periods_are_read():
    series = pd.Series(VALUES, pd.to_datetime(MONTHS))
    frame = pd.DataFrame({"when": MONTHS, "sst": VALUES})
    for source in (series, series.to_period("M"), series.tz_localize("CET"), frame):
        assert forcing(source).times == (0, 1 / 12, 2 / 12, 0.25)


@pytest.mark.parametrize(
    ("text", "keys", "times"),
    [
        ("year,x\n1992,2\n1990,1", {}, [0, 2]),
        ("Jahr;x\n1990,25;1\n1990,5;2", {"first_year": 1990}, [0.25, 0.5]),
        ("year,x\n1,1\n2,2", {}, [0, 1]),
        ("time,x\n1,1\n2.5,2", {}, [1, 2.5]),
        ("year,quarter,x\n1990,2,1\n1991,1,2", {"first_year": 1989}, [1.25, 2]),
        ("period,x\n1990Q2,1\n1991-Q1,2", {"first_year": 1991}, [-0.75, 0]),
        ("month,x\n4,1\n7,2", {"period": 1}, [0.25, 0.5]),
        (",x\nApr,1\nJuly,2", {"period": 1}, [0.25, 0.5]),
        ("date,x\n01/04/2001,1\n01/07/2001,2", {"day_first": True}, [0, 0.25]),
        ("date,x\n01/04/2001,1\n01/07/2001,2", {"day_first": False}, [0, 3 / 31 / 12]),
        ("date,x\n01/04/2001,1\n16/04/2001,2", {}, [0, 1 / 24]),
        ("date,x\n04/01/2001,1\n04/16/2001,2", {}, [0, 1 / 24]),
        ("date,x\n2004-02-01,1\n2004-02-15 12:00,2", {}, [0, 1 / 24]),
        ("year,a,Sea bed\n1990,5,1\n1991,5,2", {"column": "sea_bed"}, [0, 1]),
        ("year,0,50\n1990,5,1\n1991,5,2", {"column": 50}, [0, 1]),
        ("day,x\n500,1\n1600,2", {"sea": {"units": {"time": "days"}}}, [500, 1600]),
        ("year,x\n2000,1\n2002,2", {"sea": {"fishing": EFFORT}}, [-1, 1]),
        ("year,x\n2000,1\n2002,2", {"sea": {"fishing": EFFORT | {"first_year": 2002}}}, [-2, 0]),
    ],
)
def test_times_count_from_the_start_of_the_run(saved, text, keys, times):
    found = forcing(saved(text), **keys)
    assert (found.times, found.factors) == (pytest.approx(times), (1, 2))


def test_months_across_are_unfolded(saved):
    header = ",".join(f"{datetime.date(2000, month, 1):%b}" for month in range(1, 13))
    rows = [",".join(map(str, [1990 + y, *range(12 * y, 12 * y + 12), 5.5])) for y in (0, 1)]
    with pytest.warns(UserWarning, match="not used: Annual"):
        found = forcing(saved("\n".join([f"Year,{header},Annual", *rows])))
    assert (found.times, found.factors) == (tuple(k / 12 for k in range(24)), tuple(range(24)))


def test_time_0_is_the_first_row_even_if_that_has_no_value(saved):
    with pytest.warns(UserWarning, match="has no value"):
        assert forcing(saved("year,x\n2000,NA\n2001,2")).times == (1,)


def test_values_alone_are_spread_over_a_period(saved):
    found = forcing(saved("factor\n1\n2"), period=1)
    assert (found.times, found.factors) == (None, (1, 2))


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("date,x\n36526,1\n36892,2", "Excel's dates, so the first is 2000-01-01"),
        ("time,x\nUTC,1/yr\n2000-01-01,1\n2001-01-01,2", "row 2: is skipped as a row of units"),
        ("year,x\n2000,1\n2000.5,NA\n2001,2\n2002,", "row 3, column x: has no value, like 1 more"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(saved, text, notice):
    with pytest.warns(UserWarning, match=notice):
        found = forcing(saved(text))
    assert (found.first_year, found.times, found.factors) == (2000, (0, 1), (1, 2))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            "date,x\n01/04/2001,1\n01/07/2001,2",
            {},
            "row 2, column date: 01/04/2001 could be in Apr",
        ),
        ("date,x\n" + "".join(f"1/7/200{k},1\n" for k in range(5)), {}, "set day_first"),
        ("date,x\n" + "".join(f"1/{k}/2000,1\n" for k in range(1, 13)), {}, "set day_first"),
        ("date,x\n13/04/2001,1\n04/14/2001,2", {}, "row 3, column date: '04/14/2001' is not in"),
        ("date,x\n2001-02-29,1", {}, "'2001-02-29' is not in the calendar"),
        ("year,doy,x\n2001,366,1", {}, "'366' is not in the calendar"),
        ("date,x\nJan-01,1\nFeb-01,2", {}, "'Jan-01' is not a date with its year in full"),
        ("year,x\n2001-02,1\n2002-03,2", {}, "could be a month, or two years"),
        ("time,x\n2001.01,1\n2001.02,2\n2001.03,2", {}, "a decimal year, or a year and a month"),
        ("year,month,x\n2001,13,1", {}, "'13' is not a month"),
        ("year,day,x\n2001,13,1", {}, "needs a column month"),
        ("year,x\n2001,1\n2001,2", {}, "row 3, column year: 2001 is repeated from row 2"),
        ("2001-01-01,1\n2002-01-01,2", {}, "needs a header"),
        ("week,x\n0,1\n1,2", {}, "is not clearly years"),
        ("month,x\n1,1\n2,2", {}, "Set period = 1"),
        ("x\n1\n2", {}, "needs a column of years or dates"),
        ("x\n1\n2", {"period": 1, "first_year": 1990}, "first_year has no effect"),
        ("year,a,b\n2001,1,2", {}, "has numbers in a, b. Choose with forcing.column"),
        ("year,north,south\n2001,1,2", {"column": "nort"}, "Did you mean north?"),
        ("year,x\n2001,-999", {}, "row 2, column x: must be finite and not negative"),
        ("year,x\n2001,1", {"first_year": 2010}, "ends in 2001, before time 0"),
        ("year,x\n2001,1", {"factors": [1]}, "has both file and factors"),
        ("year,x\n2001,1", {"sea": {"units": {"time": "day"}}}, "but units.time is day"),
    ],
)
def test_a_series_that_is_unclear_is_refused_with_its_cause(saved, text, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        forcing(saved(text), **keys)


@pytest.mark.parametrize(
    "text", ["year,sst\n2001,283.2", "year,sst\n2001,-99.9", "year,Water (°F)\n2001,50"]
)
def test_a_temperature_must_be_in_celsius(saved, text):
    with pytest.raises(InputError, match="°C"):
        Scenario(**SEA, temperature=WARM | {"file": saved(text)})


def test_files_share_one_calendar(saved):
    early, late = (
        saved("year,x\n1990,1\n1995,2", "early.csv"),
        saved("year,x\n1993,4\n1994,5", "late.csv"),
    )
    with pytest.raises(InputError, match="needed, since time 0 would be 1990 in forcing, 1993 in"):
        forcing(early, {"temperature": WARM | {"file": late}})
    assert forcing(early, {"temperature": WARM | {"file": late, "first_year": 1994}}).times == (
        -4,
        1,
    )
    warm = Scenario(**SEA, temperature=WARM | {"file": late})
    added = warm.replace(forcing={"setting": "death.rate", "file": early})
    assert added.forcing[0].times == (-3, 2)
    with pytest.warns(UserWarning, match="late.csv begins in 1993, after time 0, which is 1990"):
        forcing(early, {"temperature": WARM | {"file": late}}, first_year=1990)
    with pytest.warns(UserWarning, match="it is 2001 in fishing, 1993 in temperature"):
        warm.replace(fishing=EFFORT)


def test_a_scenario_file_reads_from_its_own_folder_after_its_changes(saved, tmp_path):
    saved("year,top,bed\n1990,10,4\n1991,20,5")
    text = """volume = 1\nweights = [1, 9]\nrun.duration = 1\ndeath.rate = 1
        temperature = { file = "s.csv", column = "top", reference = 10, death.q10 = 2 }"""
    file, changes = (
        saved(text, "sea.toml"),
        {"temperature.column": "bed", "temperature.first_year": 1991},
    )
    assert load_scenario(file).temperature.values == (10, 20)
    sea = load_scenario(file, changes)
    assert (sea.temperature.times, sea.temperature.values) == ((-1, 0), (4, 5))
    moved = write_changed(file, [(changes, sea, "set")], tmp_path / "new" / "sea.toml", False)
    assert load_scenario(moved) == sea
    (tmp_path / "s.csv").unlink()
    assert Scenario(**json.loads(json.dumps(sea.to_dict()))) == sea
    with pytest.raises(InputError, match=r"give temperature\.file too"):
        sea.replace({"temperature.column": "top"})


def test_survivors_follow_the_temperature_in_a_file(saved, tmp_path):
    file = saved("date;sst\n2000-07-01;10,0\n2001-01-01;20,0\n2002-07-01;0,0")
    sea = Scenario(**SEA, temperature=WARM | {"file": file})
    sea = sea.replace({"initial.count": 100_000, "run.seed": 1, "run.realisations": 1})
    totals = abm.run(sea, tmp_path / "out", workers=1).totals
    expected = 100_000 * math.exp(-(0.5 * 1 + 1.5 * 2 + 1 * 0.5))
    assert totals["count"].iloc[-1] == pytest.approx(expected, abs=4 * math.sqrt(expected))


def test_effort_takes_the_same_dates(saved):
    sea = Scenario(**SEA, fishing=EFFORT | {"effort": saved(table("year,month,effort", "%Y,%m"))})
    assert sea.fishing.effort.years == pytest.approx([2002 + m / 12 for m in range(10, 14)])
    assert sea.fishing.effort.values == (1, 0.5, 2, 3)


def test_a_restart_says_that_a_series_starts_again(saved):
    start = {"initial": {"organisms": pd.DataFrame({"time": [5], "weight": [2]})}}
    series = {"setting": "death.rate", "file": saved("year,x\n1990,1\n1996,2")}
    with pytest.warns(UserWarning, match="the series of forcing starts again"):
        Scenario(**SEA | start, forcing=series)
    Scenario(**SEA | start, forcing=series | {"first_year": 1995})
    Scenario(**SEA | start, forcing={"setting": "death.rate", "factors": [1, 2], "period": 1})


FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", None]


@fuzzed(80)
def test_any_dates_are_read_rightly_or_called_doubtful(random, tmp_path):
    days = random.sample(range(random.choice([12, 400, 40_000])), random.randint(1, 5))
    found = [datetime.date(1950, 1, 1) + datetime.timedelta(day) for day in days]
    form = random.choice(FORMS)
    rows = [[f"{date:{form}}" if form else date, k + 0.5] for k, date in enumerate(found)]
    file = save_somehow(random, [[random.choice(["Date", "Sampled"]), "x"], *rows], tmp_path / "t")
    series = outcome(lambda: forcing(file, first_year=1950))
    if isinstance(series, InputError):
        assert "day_first" in str(series) and max(date.day for date in found) <= 12
        return
    assert series.factors == tuple(days.index(day) + 0.5 for day in sorted(days))
    assert series.times == pytest.approx([day / 365.2425 for day in sorted(days)], abs=0.01)


@fuzzed(100)
def test_any_damage_to_a_series(random, tmp_path):
    warnings.simplefilter("ignore", UserWarning)
    scraps = [*SCRAPS, *"0123456789/:", "month", "doy", "Jan", "Q", "1e308", "-1e308"]
    text = random.choice([*MONTHLY, "time,x\n0,1\n2,3", "date,x\n36526,1", "month,x\n1,1\n2,3"])
    (tmp_path / "t").write_bytes(damaged(random, text, scraps).encode())
    keys = random.sample(["column", "first_year", "period", "day_first"], random.randint(0, 1))
    options = {
        key: random.choice([1, 2002, True, "sst", [], math.nan, 1e308, 10**400]) for key in keys
    }
    outcome(lambda: forcing(tmp_path / "t", **options))
    outcome(lambda: Scenario(**SEA, fishing=EFFORT | {"effort": tmp_path / "t"}))
