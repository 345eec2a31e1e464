"""R's files, whole and damaged: the right values or an InputError, and never much memory."""

import bz2
import gzip
import lzma
import math
import struct
import zlib

import numpy as np
import pytest
import rdata

from abm import InputError, scenario_from_mizer
from abm.readers.r import read_r
from tests.support import r_files, thermizer
from tests.support.fuzzing import damaged, fuzzed, outcome, within_memory
from tests.support.mizer_objects import params, slots
from tests.support.r_files import HEADER, S4, Attributed, Verbatim, ints, save_rds, serialised

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

KINDS = [*range(27), *range(238, 256)]
WORDS = [
    *(ints(kind | flags << 8) for kind in KINDS for flags in (0, 2, 4)),
    *map(ints, [-1, -2, 10**6, 10**8, 2**31 - 1, -(2**31)]),
    *(struct.pack(">d", number) for number in (math.nan, math.inf, -1, 1e300)),
]
LINES = [b"\n", b"-", b"NA\n", b"\\", b"\xff", *(b"%d\n" % n for n in (*KINDS, -1, 2 * 10**9))]
NUMBERS = [0, -1, 0.5, 1, 1 + 1e-9, 3, 5e-324, 1e-30, 1e30, 1e308, math.inf, math.nan]


def byte_code(repeats, *constants):
    """A compiled function: its instructions, then its constants, of which the first is its text."""
    code = ints(21, repeats) + serialised(np.array([12, 1])) + ints(len(constants))
    return Verbatim(ints(3 | 1 << 10, 253, 254) + code + b"".join(constants))


def sequence(kind, *state):
    name = ints(238, 2, 1, 9, len(kind)) + kind + ints(254)
    return Verbatim(name + serialised(np.array(state, float)) + ints(254))


def any_value(random, depth=2):
    size = random.randint(0, 3)
    makers = [
        lambda: None,
        lambda: np.array([random.choice(NUMBERS) for _ in range(size)], float),
        lambda: np.arange(size * 2).reshape(size, 2),
        lambda: np.ones(size * 2, complex),
        lambda: np.ones(size, bool),
        lambda: [random.choice(["Smelt", "", 'Å\n"', "MR", "noRDD"]) for _ in range(size)],
        lambda: Attributed(np.array([1, size, 7]), {"levels": ["Smelt", "Net"]}),
        lambda: r_files.function(("/", "rdi", 2.0)),
        lambda: byte_code(size, ints(14) + serialised(1.0)),
        lambda: sequence(b"compact_realseq", size, 1, random.choice(NUMBERS)),
    ]
    nested = [
        lambda: tuple(any_value(random, depth - 1) for _ in range(size)),
        lambda: {key: any_value(random, depth - 1) for key in ("MR", "RDD", "other")[:size]},
        lambda: Attributed(
            np.ones(size * 2), {random.choice(["dim", "dimnames", "names"]): any_value(random, 0)}
        ),
        lambda: S4("Other", {"params": any_value(random, depth - 1)}),
    ]
    return random.choice(makers + nested * bool(depth))()


def explore(path):
    """Asks of every object all that a reader may ask."""
    values = list(read_r(path).values())
    for value in values:
        value.numbers(), value.labels(0), len(value) > 1000 or value.words()
        if value.is_function:
            value.body()
        values += value.parts().values()


@fuzzed(40)
def test_what_another_writer_saves_is_read_back(random, tmp_path):
    shape = [random.randint(1, 3) for _ in range(random.randint(1, 3))]
    array = np.reshape([float(random.choice(NUMBERS)) for _ in range(math.prod(shape))], shape)
    word = "".join(random.choices("a ?\\\n\"'é魚7", k=random.randint(1, 6)))
    rdata.write_rda(
        tmp_path / "a.rda",
        {"array": array, "list": {"word": word}},
        file_format=random.choice(["xdr", "ascii"]),
        compression=random.choice(["gzip", "bzip2", "xz", None]),
        format_version=random.choice([2, 3]),
    )
    found = read_r(tmp_path / "a.rda")
    np.testing.assert_array_equal(found["array"].numbers(), array)
    assert found["list"]["word"].words() == [word]


@fuzzed(80)
def test_any_damage_to_a_binary_file(random, tmp_path):
    whole = serialised({"four": any_value(random), "more": any_value(random)})
    (tmp_path / "a.rds").write_bytes(HEADER + damaged(random, whole, WORDS, unit=4))
    within_memory(250, explore, tmp_path / "a.rds")


@fuzzed(50)
def test_any_damage_to_a_text_file(random, tmp_path):
    file, objects = tmp_path / "a.rda", {"m": np.eye(2), "l": {"word": "Sjø", "n": np.arange(2)}}
    rdata.write_rda(file, objects, file_format="ascii", compression=None)
    file.write_bytes(damaged(random, file.read_bytes(), LINES))
    within_memory(20, explore, file)


@fuzzed(50)
def test_a_damaged_packing_never_gives_other_numbers(random, tmp_path):
    pack = random.choice([gzip.compress, bz2.compress, lambda data: lzma.compress(data, preset=0)])
    file = save_rds(tmp_path / "a.rds", np.arange(50.0), pack)
    file.write_bytes(damaged(random, file.read_bytes(), [bytes([k]) for k in range(256)]))
    found = within_memory(250, read_r, file)
    assert isinstance(found, InputError) or found[""].numbers().tolist() == list(range(50))


def spoilt(random, value):
    """The value with one part changed, however deep."""
    if isinstance(value, Attributed) and random.randint(0, 5):
        if random.randint(0, 3):
            inner = spoilt(random, value.value)
            return inner if isinstance(inner, Attributed) else Attributed(inner, value.attributes)
        return Attributed(value.value, {k: spoilt(random, v) for k, v in value.attributes.items()})
    if isinstance(value, dict) and value and random.randint(0, 5):
        key = random.choice(list(value))
        return value | {key: spoilt(random, value[key])}
    if isinstance(value, np.ndarray) and value.size and random.randint(0, 3):
        array, number = value + 0.0, random.choice(NUMBERS)
        part = random.choice([slice(None), 0, 1, -1, random.randrange(array.size)])
        with np.errstate(all="ignore"):
            if array.size > 1:
                array.flat[part] = random.choice([number, array.flat[0] * float(number)])
        return array
    return any_value(random)


USUAL = slots(3)
VERSIONS = [
    {},
    {"pred_kernel": np.ones((2, len(USUAL["w"]), len(USUAL["w_full"]))), "ft_pred_kernel_e": None},
    {"initial_n": None, "mu_b": None, "srr": r_files.function("rdi")},
    thermizer.model([[5], [8], [16]], [[1, 1]], plankton=np.ones((3, 31)), per_decade=3).slots,
]
OTHER_SLOTS = ["srr", "other_params", "second_order_w", "n", "std_metab", "maturity", "own"]


def read_spoilt(random, path):
    found = USUAL | random.choice(VERSIONS)
    for _ in range(random.randint(1, 2)):
        slot = random.choice([*found, *OTHER_SLOTS, *["species_params", "w", "other_params"] * 4])
        found[slot] = spoilt(random, found.get(slot))
    model = S4("MizerParams", {key: part for key, part in found.items() if part is not None})
    if not random.randint(0, 4):
        history = {
            "n": USUAL["initial_n"][None],
            "n_pp": USUAL["initial_n_pp"][None],
            "effort": r_files.labelled(np.ones((1, 2)), ["1"], ["Trawl", "Net"]),
        }
        slot = random.choice(list(history))
        model = S4("MizerSim", history | {"params": model, slot: spoilt(random, history[slot])})
    return scenario_from_mizer(save_rds(path, model, bytes), skip_unsupported=True)


@fuzzed(60)
def test_any_value_in_any_slot_of_a_model(random, tmp_path):
    found = outcome(read_spoilt, random, tmp_path / "a.rds")
    assert not isinstance(found, InputError) or str(found).startswith(str(tmp_path / "a.rds"))


@fuzzed(40)
def test_any_damage_to_a_saved_model(random, tmp_path):
    file = save_rds(tmp_path / "a.rds", params(1), bytes)
    file.write_bytes(damaged(random, file.read_bytes(), [w for w in WORDS if len(w) == 4]))
    outcome(scenario_from_mizer, file)


def doubling(depth):
    """A call whose two operands are one and the same call, and so on down."""
    if not depth:
        return ints(0, 254)
    again = ints(243, depth - 1) if depth > 1 else ints(0, 254)
    return ints(244, depth, 6, 254) + doubling(depth - 1) + again


def with_dictionary(data, code):
    """An xz file that asks for a dictionary of another size."""
    head = data[12:16] + bytes([code]) + data[17:20]
    return data[:12] + head + struct.pack("<I", zlib.crc32(head)) + data[24:]


@pytest.mark.parametrize(
    "data",
    [
        HEADER + serialised(byte_code(2**31 - 1)),
        HEADER + serialised(sequence(b"compact_realseq", math.nan, 1, 1)),
        HEADER + serialised(sequence(b"compact_intseq", 2, 1, 1e9)),
        b"A\n2\n1\n1\n14\n2000000000\n1\n",
        with_dictionary(lzma.compress(HEADER + ints(254), preset=0), 39),
    ],
    ids=range(5),
)
def test_a_size_that_a_small_file_claims_is_not_set_aside(data, tmp_path):
    (tmp_path / "a.rds").write_bytes(data)
    assert isinstance(within_memory(20, explore, tmp_path / "a.rds"), InputError)


def test_a_falling_sequence_keeps_its_end(tmp_path):
    file = save_rds(tmp_path / "a.rds", sequence(b"compact_intseq", 4, 4, -1))
    assert read_r(file)[""].numbers().tolist() == [4, 3, 2, 1]


def test_a_function_whose_text_doubles_at_each_step_is_named_as_foreign(tmp_path):
    file = save_rds(tmp_path / "a.rds", params(3, srr=byte_code(61, doubling(60))))
    with pytest.raises(InputError, match="the recruitment function srr"):
        scenario_from_mizer(file)


def test_two_species_of_one_name_are_refused(tmp_path):
    table = r_files.frame(USUAL["species_params"].value | {"species": ["Cod", "Cod"]})
    with pytest.raises(InputError, match="species_params has 2 rows named 'Cod'"):
        scenario_from_mizer(save_rds(tmp_path / "a.rds", params(3, species_params=table)))


@pytest.mark.parametrize("second", [1 + 1e-9, 1.5])
def test_a_grid_with_uneven_steps_is_refused(second, tmp_path):
    w = np.concatenate([USUAL["w"][0] * np.array([1, second]), USUAL["w"][2:]])
    file = save_rds(tmp_path / "a.rds", params(3, w=w, **VERSIONS[1]))
    assert "w does not rise in equal ratios" in str(within_memory(20, scenario_from_mizer, file))
