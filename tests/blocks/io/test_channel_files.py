import numpy as np
import pytest
from scipy.io import loadmat, savemat

import beambits
from beambits import BeambitsWarning, InputError
from beambits.blocks.io import read_channels

H = np.random.default_rng(0).standard_normal((5, 3, 8)).view(complex) / np.sqrt(2)  # frame, rx, tx


def test_numpy_files(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(H.astype(">c16")))
    np.savez_compressed(tmp_path / "b.npz", H=np.stack([H.real, H.imag], -1), snr=10, note="text")
    np.testing.assert_array_equal(read_channels(tmp_path / "a.npy"), H)
    np.testing.assert_array_equal(read_channels(tmp_path / "b.npz", axes="frame, RX, TX, iq"), H)


def test_matlab_5_with_selection_and_dropped_trailing_axes(tmp_path):
    savemat(
        tmp_path / "q.mat",
        {"coeff": np.stack([0 * H, H], 1).transpose(2, 3, 1, 0), "f": np.arange(4), "one": H[0]},
    )
    options = {"variable": "coeff", "axes": "rx,tx,path,frame"}
    np.testing.assert_array_equal(read_channels(tmp_path / "q.mat", **options, select={"path": 1}), H)
    np.testing.assert_array_equal(read_channels(tmp_path / "q.mat", variable="one", axes="rx,tx,frame"), H[:1])
    for given, cause in (
        ({}, r"coeff \(3, 4, 2, 5\).*set variable to '"),
        ({"variable": "coef"}, "did you mean 'coeff'"),
        ({"variable": "coeff"}, r"shape \(3, 4, 2, 5\).*set axes to '"),
        (options, "--select path=0"),
        (options | {"select": {"path": 2}}, "outside 0 to 1"),
        (options | {"axes": "rx,tx,frame"}, "names 3 axes"),
        (options | {"select": {"path": 0}, "normalize": True}, "every entry is zero"),
    ):
        with pytest.raises(InputError, match=cause):
            read_channels(tmp_path / "q.mat", **given)


def test_matlab_7_3_keeps_matlabs_axis_order_and_hdf5_its_labels(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        stored = np.ascontiguousarray(H.transpose(1, 2, 0).T)
        file["h"] = stored.view([("real", float), ("imag", float)])
        file["h"].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.ones((3, 9), "u2")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(tmp_path / "new.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_array_equal(read_channels(tmp_path / "new.mat", axes="rx,tx,frame"), H)
    with h5py.File(tmp_path / "set.h5", "w") as file:
        file["scene/h"] = H.transpose(2, 0, 1)
        for axis, label in zip(file["scene/h"].dims, ("tx", "frame", "rx"), strict=True):
            axis.label = label
    np.testing.assert_array_equal(read_channels(tmp_path / "set.h5"), H)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_bad_files_are_named_and_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[Trap()]]))
    np.savez(tmp_path / "objects.npz", h=np.array([[Trap()]]))
    np.save(tmp_path / "nan.npy", np.where(np.arange(5)[:, None, None] == 2, np.nan, H))
    (tmp_path / "short.npy").write_bytes((tmp_path / "nan.npy").read_bytes()[:300])
    (tmp_path / "text.csv").write_text("no numbers\n")
    causes = {
        "objects.npy": "unpickled",
        "objects.npz": "unpickled",
        "nan.npy": "frame 2",
        "short.npy": "cut short",
    }
    for name, cause in (causes | {"text.csv": "not an .npy", "none.mat": "No such file"}).items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_channels(tmp_path / name)


def test_a_measured_channel_draws_the_warning_that_names_normalize(shared):
    path = shared / "data" / "CTF.mat"
    with pytest.warns(BeambitsWarning, match=r"-6\d\.\d dB.*normalize"):
        h = read_channels(path, axes="rx,tx,frame")
    np.testing.assert_array_equal(h[7], loadmat(path)["CTF_mat"][:, :, 7])
    assert np.mean(abs(read_channels(path, axes="rx,tx,frame", normalize=True)) ** 2) == pytest.approx(1)


def test_each_frame_is_normalized_alone_and_an_outage_stays_zero(cli, tmp_path):
    np.save(tmp_path / "a.npy", H * np.array([1e-7, 0, 1, 3, 1e3])[:, None, None])
    expected = H / np.sqrt(np.mean(abs(H) ** 2, axis=(1, 2), keepdims=True)) * np.array([1, 0, 1, 1, 1])[:, None, None]
    np.testing.assert_allclose(read_channels(tmp_path / "a.npy", normalize="frame"), expected)
    with pytest.raises(InputError, match="true, false or frame"):
        read_channels(tmp_path / "a.npy", normalize="rows")
    sizes = ["--tx-chains", 3, "--rx-chains", 2, "--streams", 1, "--snr-db", 0, "--solver", "omp"]
    cli("solve", "a.npy", *sizes, "--normalize-frames", "--out", "d.npz")
    np.testing.assert_allclose(np.load(tmp_path / "d.npz")["h"], expected)


def test_carriers_are_kept_and_taps_become_their_spectrum(gaussian, tmp_path):
    h = gaussian(2, 5, 3, 4) * 0.7
    savemat(path := tmp_path / "a.mat", {"h": h.transpose(2, 3, 1, 0)})
    by_carrier = read_channels(path, axes="rx,tx,carrier,frame", normalize=True)
    np.testing.assert_allclose(by_carrier, h / np.sqrt(np.mean(abs(h) ** 2)))
    np.testing.assert_array_equal(read_channels(path, axes="rx,tx,tap,frame", select={"tap": 0}).shape, (2, 3, 4))
    for carriers in (None, 9):
        spectrum = np.fft.fftshift(np.fft.fft(h, carriers or 64, axis=1), axes=1)
        np.testing.assert_allclose(read_channels(path, axes="rx,tx,tap,frame", carriers=carriers), spectrum, atol=1e-12)
    levelled = read_channels(path, axes="rx,tx,tap,frame", normalize="frame")
    np.testing.assert_allclose(np.mean(abs(levelled) ** 2, axis=(1, 2, 3)), 1)
    with pytest.raises(InputError, match="not both"):
        read_channels(path, axes="rx,tx,tap,carrier")


def run_ofdm(channel, **variables):
    sizes = {"tx_antennas": 4, "tx_chains": 3, "rx_chains": 2, "streams": 1, "solver": "omp", "frame_length": 64}
    graph = beambits.load("ofdm", {**sizes, **variables, "blocks.channel": {"type": "file_channel", **channel}})
    return np.array([frame.h for frame in graph.run(keep_designs=True).frames])


def test_the_ofdm_link_meets_a_files_carriers_and_taps(gaussian, tmp_path):
    np.save(path := str(tmp_path / "a.npy"), h := gaussian(2, 8, 3, 4) * 0.6)
    np.testing.assert_allclose(run_ofdm({"path": path, "axes": "frame,carrier,rx,tx"}, carriers=8, prefix=2), h)
    spectrum = np.fft.fftshift(np.fft.fft(h, 32, axis=1), axes=1)
    found = run_ofdm({"path": path, "axes": "frame,tap,rx,tx"}, carriers=32, prefix=7)
    np.testing.assert_allclose(found, spectrum, atol=1e-9)
