import pickle

import numpy as np
import onnx
import pytest
from bsskit_neural import Neural
from onnx import TensorProto, helper, numpy_helper

import bsskit
from bsskit.testing import check

pytestmark = pytest.mark.filterwarnings("ignore:the cost may rise")

RATE, STFT, N_BINS = 8000, bsskit.STFT(0.064), 257
HERTZ = np.linspace(0, RATE / 2, N_BINS)
# The two sources' spectra: combs that interlock, and overlap enough to need unmixing.
COMBS = np.array([np.cos(np.pi * HERTZ / 400) ** 2, np.sin(np.pi * HERTZ / 400) ** 2]) + 0.1


def network(path, weights, shape=("batch", "frames", N_BINS), bins_axis=-1, kind=TensorProto.FLOAT):
    """One dense layer over the bins, and a ReLU."""
    matrix = weights.astype(helper.tensor_dtype_to_np_dtype(kind))
    factors = ["x", "matrix"] if bins_axis == -1 else ["matrix", "x"]
    graph = helper.make_graph(
        [helper.make_node("MatMul", factors, ["h"]), helper.make_node("Relu", ["h"], ["y"])],
        "dense",
        [helper.make_tensor_value_info("x", kind, shape)],
        [helper.make_tensor_value_info("y", kind, None)],
        [numpy_helper.from_array(matrix if bins_axis == -1 else matrix.T, "matrix")],
    )
    opsets = [helper.make_opsetid("", 14)]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=8), path)
    return str(path)


def sources(seconds, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(2, seconds * RATE))
    coloured = STFT.inverse(STFT.forward(noise, RATE) * COMBS[..., None], RATE, noise.shape[1])
    return np.repeat(rng.random((2, 5 * seconds)) ** 3, RATE // 5, axis=1) * coloured


@pytest.fixture(scope="module")
def weights():
    """For each source, by ridge regression from a mixture's magnitudes to its own."""
    spectra = STFT.forward(sources(40, seed=1), RATE)
    given = abs(spectra.sum(axis=0))
    gram = given @ given.T
    ridge = 0.1 * gram.diagonal().mean() * np.eye(N_BINS)
    return [np.linalg.solve(gram + ridge, given @ abs(wanted).T) for wanted in spectra]


@pytest.fixture(scope="module")
def mixed():
    return bsskit.mix(sources(6, seed=2) * [[1], [2]], RATE, "convolutive:rt60=0.03")


def separate(model, mixture, **settings):
    separator = bsskit.Separator(model, "ip", **{"n_iter": 30, "stft": STFT} | settings)
    return separator.separate(mixture, RATE)


def snr(truth, estimates):
    return 10 * np.log10(truth.var(axis=-1) / (truth - estimates).var(axis=-1))


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_each_network_finds_its_own_source(weights, mixed, tmp_path, order):
    paths = [network(tmp_path / f"{n}.onnx", weights[n]) for n in order]
    model = pickle.loads(pickle.dumps(bsskit.create("model", f"neural:network={paths}")))
    assert snr(mixed.images[order, 0], separate(model, mixed.mixture).sources).min() > 12


def test_one_network_for_all_on_a_long_recording_with_an_empty_band(tmp_path):
    path = network(tmp_path / "mean.onnx", np.full((N_BINS, N_BINS), 1 / N_BINS))
    spectra = np.fft.rfft(sources(60, seed=3))
    spectra[:, spectra.shape[1] // 2 :] = 0
    long = bsskit.mix(np.fft.irfft(spectra) * [[3], [1]], RATE, "instantaneous")
    result = separate(f"neural:network={path}", long.mixture, max_frames=384)
    assert len(result.grid.stretches) > 1
    assert snr(long.images[:, 0], result.sources).min() > 15


def test_the_network_hears_the_true_magnitudes(mixed, tmp_path):
    """With a network that changes nothing, the variance follows them."""
    path = network(tmp_path / "same.onnx", np.eye(N_BINS))
    state = separate(Neural(path), mixed.mixture, n_iter=0).state
    power = abs(STFT.forward(mixed.mixture, RATE)) ** 2
    course = power / power.mean(axis=2, keepdims=True) + 1e-3
    assert np.ptp(np.log(state.variance / course), axis=2).max() < 1e-4


@pytest.mark.parametrize(
    ("shape", "options", "layout"),
    [
        (("frames", N_BINS), {}, ""),
        ((1, 1, 32, N_BINS), {}, ""),
        ((1, N_BINS, "frames"), {"bins_axis": -2}, ""),
        (("bins", "frames"), {"bins_axis": -2}, "ft"),
        ((1, "frames", N_BINS), {"kind": TensorProto.DOUBLE}, ""),
    ],
)
def test_any_layout_gives_the_same(weights, mixed, tmp_path, shape, options, layout):
    usual = Neural(network(tmp_path / "usual.onnx", weights[0]))
    other = Neural(network(tmp_path / "other.onnx", weights[0], shape, **options), layout)
    expected, found = (separate(model, mixed.mixture, n_iter=2).sources for model in (usual, other))
    assert abs(expected - found).max() < 1e-4 * abs(expected).max()


def test_keeps_its_promises(weights, tmp_path):
    check(Neural(network(tmp_path / "first.onnx", weights[0])), examples=5)


def test_refusals(mixed, tmp_path):
    good = network(tmp_path / "good.onnx", np.eye(N_BINS))
    (tmp_path / "text.onnx").write_text("no network")
    for settings, message in [
        ({"network": "absent.onnx"}, "no network file"),
        ({"network": tmp_path / "text.onnx"}, "no ONNX network"),
        ({"network": [good] * 3}, "3 networks for 2 sources"),
        ({"network": good, "layout": "tf"}, "which is not tf"),
        ({"network": good, "layout": "tt"}, "one f, one t"),
        ({"network": network(tmp_path / "a.onnx", np.eye(129), ("t", 129))}, "129 bins .* 257"),
        ({"network": network(tmp_path / "b.onnx", np.eye(N_BINS, 9))}, "magnitudes of shape"),
        ({"network": network(tmp_path / "c.onnx", np.eye(9), ("t", "f"))}, "failed on the shape"),
    ]:
        with pytest.raises(bsskit.InputError, match=message):
            separate(Neural(**settings), mixed.mixture)
