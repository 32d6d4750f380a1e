"""Measures DXF drawings with ezdxf alone."""

import ezdxf
from ezdxf import edgeminer, edgesmith, math, path


def drawn_loops(file):
    """Polygons, the largest first. Fails unless every curve lies in a closed loop."""
    space = ezdxf.readfile(file).modelspace()
    edges = list(edgesmith.edges_from_entities_2d(space.query("LINE ARC SPLINE")))
    chains = edgeminer.find_all_simple_chains(edgeminer.Deposit(edges, gap_tol=1e-9))
    assert all(edgeminer.is_loop(chain, gap_tol=1e-9) for chain in chains)
    assert sum(map(len, chains)) + len(space.query("CIRCLE")) == len(space)
    loops = [_points(circle) for circle in space.query("CIRCLE")]
    for chain in chains:
        loops.append([])
        for edge in chain:
            points = _points(edge.payload)
            loops[-1] += points if points[0].isclose(edge.start, abs_tol=1e-7) else points[::-1]
    return sorted(loops, key=math.area, reverse=True)


def drawn_area(file):
    """Of a part in one piece."""
    outer, *holes = map(math.area, drawn_loops(file))
    return outer - sum(holes)


def _points(entity):
    return list(path.make_path(entity).flattening(1, segments=32))
