"""The whole `zonotube design` command, with its peak memory in each result's `extra_info`."""

import pytest

from support import EXAMPLES
from support.design_cost import design_cost, write_chain


def measure(benchmark, spec, folder):
    seconds, megabytes = benchmark.pedantic(design_cost, (spec, folder))
    benchmark.extra_info["peak_megabytes"] = round(megabytes)
    return seconds, megabytes


@pytest.mark.parametrize(
    ("name", "limit"),
    [("radiator", 10), ("oscillator", 10), ("crescent", 60), ("rover", 60), ("quadrotor", 15)],
)
def test_example(benchmark, tmp_path, name, limit):
    assert measure(benchmark, EXAMPLES / f"{name}.toml", tmp_path)[0] < limit


def test_six_states_two_inputs_2000_rows(benchmark, tmp_path):
    assert measure(benchmark, write_chain(tmp_path, 6, 2000), tmp_path)[0] < 60


@pytest.mark.parametrize("states", [2, 6])
@pytest.mark.parametrize("rows", [10_000, 30_000, 100_000])
def test_long_log(benchmark, tmp_path, states, rows):
    seconds, megabytes = measure(benchmark, write_chain(tmp_path, states, rows), tmp_path)
    assert seconds < 30 and megabytes < 1000


def test_time_grows_no_faster_than_the_rows(tmp_path):
    short, long = (design_cost(write_chain(tmp_path, 2, n), tmp_path)[0] for n in (10**4, 10**5))
    assert long <= 10 * short
