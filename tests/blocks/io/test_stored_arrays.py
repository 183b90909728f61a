"""Channels as MATLAB, Octave, HDF5 and spreadsheets hold them. `cases` was written by Octave and SciPy."""

import logging
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat

from beambits import BeambitsWarning, InputError
from beambits.blocks.io import FileChannel, read_channels

pytestmark = pytest.mark.filterwarnings("ignore:.*mean entry power")

CASES = Path(__file__).parent / "cases"
COUNT = np.arange(1, 25).reshape(2, 4, 3, order="F")
H = COUNT / 12 + 1j * (25 - COUNT) / 24  # rx, tx, frame
FRAMES = H.transpose(2, 0, 1)
ORDER = "rx,tx,frame"


def cell(*items, shape=None):
    array = np.empty(len(items), object)
    array[:] = [None] * len(items)
    for number, item in enumerate(items):
        array[number] = item
    return array.reshape(shape or (1, -1), order="F")


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py")


@pytest.mark.parametrize(
    ("name", "options", "frames", "read"),
    [
        ("plain_v7.mat", {"axes": ORDER}, 3, "H"),
        ("struct_and_pos.mat", {"axes": ORDER, "variable": "chan.H"}, 3, "chan.H"),
        ("octave_hdf5.mat", {"axes": ORDER}, 3, "H"),
        ("octave_default.mat", {"axes": ORDER}, 3, "H"),
        ("h_and_string.mat", {"axes": ORDER}, 3, "H"),
        ("re_im.mat", {"axes": ORDER, "variable": "complex(H_real, H_imag)"}, 3, "complex(H_real, H_imag)"),
        ("cell_v7.mat", {}, 3, "Hc{:}"),
        ("cell_v7.mat", {"axes": ORDER, "variable": "Hc"}, 3, "Hc"),
        ("cell_v7.mat", {"axes": "rx,tx"}, 3, "Hc{:}"),
        ("sparse.mat", {}, 1, "Hs"),
        ("first_v4.mat", {}, 1, "first"),
        ("h.csv", {}, 1, "h"),
    ],
)
def test_each_form_gives_the_channel_and_names_what_was_read(caplog, name, options, frames, read):
    with caplog.at_level(logging.INFO, "beambits"):
        assert_allclose(read_channels(CASES / name, **options), FRAMES[:frames], rtol=1e-15)
    assert f"read {read!r}" in caplog.text


@pytest.mark.parametrize(
    ("name", "candidates"),
    [("struct_and_pos.mat", ["chan.H (2, 4, 3)", "pos (2, 3)"]), ("miso_and_other.mat", ["h (1, 4)", "At (4, 2)"])],
)
def test_several_candidates_are_listed(name, candidates):
    with pytest.raises(InputError, match=re.escape(f"holds {', '.join(candidates)}; choose")):
        read_channels(CASES / name)


def test_scalars_and_real_vectors_are_no_rivals_of_a_complex_channel(tmp_path):
    savemat(tmp_path / "a.mat", {"j": 1j, "snr": 3, "f": np.arange(5.0), "s": {"h": H[:1, :, 0], "note": "x"}})
    assert_array_equal(read_channels(tmp_path / "a.mat"), FRAMES[:1, :1])
    for rivals in ({"h": H[:1, :, 0].real}, {"h": 1j}, {"c": cell(H[:, :, 0], H[:1, :, 0])}):
        savemat(tmp_path / "b.mat", {"pos": np.eye(3), **rivals})
        with pytest.raises(InputError, match="choose one"):
            read_channels(tmp_path / "b.mat")


@pytest.mark.parametrize("names", [("H_real", "H_imag"), ("Hr", "Hi"), ("re_H", "im_H"), ("ch_I", "ch_Q")])
def test_the_suggestion_joins_real_and_imaginary_parts(tmp_path, names):
    savemat(tmp_path / "a.mat", {"s": {names[1]: H.imag, names[0]: H.real}})
    with pytest.raises(InputError, match="join real and imaginary") as refusal:
        read_channels(tmp_path / "a.mat", axes=ORDER)
    (suggestion,) = shlex.split(re.search(r"set variable to (.*)$", str(refusal.value))[1])
    assert_array_equal(read_channels(tmp_path / "a.mat", axes=ORDER, variable=suggestion), FRAMES)
    with pytest.raises(InputError, match=re.escape(suggestion)):
        read_channels(tmp_path / "a.mat", axes=ORDER, variable="s")
    with pytest.warns(BeambitsWarning, match=re.escape(suggestion)):
        read_channels(tmp_path / "a.mat", axes=ORDER, variable=f"s.{names[0]}")


def write_v73(h5py, path, variables):
    """After MathWorks' layout: reversed axes, a class on everything, and references for cells and struct arrays."""

    def references(group, name, items):
        made = [put(hidden, f"r{next(serial)}", item).ref for item in items.ravel(order="F")]
        return group.create_dataset(name, data=np.array(made, h5py.ref_dtype).reshape(items.shape[::-1]))

    def pairs(array):
        return np.ascontiguousarray(array).view([("real", float), ("imag", float)])

    def put(group, name, value):
        if isinstance(value, dict | list):
            node, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(node, field, value[field])
                else:
                    references(node, field, cell(*(item[field] for item in value)))
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.ones((6, 1), "u4")), value
        elif sparse.issparse(value):
            node, kind = group.create_group(name), "double"
            node.update({"data": pairs(value.data), "ir": value.indices.astype("u8"), "jc": value.indptr.astype("u8")})
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif (value := np.atleast_2d(value)).dtype == object:
            node, kind = references(group, name, value), "cell"
        else:
            data = value.shape if not value.size else pairs(value.T) if value.dtype == complex else value.T
            node, kind = group.create_dataset(name, data=data), "double"
            if not value.size:
                node.attrs["MATLAB_empty"] = np.uint8(1)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        hidden, serial = file.create_group("#refs#"), iter(range(999))
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=["text", "zip", "hdf5", "v7", "v7.3"])
def workspace(request, tmp_path):
    """The variables of cases/make_octave_files.m."""
    if request.param in ("hdf5", "v7.3"):
        h5py = pytest.importorskip("h5py")
    if request.param != "v7.3":
        return CASES / f"workspace_{request.param}.mat"
    variables = {
        "sim": {"title": "string", "link": {"H": H, "ok": "logical"}},
        "drops": [{"H": h, "snr": 1.0} for h in FRAMES],
        "data": cell({"user": cell(*({"channel": h} for h in FRAMES))}, "char"),
        "grid": cell(*FRAMES, FRAMES[0], shape=(2, 2)),
        "thin": sparse.csc_array([[0, 2j, 0], [3, 0, 0]]),
        "row": H[:1, :, 0],
        "counts": np.array([[1, 2, 3], [4, 5, 6]]),
        "unit": np.eye(2, 3),
        "steps": np.arange(0, 7, 2),
        "nothing": np.zeros((0, 0)),
    }
    write_v73(h5py, tmp_path / "new.mat", variables)
    return tmp_path / "new.mat"


def test_matlabs_spellings_reach_into_every_format(workspace):
    for variable, axes, expected in (
        ("sim.link.H", ORDER, FRAMES),
        ("sim(1).link.H(:,:,2:end)", ORDER, FRAMES[1:]),
        ("sim.link.H(2, :, 3)", None, FRAMES[2:, 1:]),
        ("data{1}.user{2}.channel", None, FRAMES[1:2]),
        ("data{1}.user{:}.channel", None, FRAMES),
        ("drops(end).H", None, FRAMES[2:]),
        ("drops.H", None, FRAMES),
        ("drops(1:2:3).H", ORDER, FRAMES[::2]),
        ("grid{1,2}", None, FRAMES[2:]),
        ("grid{2}", None, FRAMES[1:2]),
        ("grid{:,2}", None, FRAMES[[2, 0]]),
        ("grid", "rx,tx", FRAMES[[0, 1, 2, 0]]),
        ("thin", None, [[[0, 2j, 0], [3, 0, 0]]]),
        ("row", None, FRAMES[:1, :1]),
        ("counts", None, [[[1, 2, 3], [4, 5, 6]]]),
        ("complex(counts(:, 1:2), unit(:,1:2))", None, [[[1 + 1j, 2], [4, 5 + 1j]]]),
        ("steps", None, [[[0, 2, 4, 6]]]),
    ):
        assert_allclose(read_channels(workspace, variable=variable, axes=axes), expected, rtol=1e-15, err_msg=variable)
    chosen = read_channels(workspace, variable="grid", axes="rx,tx,frame,site", select={"site": 1})
    assert_allclose(chosen, FRAMES[[2, 0]], rtol=1e-15)


def test_wrong_spellings_are_explained(workspace):
    for variable, cause in (
        (None, r"data\{1\}\.user\{:\}\.channel \(2, 4, 3\).*choose one"),
        ("sim.lnk.H", "in 'sim': unknown field 'lnk'; did you mean 'link'"),
        ("sim.link", "not an array, but holds"),
        ("sim.title", "not an array of numbers"),
        ("data{0}", "MATLAB counts from 1"),
        ("drops(4).H", "outside 1 to 3"),
        ("grid{1,1,2}", "takes 2 subscripts"),
        ("grid", "which axis is which"),
        ("nothing", "at least 1"),
        ("counts+1i*row", "real and of one shape"),
    ):
        with pytest.raises(InputError, match=cause):
            read_channels(workspace, variable=variable)


def test_hdf5_links_are_followed_and_their_files_reported(h5py, tmp_path):
    (tmp_path / "parts").mkdir()
    with h5py.File(tmp_path / "parts" / "far.h5", "w") as file:
        file["g/h"] = FRAMES
    with h5py.File(tmp_path / "parts" / "near.h5", "w") as file:
        file["h"] = h5py.ExternalLink("far.h5", "g/h")
    with h5py.File(tmp_path / "top.h5", "w") as file:
        file["run.1/h"] = h5py.ExternalLink("parts/near.h5", "h")
        file["twin"], file["run.1/loop"] = h5py.SoftLink("/run.1/h"), h5py.SoftLink("/run.1")
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout(FRAMES.shape, complex)
        layout[:] = h5py.VirtualSource("parts/far.h5", "g/h", FRAMES.shape)
        file.create_virtual_dataset("h", layout)
    for name, variable in (("top.h5", None), ("top.h5", "twin"), ("top.h5", "/run.1/loop/h"), ("virtual.h5", None)):
        assert_array_equal(read_channels(tmp_path / name, variable=variable, axes="frame,rx,tx"), FRAMES)
    for name, others in (("top.h5", ["near.h5", "far.h5"]), ("virtual.h5", ["far.h5"])):
        assert [path.name for path in FileChannel(path=tmp_path / name).files_used()] == [name, *others]
    (tmp_path / "parts" / "far.h5").unlink()
    for name in ("top.h5", "virtual.h5"):
        with pytest.raises(InputError, match=r"\.h5, which is missing"):
            read_channels(tmp_path / name, axes="frame,rx,tx")


@pytest.mark.parametrize("names", [("i", "q"), ("Re", "Im"), ("real", "imag"), ("r", "i")])
@pytest.mark.parametrize("step", [1, -1])
def test_records_of_two_rails_are_complex_in_either_order(h5py, tmp_path, names, step):
    records = np.zeros((2, 4), [(name, "i2") for name in names[::step]])
    records[names[0]], records[names[1]] = COUNT[..., 0], -COUNT[..., 1]
    np.save(tmp_path / "a.npy", records)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["h"] = records
    for name in ("a.npy", "a.h5"):
        assert_array_equal(read_channels(tmp_path / name)[0], COUNT[..., 0] - 1j * COUNT[..., 1])


def test_a_sparse_npz_and_a_field_of_records(tmp_path):
    sparse.save_npz(tmp_path / "thin.npz", sparse.csr_array(FRAMES[0]))
    records = np.zeros(3, [("h", complex, (2, 4)), ("time", float)])
    records["h"] = FRAMES
    np.save(tmp_path / "log.npy", records)
    assert_array_equal(read_channels(tmp_path / "thin.npz"), FRAMES[:1])
    assert_array_equal(read_channels(tmp_path / "log.npy"), FRAMES)


@pytest.mark.parametrize(
    "text",
    [
        "1.5+2i,-3,0-0.25i\n4e-1-1i,5i,6",
        "\ufeff1,5+2i;-3;-0,25i\r\n0,4-i;5i;6\r\n;;\r\n",
        "sep=;\nMeasured on 3 May;;\n\nt1;t2;t3\n1.5+2i;−3;-0.25i\n0.4-1i;5i;6\n",
        "# saved by NumPy\n (1.5+2j)  (-3+0j)  (0+-0.25j)\n (0.4-1j)  (0+5j)  (6+0j)\n",
        "   1.5000 + 2.0000i  -3.0000 + 0.0000i   0.0000 - 0.2500i\n   0.4 - 1i   0 + 5i   6 + 0i\n",
        '"1,5+2i","-3","-0,25i"\n"0,4-1i","5i","6"\n',
        "\tt1\tt2\tt3\nr1\t1.5+2i\t-3\t-0.25i\nr2\t0.4-1i\t5i\t6\n",
        "Re,Im,Re,Im,Re,Im\n1.5,2,-3,0,0,-0.25\n0.4,-1,0,5,6,0\n",
        "re1,im1,re2,im2,re3,im3\n1.5,2,-3,0,0,-0.25\n0.4,-1,0,5,6,0\n",
        "h,rx,note,tx\n[V],-,-,-\n1.5+2i,0,a,0\n-3,0,b,1\n-0.25i,0,,2\n0.4-1i,1,,0\n5i,1,,1\n6,1,,2\n",
        "tx,rx,real,imag\n1,1,1.5,2\n1,2,0.4,-1\n2,1,-3,0\n2,2,0,5\n3,2,6,0\n3,1,0,-0.25\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_matrix_in_text_reads_alike_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "h.csv").write_bytes(text.encode(encoding))
    assert_array_equal(read_channels(tmp_path / "h.csv")[0], [[1.5 + 2j, -3, -0.25j], [0.4 - 1j, 5j, 6]])


@pytest.mark.parametrize("options", [{}, {"index": False}, {"header": False, "index": False}])
def test_the_labels_that_pandas_adds_are_not_entries(tmp_path, options):
    pd.DataFrame(FRAMES[0]).to_csv(tmp_path / "h.csv", **options)
    assert_array_equal(read_channels(tmp_path / "h.csv"), FRAMES[:1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n4,5\n6,7,8", "line 2 has 2 cells"),
        ("1,2,3\n4,,6", "line 2, column 2: the cell is empty"),
        ("1,2,x3\n4,5,6", "line 1, column 3: 'x3' is not a number"),
        ("1,x,x\n4,5,6", "line 1, column 2"),
        ("1,2\n#N/A,4", "line 2, column 1"),
        ("1,2\n(3.5),4", "line 2, column 1"),
        ("1.5\t2\n1,200\t4", "line 2: '1,200' has a comma"),
        ("1,2\nend\n3,4", "line 2, column 1"),
        ("rx,tx,h\n0,0,1\n0,1,2\n1,0,3", "each entry of 2 rx × 2 tx once"),
        ("some words\nand more", "no table of numbers"),
    ],
)
def test_a_faulty_table_is_refused_by_line(tmp_path, text, cause):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_channels(tmp_path / "h.csv")


def test_only_a_damaged_file_is_called_damaged(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    (tmp_path / "pointer.mat").write_text("version https://git-lfs.github.com/spec/v1\n")
    (tmp_path / "picture.mat").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(200)))
    intact = {
        tmp_path / "book.xlsx": "CSV",
        tmp_path / "pointer.mat": "git lfs pull",
        tmp_path / "picture.mat": "not an .npy",
        CASES / "workspace_binary.mat": "save -v7",
    }
    for path, advice in intact.items():
        with pytest.raises(InputError, match=advice) as refusal:
            read_channels(path)
        assert "damaged" not in str(refusal.value).removeprefix(str(path))
    with pytest.raises(InputError, match="'scenario' is not an array of numbers, but a MATLAB object"):
        read_channels(CASES / "h_and_string.mat", variable="scenario")
    for name in ("plain_v7.mat", "octave_default.mat", "octave_hdf5.mat", "workspace_zip.mat", "blank.npy"):
        (tmp_path / "cut").write_bytes((CASES / name).read_bytes()[:250])
        with pytest.raises(InputError, match="cut short"):
            read_channels(tmp_path / "cut", axes=ORDER)


def csv_file(folder, header, lines):
    (folder / "h.csv").write_text("\n".join([header, *(",".join(map(str, line)) for line in lines)]))
    return folder / "h.csv"


def test_columns_of_indices_are_never_taken_for_entries(tmp_path, gaussian):
    h = gaussian(3, 2, 4).round(4)
    entries = [(*place, h[place].real, h[place].imag) for place in np.ndindex(h.shape)]
    for header in ("sample,row,col,re,im", "Snapshot,rx_ant,tx_ant,real,imag"):
        np.testing.assert_allclose(read_channels(csv_file(tmp_path, header, entries)), h)
    rows = [(frame + 1, rx + 1, *h[frame, rx]) for frame, rx in np.ndindex(3, 2)]
    np.testing.assert_allclose(read_channels(csv_file(tmp_path, "frame,rx,tx1,tx2,tx3,tx4", rows)), h)
    np.testing.assert_allclose(read_channels(csv_file(tmp_path, "frame,rx,tx4,tx3,tx2,tx1", rows)), h[..., ::-1])
    with pytest.raises(InputError, match="may be an index"):
        read_channels(csv_file(tmp_path, "", [(rx, *h[0, rx]) for rx in range(2)]))
    with pytest.raises(InputError, match="magnitude and phase"):
        read_channels(csv_file(tmp_path, "mag1,phase1", [(1.5, 0.2), (0.5, 0.1)]))


def test_matrices_that_empty_lines_part_are_frames(tmp_path, gaussian):
    h = gaussian(3, 2, 4).round(4)
    path = csv_file(tmp_path, "", [line for matrix in h for line in (*matrix, ())])
    np.testing.assert_allclose(read_channels(path, axes="frame,rx,tx"), h)
    with pytest.raises(InputError, match="parts it into two matrices"):
        read_channels(csv_file(tmp_path, "", [*h[0], (), *h[1]]))
