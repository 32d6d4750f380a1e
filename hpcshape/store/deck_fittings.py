"""A deck's supports and point masses. What is no plain clamp becomes equations and extra nodes."""

from collections.abc import Generator, Iterator

import numpy as np

from hpcshape.arrays import Floats, Indices
from hpcshape.geometry.body import Body
from hpcshape.geometry.rigid import twists
from hpcshape.job.mounts import Mount
from hpcshape.job.values import mean_of
from hpcshape.physics.fittings import spring_shares, ties_on
from hpcshape.physics.inertia import PointMasses
from hpcshape.physics.loading import Loading
from hpcshape.physics.problem import Problem
from hpcshape.store.deck_lines import Term, comment, equation, node_set, row


class Fittings:
    """`used` are the deck's nodes among `mesh.nodes(2)`, and `thickness` is a plate's, or one."""

    def __init__(
        self, problem: Problem, part: Body, used: Indices, elements: int, thickness: float
    ) -> None:
        self._problem, self._part, self._used, self._thickness = problem, part, used, thickness
        self._points, self._axes = part.mesh.nodes(2)[used], part.mesh.dimension
        self._next_node, self._next_element = len(used), elements + 1
        self._is_taken = problem.fixed_on(part, 2)[used]
        self._grounds: dict[int, int] = {}
        """By support, the extra node that has its prescribed displacement."""
        self._springs: dict[int, Floats] = {}
        self._strain: int | None = None
        """The extra node whose first value is the thermal strain."""
        self.sets: list[str] = []
        """The supports whose nodal forces are their reactions. A spring's are not."""
        self.lines = list(self._all())

    def in_step(self, loading: Loading, load_set: Floats) -> tuple[list[str], Floats]:
        """The prescribed values, and the forces with which moved springs pull."""
        lines, forces = [], np.zeros(self._points.shape)
        for index, mount in enumerate(self._problem.mounts):
            moves = load_set[loading.columns_of(f"support.{index}")]
            if moves.size and index in self._springs:
                forces += self._springs[index] * moves
            elif moves.size and f"SUPPORT_{index}" in self.sets:
                name = self._grounds[index] + 1 if index in self._grounds else f"SUPPORT_{index}"
                lines += [f"{name}, {row(a + 1, a + 1, float(moves[a]))}" for a in mount.held_axes]
        if self._strain is not None:
            strain = float(loading.thermal_strains(load_set[None])[0])
            lines.append(row(self._strain + 1, 1, 1, strain))
        return ["*BOUNDARY"] * bool(lines) + lines, forces

    def _all(self) -> Iterator[str]:
        problem, part = self._problem, self._part
        ties = ties_on(problem, part, 2)
        if ties and problem.job.temperature:
            self._strain = self._next_node
            yield from self._extra_node(self._points[0], held=[0])
        for index, (mount, nodes) in enumerate(problem.supports_on(part, 2)):
            if (nodes := self._among_used(nodes)).size:
                self.sets += [f"SUPPORT_{index}"] * (mount.kind != "spring")
                yield from node_set(f"SUPPORT_{index}", nodes)
                yield from self._support(index, mount, nodes)
        if problem.job.analysis.inertia_relief:
            yield from comment(
                "The part is free. Each step's forces include its inertia, so these values take "
                "no force. The displacements differ from the run's by a rigid motion."
            )
            yield "*BOUNDARY"
            yield from (row(n + 1, a + 1, a + 1) for n, a in np.argwhere(self._is_taken).tolist())
        for key, (mount, nodes) in ties.items():
            if key.startswith("mass"):
                yield from self._tie(mount, self._among_used(nodes), None)
        if problem.job.units:
            yield from self._masses(problem.job.units.inertia * self._thickness)

    def _support(self, index: int, mount: Mount, nodes: Indices) -> Iterator[str]:
        if mount.kind == "fixed":
            yield "*BOUNDARY"
            yield from (f"SUPPORT_{index}, {axis + 1}, {axis + 1}" for axis in mount.axes)
            return
        if mount.kind == "spring":
            yield from self._spring(index)
            return
        if self._problem.job.support[index].displacement:
            self._grounds[index] = self._next_node
            yield from self._extra_node(mount.centre, held=list(range(self._axes)))
        write = self._tie if mount.kind == "tie" else self._roller
        yield from write(mount, nodes, self._grounds.get(index))

    def _tie(self, mount: Mount, nodes: Indices, ground: int | None) -> Iterator[str]:
        yield from comment("These nodes move as one body. Extra nodes have its free motions.")
        arms, first = self._points[nodes] - mount.centre, self._next_node
        # A pin at one node, or along a line, has no turn to make.
        motions = np.tensordot(mount.free, twists(arms, 0 * mount.centre), 1)
        motions = motions[np.abs(motions).max(axis=(1, 2), initial=0) > self._part.design.tolerance]
        for _ in range(0, len(motions), 3):
            yield from self._extra_node(mount.centre)
        for place, axis in np.ndindex(arms.shape):
            terms: list[Term] = [(int(nodes[place]), axis, 1.0)]
            terms += [(first + k // 3, k % 3, -x) for k, x in enumerate(motions[:, place, axis])]
            if ground is not None:
                terms.append((ground, axis, -1.0))
            if self._strain is not None:
                terms.append((self._strain, 0, -float(arms[place, axis])))
            yield from equation(terms)

    def _roller(self, mount: Mount, nodes: Indices, ground: int | None) -> Iterator[str]:
        for node, normal in zip(nodes, mount.normals(self._points[nodes]), strict=True):
            sizes = np.abs(normal) * ~self._is_taken[node]
            if sizes.max() > 1e-6:
                self._is_taken[node, sizes.argmax()] = True
                terms = [(node, axis, normal[axis]) for axis in np.argsort(-sizes, kind="stable")]
                if ground is not None:
                    terms += [(ground, axis, -x) for axis, x in enumerate(normal)]
                yield from equation(terms)

    def _spring(self, index: int) -> Iterator[str]:
        problem, shares = self._problem, spring_shares(self._problem, self._part, 2, index)
        totals = [mean_of(each) for each in problem.job.support[index].stiffness or ()]
        factor = self._thickness / problem.job.thickness
        self._springs[index] = springs = np.outer(shares[self._used], totals) * factor
        for node, axis in np.argwhere(springs).tolist():
            name = yield from self._element("SPRING1", node)
            yield from (f"*SPRING, ELSET={name}", str(axis + 1), row(float(springs[node, axis])))

    def _masses(self, factor: float) -> Iterator[str]:
        """Each motion of a mass is a value of an extra node, times the root of its inertia."""
        masses = PointMasses(self._problem, self._part, 2, self._used)
        inertias, count = masses.inertias(None)[0] * factor, 3 * self._axes - 3
        for start in range(0, len(inertias), count):
            yield from comment(f"mass.{start // count}: one extra node moves, and one turns.")
            ends = start, start + self._axes, start + count
            for motions in (np.arange(*ends[:2]), np.arange(*ends[1:])):
                if (motions := motions[inertias[motions] > 0]).size:
                    yield from self._point_mass(masses, motions, inertias[motions])

    def _point_mass(self, masses: PointMasses, motions: Indices, sizes: Floats) -> Iterator[str]:
        node, largest = self._next_node, float(sizes.max())
        yield from self._extra_node(self._points[0], held=list(range(len(motions), 3)))
        name = yield from self._element("MASS", node)
        yield from (f"*MASS, ELSET={name}", row(largest))
        # CalculiX makes room for a mass in its matrices only if the node has another element.
        name = yield from self._element("SPRING1", node)
        yield from (f"*SPRING, ELSET={name}", "1", "0.")
        for axis, (motion, size) in enumerate(zip(motions, sizes, strict=True)):
            weights = masses.forces[[motion]].tocoo()
            nodes, axes = np.divmod(weights.col, self._axes)
            terms: list[Term] = list(
                zip(nodes, axes, -weights.data * np.sqrt(size / largest), strict=True)
            )
            yield from equation([(node, axis, 1.0), *terms])

    def _extra_node(self, place: Floats, held: list[int] | None = None) -> Iterator[str]:
        self._next_node += 1
        yield from ("*NODE", row(self._next_node, *place.tolist()))
        if held:
            yield from ("*BOUNDARY", *(row(self._next_node, a + 1, a + 1) for a in held))

    def _element(self, kind: str, node: int) -> Generator[str, None, str]:
        """Returns the name of its set."""
        name, self._next_element = f"E{self._next_element}", self._next_element + 1
        yield from (f"*ELEMENT, TYPE={kind}, ELSET={name}", row(self._next_element - 1, node + 1))
        return name

    def _among_used(self, nodes: Indices) -> Indices:
        return np.flatnonzero(np.isin(self._used, nodes))
