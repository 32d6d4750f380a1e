"""The plain Firedrake loop that hpcshape's speed is measured against.

For each sample it calls `solve` for the state and for the deformation, on the leg with the paper's
holes. It moves no level set and saves nothing, and its kernels compile before the clock starts.
Prints the seconds that one iteration takes.
"""

import argparse
import time

import numpy as np

from hpcshape.fem.libraries import fd


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=30)
    parser.add_argument("--random-material", action="store_true")
    parser.add_argument("--first-solve", action="store_true", help="time set-up and one solve")
    options, begin = parser.parse_args(), time.perf_counter()

    mesh = fd.RectangleMesh(60, 120, 1, 2, diagonal="crossed")
    x, y = fd.SpatialCoordinate(mesh)
    vectors, scalars = fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "DG", 0)
    is_void = fd.cos(8 * fd.pi * x) * fd.cos(4 * fd.pi * y) < -0.5
    wave, angle = fd.Constant(0), fd.Constant(0)
    modulus_now = fd.conditional(is_void, 1e-3, 1) * fd.exp(wave * fd.sin(x + y))
    young = fd.Function(scalars).interpolate(modulus_now)

    def stress(w: fd.Function) -> object:
        return young / 1.3 * (fd.sym(fd.grad(w)) + 0.75 * fd.div(w) * fd.Identity(2))

    wall = fd.DirichletBC(vectors, 0, 1)
    wall.nodes = wall.nodes[mesh.coordinates.dat.data_ro[wall.nodes, 1] >= 1.4999]
    sliding = [fd.DirichletBC(vectors.sub(i), 0, sides) for i, sides in enumerate([(1, 2), (3, 4)])]
    w, v = fd.TrialFunction(vectors), fd.TestFunction(vectors)
    u, theta, total = (fd.Function(vectors) for _ in range(3))
    push = fd.conditional(x > 0.95, 200, 0) * (fd.cos(angle) * v[0] + fd.sin(angle) * v[1])
    state = fd.inner(stress(w), fd.grad(v)) * fd.dx == push * fd.ds(3)
    derivative = 2 * fd.inner(stress(u), fd.grad(u) * fd.grad(v))
    derivative -= fd.inner(stress(u), fd.grad(u)) * fd.div(v)
    product = 1e3 * fd.inner(fd.grad(w), fd.grad(v)) + fd.inner(w, v)
    deformation = product * fd.dx == -derivative * fd.dx

    generator = np.random.default_rng(0)
    for samples in (1, options.samples):
        start, compliance = time.perf_counter(), 0.0
        for _ in range(samples):
            angle.assign(generator.normal(np.pi / 2, np.pi / 6))
            if options.random_material:
                wave.assign(generator.normal(0, 0.2))
                young.interpolate(modulus_now)
            fd.solve(state, u, bcs=wall)
            if options.first_solve:
                print(time.perf_counter() - begin)
                return
            fd.solve(deformation, theta, bcs=sliding)
            compliance += fd.assemble(fd.action(state.rhs, u))
            total += theta
    print(time.perf_counter() - start)


if __name__ == "__main__":
    main()
