"""A made-up `MizerParams` on a grid of any size, and mizer's scheme on such an object's arrays."""

import numpy as np

from tests.support.r_files import S4, frame, labelled, named

NAMES = ["Smelt", "Pike perch"]
RATES = ("Rates", "Encounter", "FeedingLevel", "PredRate", "Mort", "ResourceMort", "RDI")
TABLE = {
    "w_min": [0.01, 0.1],
    "w_mat": [10.0, 200.0],
    "w_mat25": [8.0, 170.0],
    "w_max": [50.0, 1000.0],
    "a": [0.008, 0.012],
    "b": [3.0, 3.1],
    "beta": [300.0, 60.0],
    "sigma": [1.2, 1.5],
    "gamma": [900.0, 1400.0],
    "q": [0.8, 0.8],
    "h": [20.0, 28.0],
    "n": [0.7, 0.7],
    "ks": [2.0, 2.6],
    "p": [0.7, 0.72],
    "k": [0.0, 0.05],
    "m": [1.0, 1.0],
    "alpha": [0.6, 0.55],
    "z0": [0.3, 0.12],
    "erepro": [0.05, 0.02],
    "R_max": [0.4, 0.002],
    "interaction_resource": [1.0, 0.7],
}


def grids(per_decade):
    w_full = 10 ** (np.arange(-7 * per_decade, 3 * per_decade + 1) / per_decade)
    return w_full[5 * per_decade :], w_full


def transformed(kernels):
    """What mizer keeps of kernels that are given at the ratios w_full / w_full[0]."""
    return np.fft.fft(kernels * (np.arange(kernels.shape[1]) > 0))


def slots(per_decade=10, **table):
    """The slots of a sea of two species and two gears, by mizer's documented formulas."""
    table = {key: np.array(column) for key, column in (TABLE | table).items()}
    p = {key: column[:, None] for key, column in table.items()}
    w, w_full = grids(per_decade)
    steepness = np.log(3) / np.log(p["w_mat"] / p["w_mat25"])
    psi = (w / p["w_max"]) ** (p["m"] - p["n"]) / (1 + (w / p["w_mat"]) ** -steepness)
    alive = (w >= p["w_min"] * 0.999) & (w <= p["w_max"])
    length = (w / p["a"][1]) ** (1 / p["b"][1])
    selectivity = [
        [1.0 * (w >= 9.5), 1 / (1 + (w / 100) ** -3)],
        [0 * w, 1 / (1 + np.exp(np.log(3) * (25 - length) / (25 - 22)))],
    ]
    nan, capacity = np.nan, 0.005 * w_full**-2.05 * (w_full < 1.0001)
    gears = {
        "gear": ["Trawl", "Trawl", "Net"],
        "species": [NAMES[0], NAMES[1], NAMES[1]],
        "knife_edge_size": [9.5, nan, nan],
        "sigmoidal_weight": [nan, 100, nan],
        "sigmoidal_sigma": [nan, 3, nan],
        "l25": [nan, nan, 22],
        "l50": [nan, nan, 25],
    }
    bell = np.exp(-(np.log(w_full / w_full[0] / p["beta"]) ** 2) / (2 * p["sigma"] ** 2))
    return {
        "w": w,
        "w_full": w_full,
        "w_min_idx": alive.argmax(axis=1) + 1.0,
        "species_params": frame({"species": NAMES} | table),
        "psi": np.where(w < p["w_max"], psi, 1),
        "search_vol": p["gamma"] * w ** p["q"],
        "intake_max": p["h"] * w ** p["n"],
        "metab": p["ks"] * w ** p["p"] + p["k"] * w,
        "mu_b": p["z0"] + 0 * w,
        "ext_encounter": np.zeros((2, len(w))),
        "pred_kernel": np.array([nan]),
        "ft_pred_kernel_e": transformed(bell),
        "interaction": np.array([[0.9, 0.2], [0.7, 0.4]]),
        "gear_params": frame(gears),
        "selectivity": np.array(selectivity),
        "catchability": labelled(np.array([[0.8, 0.3], [0, 0.5]]), ["Trawl", "Net"], NAMES),
        "initial_effort": named({"Net": 0.4, "Trawl": 0.7}),
        "rr_pp": 4 * w_full**-0.3,
        "cc_pp": capacity,
        "resource_dynamics": "resource_semichemostat",
        "rates_funcs": {rate: f"mizer{rate}" for rate in RATES} | {"RDD": "BevertonHoltRDD"},
        "other_dynamics": {},
        "initial_n": [[2e-3], [1e-4]] * w**-1.7 * np.exp(-5 * w / p["w_max"]) * alive,
        "initial_n_pp": capacity / (1 + w_full**0.3),
    }


def params(per_decade=10, table=None, **changed):
    """A slot that is changed to None is left out."""
    found = slots(per_decade, **table or {}) | changed
    return S4("MizerParams", {key: value for key, value in found.items() if value is not None})


def project(slots, years, step):
    """Biomass by year and species, by mizer's first-order scheme. It reads only the arrays."""
    table, w, w_full = slots["species_params"].value, slots["w"], slots["w_full"]
    widths, fish = w_full * (w[1] / w[0] - 1), slice(len(w_full) - len(w), None)
    if several := slots.get("other_params", {}).get("MR"):
        capacity, rate, taste = several["capacity"], several["rate"], several["interaction"]
        food = slots["initial_n_other"]["MR"]
    else:
        capacity, rate, food = (slots[key][None] for key in ("cc_pp", "rr_pp", "initial_n_pp"))
        taste = table["interaction_resource"][:, None]
    apart = np.arange(len(w_full))[fish, None] - np.arange(len(w_full))
    kernels = np.fft.ifft(slots["ft_pred_kernel_e"]).real[:, np.maximum(apart, 0)]
    effort, catchability = slots["initial_effort"], slots["catchability"]
    order = [effort.attributes["names"].index(g) for g in catchability.attributes["dimnames"][0]]
    fished = np.einsum(
        "g,gs,gsw->sw", effort.value[order], catchability.value, slots["selectivity"]
    )
    eggs, rows = slots["w_min_idx"].astype(int) - 1, np.arange(len(taste))
    n, dw, psi, found = slots["initial_n"].copy(), widths[fish], slots["psi"], []
    for steps in range(1, round(years / step) + 1):
        prey = taste @ food
        prey[:, fish] += slots["interaction"] @ n
        met = slots["search_vol"] * (kernels @ (prey * w_full * widths)[..., None])[..., 0]
        met += slots["ext_encounter"]
        hunger = 1 / (1 + met / slots["intake_max"])
        surplus = np.maximum(table["alpha"][:, None] * hunger * met - slots["metab"], 0)
        eaten = ((hunger * slots["search_vol"] * n * dw)[:, None] @ kernels)[:, 0]
        laid = table["erepro"] * ((psi * surplus * n) @ dw) / (2 * w[eggs])
        pace = rate + taste.T @ eaten + 1e-100
        settled = rate * capacity / pace
        food = settled + (food - settled) * np.exp(-pace * step)
        death = slots["interaction"].T @ eaten[:, fish] + slots["mu_b"] + fished
        n[rows, eggs] += step * laid / (1 + laid / table["R_max"]) / dw[eggs]
        growth, flux = (1 - psi) * surplus, 0
        leaving = 1 + step * (death + growth / dw)
        for size in range(len(w)):
            n[:, size] = (n[:, size] + step * flux / dw[size]) / leaving[:, size]
            flux = growth[:, size] * n[:, size]
        if steps % round(1 / step) == 0:
            found.append(n @ (w * dw))
    return np.array(found)
