"""Writes a boundary representation as STEP: ISO 10303-21, with the entities of AP214."""

from collections.abc import Iterable

import numpy as np

from hpcshape import __version__
from hpcshape.arrays import Floats, unit
from hpcshape.cad.brep import UP, Arc, Curve, Cylinder, Face, Line, Patch, Plane, Solid, across

_PREFIXES = {1.0: ".MILLI.", 10.0: ".CENTI.", 1000.0: "$"}
"""By a unit's length in millimetres. The inch is the only other."""


def step_solids(solids: list[Solid], millimetres: float, tolerance: float) -> bytes:
    """`millimetres` is the length of the unit, and `tolerance` the widest gap at an edge."""
    file = _File()
    items = [file.solid(solid) for solid in solids]
    return file.text("ADVANCED_BREP_SHAPE_REPRESENTATION", items, millimetres, tolerance)


def step_sheet(faces: list[Face], tolerance: float) -> bytes:
    """Faces that enclose nothing, in millimetres."""
    file = _File()
    shells = [file.add(f"OPEN_SHELL('',({file.face(face)}))") for face in faces]
    model = file.add(f"SHELL_BASED_SURFACE_MODEL('',{_list(shells)})")
    return file.text("MANIFOLD_SURFACE_SHAPE_REPRESENTATION", [model], 1.0, tolerance)


class _File:
    """Each method adds an entity with all that it needs, and returns the reference to it."""

    def __init__(self) -> None:
        self._entities: list[str] = []
        self._points: dict[bytes, str] = {}
        self._vertices: dict[str, str] = {}
        self._edges: dict[Curve, str] = {}

    def add(self, entity: str) -> str:
        self._entities.append(entity)
        return f"#{len(self._entities)}"

    def solid(self, solid: Solid) -> str:
        # A cavity is stated as the solid that would fill it, turned inside out.
        outer, *cavities = (
            self.add(f"CLOSED_SHELL('',{_list(self.face(face, index > 0) for face in shell)})")
            for index, shell in enumerate(solid)
        )
        if not cavities:
            return self.add(f"MANIFOLD_SOLID_BREP('part',{outer})")
        voids = _list(self.add(f"ORIENTED_CLOSED_SHELL('',*,{each},.F.)") for each in cavities)
        return self.add(f"BREP_WITH_VOIDS('part',{outer},{voids})")

    def face(self, face: Face, is_turned: bool = False) -> str:
        bounds = []
        for loop in face.loops:
            edges = _list(
                self.add(f"ORIENTED_EDGE('',*,*,{self._edge(curve)},{_flag(is_forward)})")
                for curve, is_forward in loop
            )
            ring = self.add(f"EDGE_LOOP('',{edges})")
            kind = "FACE_OUTER_BOUND" if len(face.loops) == 1 else "FACE_BOUND"
            bounds.append(self.add(f"{kind}('',{ring},{_flag(not is_turned)})"))
        surface, sense = self._surface(face.surface), _flag(face.is_forward != is_turned)
        return self.add(f"ADVANCED_FACE('',{_list(bounds)},{surface},{sense})")

    def text(self, kind: str, items: list[str], millimetres: float, tolerance: float) -> bytes:
        origin = self._frame(np.zeros(3), UP)
        context = self._context(millimetres, tolerance)
        self._product(self.add(f"{kind}('part',{_list([origin, *items])},{context})"))
        lines = [
            "ISO-10303-21;\nHEADER;\nFILE_DESCRIPTION(('A part from hpcshape'),'2;1');",
            f"FILE_NAME('part','',(''),(''),'hpcshape {__version__}','hpcshape','');",
            "FILE_SCHEMA(('AUTOMOTIVE_DESIGN { 1 0 10303 214 1 1 1 1 }'));\nENDSEC;\nDATA;",
            *(f"#{number}={entity};" for number, entity in enumerate(self._entities, 1)),
            "ENDSEC;\nEND-ISO-10303-21;\n",
        ]
        return "\n".join(lines).encode()

    def _context(self, millimetres: float, tolerance: float) -> str:
        prefix = _PREFIXES.get(millimetres, ".MILLI.")
        length = self.add(f"(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT({prefix},.METRE.))")
        if millimetres not in _PREFIXES:
            size = f"LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({_real(millimetres)}),{length})"
            powers = self.add("DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.)")
            inch = f"CONVERSION_BASED_UNIT('INCH',{self.add(size)})"
            length = self.add(f"({inch}LENGTH_UNIT()NAMED_UNIT({powers}))")
        angle = self.add("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
        solid_angle = self.add("(NAMED_UNIT(*)SI_UNIT($,.STERADIAN.)SOLID_ANGLE_UNIT())")
        gap = self.add(
            f"UNCERTAINTY_MEASURE_WITH_UNIT(LENGTH_MEASURE({_real(tolerance)}),{length},"
            "'distance_accuracy_value','')"
        )
        return self.add(
            f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({gap}))"
            f"GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle},{solid_angle}))"
            "REPRESENTATION_CONTEXT('',''))"
        )

    def _product(self, shape: str) -> None:
        use = self.add("APPLICATION_CONTEXT('automotive design')")
        self.add(
            "APPLICATION_PROTOCOL_DEFINITION('international standard',"
            f"'automotive_design',2000,{use})"
        )
        field = self.add(f"PRODUCT_CONTEXT('',{use},'mechanical')")
        product = self.add(f"PRODUCT('part','part','',({field}))")
        self.add(f"PRODUCT_RELATED_PRODUCT_CATEGORY('part',$,({product}))")
        version = self.add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        stage = self.add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{use},'design')")
        definition = self.add(f"PRODUCT_DEFINITION('design','',{version},{stage})")
        form = self.add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
        self.add(f"SHAPE_DEFINITION_REPRESENTATION({form},{shape})")

    def _surface(self, surface: Plane | Cylinder | Patch) -> str:
        if isinstance(surface, Plane):
            return self.add(f"PLANE('',{self._frame(surface.origin, surface.normal)})")
        if isinstance(surface, Cylinder):
            frame = self._frame(surface.origin, surface.axis)
            if not surface.slope:
                return self.add(f"CYLINDRICAL_SURFACE('',{frame},{_real(surface.radius)})")
            sizes = f"{_real(surface.radius)},{_real(np.arctan(surface.slope))}"
            return self.add(f"CONICAL_SURFACE('',{frame},{sizes})")
        rows = "(" + ",\n".join(_list(map(self._point, row)) for row in surface.net) + ")"
        u, v = (
            len(each) - n - 1 for each, n in zip(surface.knots, surface.net.shape[:2], strict=True)
        )
        (u_counts, u_knots), (v_counts, v_knots) = map(_knots, surface.knots)
        return self.add(
            f"B_SPLINE_SURFACE_WITH_KNOTS('',{u},{v},{rows},.UNSPECIFIED.,.F.,.F.,.F.,\n"
            f"{u_counts},{v_counts},{u_knots},{v_knots},.UNSPECIFIED.)"
        )

    def _edge(self, curve: Curve) -> str:
        if curve not in self._edges:
            ends = f"{self._vertex(curve.start)},{self._vertex(curve.end)}"
            self._edges[curve] = self.add(f"EDGE_CURVE('',{ends},{self._curve(curve)},.T.)")
        return self._edges[curve]

    def _curve(self, curve: Curve) -> str:
        if isinstance(curve, Line):
            way = self.add(f"VECTOR('',{self._direction(curve.end - curve.start)},1.)")
            return self.add(f"LINE('',{self._point(curve.start)},{way})")
        if isinstance(curve, Arc):
            frame = self._frame(curve.centre, curve.axis)
            return self.add(f"CIRCLE('',{frame},{_real(curve.radius)})")
        points, knots = _list(map(self._point, curve.points)), ",".join(_knots(curve.knots))
        return self.add(
            f"B_SPLINE_CURVE_WITH_KNOTS('',3,{points},.UNSPECIFIED.,.F.,.F.,\n{knots},.UNSPECIFIED.)"
        )

    def _vertex(self, place: Floats) -> str:
        if (point := self._point(place)) not in self._vertices:
            self._vertices[point] = self.add(f"VERTEX_POINT('',{point})")
        return self._vertices[point]

    def _frame(self, origin: Floats, axis: Floats) -> str:
        axes = f"{self._direction(axis)},{self._direction(across(axis))}"
        return self.add(f"AXIS2_PLACEMENT_3D('',{self._point(origin)},{axes})")

    def _direction(self, vector: Floats) -> str:
        return self.add(f"DIRECTION('',{_list(map(_real, unit(vector)))})")

    def _point(self, place: Floats) -> str:
        if (key := (place + 0.0).tobytes()) not in self._points:
            self._points[key] = self.add(f"CARTESIAN_POINT('',{_list(map(_real, place))})")
        return self._points[key]


def _knots(knots: Floats) -> tuple[str, str]:
    """How often each is repeated, and their values."""
    values, counts = np.unique(knots, return_counts=True)
    return _list(map(str, counts)), _list(map(_real, values))


def _real(value: float) -> str:
    """The standard wants a point in each."""
    digits, mark, power = f"{value + 0.0:.15G}".partition("E")
    return digits + "." * ("." not in digits) + mark + power


def _list(items: Iterable[str]) -> str:
    """Some readers take only short lines."""
    words = list(items)
    return "(" + ",\n".join(",".join(words[at : at + 12]) for at in range(0, len(words), 12)) + ")"


def _flag(value: bool) -> str:
    return ".T." if value else ".F."
