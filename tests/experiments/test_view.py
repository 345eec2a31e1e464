import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest

from abm import load_scenario
from abm.errors import InputError
from analysis import solve
from experiments.view import serve
from experiments.view.panels import draw, solved
from experiments.view.watching import WatchedModel, adjustable, watchable
from tests.support.ensembles import changing_sea, pond

NAME = "<b>cod</b> $x^$ {{1+1}}"


@contextlib.contextmanager
def watching(*arguments):
    """A headless browser on `jumpgrowth view`, which must need no network and end on Ctrl-C."""
    pytest.importorskip("solara", reason="the view extra is not installed")
    api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("no chromium is on PATH")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    address, refused = f"http://127.0.0.1:{port}", []
    command = [sys.executable, "-m", "experiments", "view", "--no-browser", f"--port={port}"]
    # An asset that is not installed is then an error, and never a download.
    offline = os.environ | {"SOLARA_ASSETS_CDN": "offline:"}
    server = subprocess.Popen(
        [*command, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=offline,
    )

    def only_local(route):
        if route.request.url.startswith(f"{address}/"):
            route.continue_()
        else:
            refused.append(route.request.url)
            route.abort()

    try:
        said = ""
        while address not in said:
            line = server.stdout.readline()
            assert line, said
            said += line
        with api.sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=chromium, args=["--disable-background-networking"]
            )
            page = browser.new_page(viewport={"width": 1500, "height": 950})
            page.set_default_timeout(120_000)
            page.route("**/*", only_local)
            page.goto(address)
            page.locator("img.plots").wait_for()
            yield page
            server.send_signal(signal.SIGINT)
            said += server.communicate(timeout=30)[0]
        assert "Traceback" not in said and "Warning" not in said, said
        assert server.returncode == 130
        assert not refused
    finally:
        server.kill()
        print(server.communicate()[0] if not server.stdout.closed else "")


def press(page, label):
    page.get_by_role("button", name=label).click()


def slide_to_end(page, key, end):
    page.locator(".v-input__slider", has_text=key).get_by_role("slider").press(end)


def test_the_page_plays_pauses_steps_and_obeys_its_sliders():
    with watching("datta-fig3", "--set", f"description={NAME}") as page:

        def time():
            return float(re.match(r"Time (\S+)", page.locator(".status").inner_text())[1])

        page.get_by_text("Time 0 of 0.5: 4,000 organisms").wait_for()
        assert page.get_by_text(NAME).count() == 1
        press(page, "Step")
        page.get_by_text("Time 0.01 of").wait_for()
        press(page, "▶")
        page.get_by_text(re.compile(r"Time 0\.(0[3-9]|[1-4]\d?) of")).wait_for()
        press(page, "❚❚")
        page.get_by_role("button", name="▶").wait_for()
        page.wait_for_timeout(2000)  # a step under way still finishes
        paused = time()
        page.wait_for_timeout(2000)
        assert 0.03 <= paused == time() < 0.5

        slide_to_end(page, "volume", "End")
        press(page, "Reset")
        page.get_by_text("Time 0 of 0.5: 12,000 organisms").wait_for()
        page.get_by_text("Solving").wait_for(state="hidden")
        assert page.get_by_text("The solver has no answer").count() == 0

        slide_to_end(page, "volume", "Home")
        press(page, "Reset")
        page.get_by_text(re.compile("The sliders were not applied.*volume")).wait_for()


def test_sliders_are_for_the_numbers_that_a_scenario_has():
    box = {"predation.kernel": {"shape": "box", "max_ratio": 10}, "death": None}
    assert adjustable(load_scenario("datta-fig3", box)) == {
        "volume": {"volume": 70215.13},
        "predation.search_rate": {"predation.search_rate": 50},
        "predation.efficiency": {"predation.efficiency": 0.2},
    }


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_slider_scales_each_species_own_value():
    curve = {"at": [1e-4, 1e4], "values": [2, 1]}
    rates = {"species.0.death_rate": curve, "species.1.death_rate": 0, "species.2.death_rate": 3}
    base = watchable(load_scenario("example-sea", rates | {"run.agents": 1000}))
    assert WatchedModel(base, **dict.fromkeys(adjustable(base), 100)).settings == base
    shares = {"death.rate": 200, "predation.kernel.ratio": 50}
    species = WatchedModel(base, **shares).settings.species
    assert [one.kernel.ratio for one in species] == [2500, 150, 40]
    assert species[0].death_rate.values == (4, 2)
    assert [one.death_rate for one in species[1:]] == [0, 6]


def test_a_slider_can_raise_a_setting_from_zero():
    base = watchable(load_scenario("datta-fig3", {"death.rate": 0}))
    assert WatchedModel(base, **{"death.rate": 0, "volume": 100}).changes == {}
    assert WatchedModel(base, **{"death.rate": 50}).settings.death.rate == 0.5


def test_a_scenario_without_a_cohort_gets_one_that_the_solver_traces():
    model = WatchedModel(watchable(load_scenario("datta-fig2", {"run.duration": 0.1})))
    model.run_model()
    members = model.table("cohorts").groupby("time")["weight"]
    sizes = model.snapshot.sizes
    assert list(sizes["organisms"]) == list(members.size())
    assert list(sizes["weight"]) == pytest.approx(list(members.mean()))
    assert list(sizes["weight_sd"]) == pytest.approx(list(members.std(ddof=0)))
    solution = solve(model.settings)
    expected = solution.cohorts["count"].iloc[0]
    assert abs(sizes["organisms"][0] - expected) < 4 * expected**0.5
    for ax in draw(model.snapshot, solution, model.cohort_names[0]).axes:
        assert "jump-growth" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_solver_meets_the_weather_of_the_run_that_is_watched():
    noise = {"setting": "death.rate", "noise": {"sd": 0.5, "correlation_time": 0.2}}
    model = WatchedModel(watchable(pond({"forcing": noise, "run.seed": None})))
    model.run_model()
    assert model.snapshot.forcing["factor"].nunique() > 5
    assert solved(model.settings).forcing.equals(model.snapshot.forcing)


def test_traits_and_forcing_are_drawn_without_a_solver():
    model = WatchedModel(watchable(changing_sea()))
    model.run_model()
    assert "cannot follow" in solved(model.settings)
    *_, warmth, trait = draw(model.snapshot, None, "shy", "temperature", "boldness").axes
    assert warmth.lines[0].get_xydata().tolist() == [[0, 10], [0.6, 12], [1, 12]]
    mean = np.exp(np.log(model.organisms().boldness).mean())
    assert list(trait.lines[0].get_xydata()[-1]) == pytest.approx([1, mean])


def test_arguments_for_a_subclass_are_said_to_have_no_effect():
    with pytest.warns(UserWarning, match=r"\[model\] has no effect here"):
        assert not watchable(pond({"model.quota": 1})).model


def test_a_cohorts_name_stays_text():
    model = WatchedModel(watchable(load_scenario("datta-fig3", {"cohort.0.name": NAME})))
    figure = draw(model.snapshot, None, NAME)
    figure.draw_without_rendering()  # as mathematics, the name would not parse
    assert figure.axes[2].get_title("left") == f"Growth of {NAME}"


def test_a_port_in_use_is_named():
    pytest.importorskip("solara", reason="the view extra is not installed")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"Port {port} is in use.*--port"):
            serve("datta-fig3", port=port, open_browser=False)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    def absent(package):
        raise metadata.PackageNotFoundError(package)

    monkeypatch.setattr(metadata, "version", absent)
    with pytest.raises(InputError, match=r'"\.\[view\]" in a clone'):
        serve("datta-fig3", open_browser=False)
