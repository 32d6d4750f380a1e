"""A damaged file gives a mesh or a refusal, and no other error."""

import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from mesh_sources import read, run_gmsh
from test_gmsh_files import GROUPS, PLATE
from test_mesh_markers import SU2, grids, med_file

from hpcshape.errors import InputError

NUMBERS = [b"0", b"-1", b"1", b"3", b"7", b"2.5", b"1e300", b"nan", b"x", b"", b"9" * 12, b"9" * 30]
GMSH = ["-format msh22", "-format msh22 -bin", "-format msh40", "-part 2", "-part 2 -bin"]


@st.composite
def damaged(draw, data):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    how, at = random.integers(5), random.integers(len(data))
    if how == 0:
        return data[:at]
    if how == 1:
        lines = data.split(b"\n")
        first, second = random.integers(len(lines), size=2)
        lines[first], lines[second] = lines[second], lines[first]
        return b"\n".join(lines)
    if how == 2:
        return data[:at] + bytes([random.choice([0, 1, 10, 127, 128, 255])]) + data[at + 1 :]
    numbers = list(re.finditer(rb"[\d.]+", data))
    number = numbers[random.integers(len(numbers))]
    return data[: number.start()] + NUMBERS[random.integers(len(NUMBERS))] + data[number.end() :]


@pytest.fixture(params=[*GMSH, "su2", "xdmf", "med"])
def sound(request, need, tmp_path):
    """A path, and the contents of a sound file."""
    path = tmp_path / f"part.{request.param}"
    if request.param in GMSH:
        need("gmsh")
        script = PLATE + GROUPS + "Recombine Surface{1};"
        path = run_gmsh(tmp_path, script, f"-clscale 4 {request.param}")
    elif request.param == "med":
        med_file(path)
    else:
        path.write_text(SU2 if request.param == "su2" else grids())
    read(path)
    return path, path.read_bytes()


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_damage_gives_a_mesh_or_a_refusal(sound, data):
    path, contents = sound
    path.write_bytes(data.draw(damaged(contents)))
    try:
        arrays, _ = read(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(points := arrays.pop("points")).all()
        assert all(0 <= nodes.min() <= nodes.max() < len(points) for nodes in arrays.values())


@pytest.mark.parametrize("version", ["2.2 0", "2.2 1", "4.1 0"])
def test_a_huge_count_is_refused_before_anything_is_allocated(tmp_path, version):
    one, count = "\1\0\0\0\n" * version.endswith("1"), 10**15
    nodes = f"{count}\n" if version[0] == "2" else f"1 {count} 1 {count}\n2 1 0 {count}\n"
    text = f"$MeshFormat\n{version} 8\n{one}$EndMeshFormat\n$Nodes\n{nodes}$EndNodes\n"
    (tmp_path / "part.msh").write_text(text)
    with pytest.raises(InputError, match="fewer numbers than it announces"):
        read(tmp_path / "part.msh")
