"""MATLAB's and Octave's files."""

import io
import struct

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import netctl
from netctl._files.matrices.matlab import read_mat
from netctl._files.matrices.reader import read_matrix

A = [[0.5, -1.25, 0], [0, 2, 3]]

OCTAVE = """# Created by Octave 7.3.0
# name: A|# type: matrix|# rows: 2|# columns: 3| 0.5 -1.25 0| 0 2 3||
# name: text|# type: string|# elements: 1|# length: 27|é|# name: A|# type: scalar||
# name: S|# type: sparse matrix|# nnz: 2|# rows: 2|# columns: 3|2 1 3|1 3 4||
# name: cells|# type: cell|# rows: 1|# columns: 1|# name: <cell-element>|# type: scalar|1||
# name: f|# type: function handle|@<anonymous>|@(x) x + A|# length: 1|# name: A|# type: scalar|3||
# name: I|# type: diagonal matrix|# rows: 2|# columns: 2|1|5||
# name: P|# type: permutation matrix|# size: 3|# orient: c|2|3|1||
# name: m|# type: scalar struct|# ndims: 2| 1 1|# length: 2
# name: k|# type: int32 matrix|# ndims: 2| 2 2| 1| 3| 2| 4||# name: on|# type: bool|1||
# name: r|# type: double_range|# base, limit, increment|1 3 1||
# name: dt|# type: global scalar|0.25||
""".replace("|", "\n")


def lists(variables):
    return {
        name: (value.toarray() if sparse.issparse(value) else value).tolist()
        for name, value in variables.items()
        if hasattr(value, "shape")
    }


@pytest.mark.parametrize("name", ["model.mat", "model.txt"])
def test_octave_text(file, name):
    notes, path = [], file(name, OCTAVE)
    assert read_matrix(path, None, "A", []).tolist() == A
    assert lists(read_mat(path, notes)) == {
        "A": A,
        "S": [[0, 0, 4], [3, 0, 0]],
        "I": [[1, 0], [0, 5]],
        "P": [[0, 0, 1], [1, 0, 0], [0, 1, 0]],
        "m.k": [[1, 2], [3, 4]],
        "m.on": [[1]],
        "r": [[1, 2, 3]],
        "dt": [[0.25]],
    }
    assert notes == [f"{name}: left out the object(s) f."]
    with pytest.raises(netctl.InputError, match="not a whole Octave text file"):
        read_mat(file(name, OCTAVE.replace(" 0 2 3\n", "")), [])


def test_matlab_ascii(file):
    path = file("a.mat", "   5.0000000e-01  -1.2500000e+00   0\n   0   2   3\n")
    assert read_matrix(path, None, "B", []).tolist() == A


def test_matlab_v7_3(tmp_path):
    def classed(item, kind):
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path := tmp_path / "m.mat", "w", userblock_size=512) as file:
        model, columns = classed(file.create_group("model"), "struct"), sparse.csc_array(A)
        classed(model.create_dataset("A", data=np.transpose(A), compression="gzip"), "double")
        classed(model.create_dataset("name", data=np.uint16([[104], [105]])), "char")
        classed(file.create_dataset("sys", data=np.uint32([[1], [2]])), "ss")
        group = classed(file.create_group("B"), "double")
        group.attrs["MATLAB_sparse"] = np.uint64(2)
        group.update(data=columns.data, ir=np.uint64(columns.indices), jc=np.uint64(columns.indptr))
        file["elsewhere"] = h5py.ExternalLink("other.mat", "/A")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert lists(read_mat(path, [])) == {"model.A": A, "B": A}
    with pytest.raises(netctl.InputError, match="sys is an object"):
        read_matrix(path, "sys", "A", [])


def with_object(variables):
    """scipy writes no objects of MATLAB's current kind, so one is laid out here."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    ids = array(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    system = array(17, element(1, b"sys"), element(1, b"MCOS"), element(1, b"ss"), ids)
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()[:128] + system + file.getvalue()[128:]


def test_matrices_beside_an_object(file):
    notes = []
    assert read_matrix(file("m.mat", with_object({"Ad": A})), None, "A", notes).tolist() == A
    assert notes == ["m.mat: left out the object(s) sys."]
    with pytest.raises(netctl.InputError, match=r"no variable 'A'.*sys is an object"):
        read_matrix(file("m.mat", with_object({"Ts": 0.1})), None, "A", [])
