"""The quick stand-ins for library routines give the libraries' answers."""

import os
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.interpolate import CubicSpline

from bilby_dali.core import lanes, processes
from bilby_dali.core.compiled import compiled
from bilby_dali.core.splines import spline
from bilby_dali.core.trigonometry import phasor
from bilby_dali.core.vectors import WIDTH, add_product, conjugate, load, repeated, store, total, zeros
from bilby_dali.gw.detectors.fourier_sums import fourier_sums


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e6])
def test_a_phasor_is_exact_to_the_rounding_of_its_angle(scale):
    angles = scale * np.random.default_rng(1).uniform(-7, 7, (50, 40)).T
    assert np.abs(phasor(angles) - np.exp(1j * angles)).max() < 5e-15 * scale + 1e-15 * (scale >= 1)
    assert np.isnan(phasor(np.array([np.nan, np.inf]))).all()


@pytest.mark.parametrize("shape", [(30,), (4, 30)])
def test_a_spline_is_scipys(shape):
    rng, nodes, places = np.random.default_rng(1), np.geomspace(20, 500, 30), np.linspace(20, 500, 200)
    values = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    for order in (0, 1):
        assert spline(nodes, values)(places, order) == pytest.approx(
            CubicSpline(nodes, values, axis=-1)(places, order)
        )


@compiled
def product(matrix, block, width, is_upper):
    return lanes.multiply(matrix, block, width, is_upper)


@pytest.mark.parametrize("width", [1, 8, lanes.LANES])
@pytest.mark.parametrize("is_upper", [False, True])
def test_a_product_with_a_block_is_numpys(width, is_upper):
    rng = np.random.default_rng(1)
    matrix = np.triu(rng.normal(size=(10, 10))) if is_upper else rng.normal(size=(5, 10))
    block = rng.normal(size=(12, lanes.LANES))
    found = product(lanes.padded(matrix), block, width, is_upper)
    assert found[: len(matrix), :width] == pytest.approx(matrix @ block[:10, :width])


@compiled
def with_vectors(array, factor):
    scaled = add_product(zeros(), repeated(factor), load(array, 0, 1))
    result = add_product(scaled, conjugate(load(array, 1, 3)), load(array, 0, 2))
    store(array, 2, 1, result)
    return total(result)


@pytest.mark.parametrize("function", [with_vectors, with_vectors.py_func], ids=["compiled", "Python"])
def test_vectors_give_numpys_complex_arithmetic_and_write_only_their_own_columns(function):
    array = np.random.default_rng(1).normal(size=(3, 2, WIDTH + 3))
    expected = array[:, 0] + 1j * array[:, 1]
    result = (2 - 3j) * expected[0, 1:-2] + expected[1, 3:].conj() * expected[0, 2:-1]
    expected[2, 1:-2] = result
    assert function(array, 2 - 3j) == pytest.approx(result.sum())
    assert array[:, 0] + 1j * array[:, 1] == pytest.approx(expected)


def test_vectors_refuse_an_array_whose_columns_are_not_adjacent():
    with pytest.raises(Exception, match="C-contiguous"):
        with_vectors(np.zeros((3, 2, 4 * WIDTH))[..., ::2], 1j)


def test_fourier_sums_are_the_dense_product_also_across_a_gap():
    rng = np.random.default_rng(1)
    frequencies, times = np.linspace(20, 500, 700), np.linspace(-0.1, 0.1, 9)
    rows = np.zeros((3, 700), dtype=complex)
    for row, band in zip(rows, (slice(0, 140), slice(100, 200), slice(600, 700)), strict=True):
        row[band] = rng.normal(size=(len(row[band]), 2)) @ [1, 1j]
    expected = rows @ np.exp(-2j * np.pi * np.outer(frequencies, times))
    assert fourier_sums(sparse.csr_array(rows), frequencies, times) == pytest.approx(expected)


def wait_and_add(owner, seconds, number):
    time.sleep(seconds)
    return owner + number, os.getpid()


@pytest.mark.parametrize(("count", "worth", "is_shared"), [(2, 0.0, True), (2, 1e3, False), (1, 0.0, False)])
def test_processes_start_only_for_enough_work_and_keep_the_order(count, worth, is_shared, monkeypatch):
    monkeypatch.setattr(processes, "_WORTH_STARTING", worth)
    with processes.Processes(10, count) as workers:
        sums, places = zip(*workers.map(wait_and_add, [(0.002 * (9 - n), n) for n in range(9)]), strict=True)
    assert sums == tuple(range(10, 19))
    assert (set(places) != {os.getpid()}) == is_shared
