"""The tables of the material and the design, and the job as a whole."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hpcshape.job.correlations import Correlation
from hpcshape.job.document import flatten
from hpcshape.job.domain import Domain
from hpcshape.job.limits import Limit
from hpcshape.job.loads import Acceleration, Directed, Force, Load, Mass, Temperature
from hpcshape.job.manufacture import OFFSET, Cyclic, Manufacture
from hpcshape.job.places import Place, Solid
from hpcshape.job.references import KEYS, is_reference
from hpcshape.job.settings import (
    Analysis,
    Checking,
    MeshControl,
    Objective,
    Optimizer,
    Sampling,
    Solver,
)
from hpcshape.job.supports import Support
from hpcshape.job.units import Units
from hpcshape.job.values import (
    STARTS,
    AnyCase,
    Axes,
    Number,
    Positive,
    PositiveAmount,
    Quantity,
    Random,
    Scalar,
    Share,
    Table,
    Text,
    is_field,
    is_random,
)

SOFT_VOID = 1e-6
"""An ersatz material this soft is left out of the solves wherever it fills a cell."""


class Material(Table):
    young: Quantity | None = None
    poisson: Quantity | None = None
    lame_mu: Quantity | None = None
    lame_lambda: Quantity | None = None
    plane: Annotated[Literal["strain", "stress"], AnyCase] = "strain"
    density: PositiveAmount | None = None
    thickness: Positive | None = None
    expansion: Scalar | None = None
    ersatz: Annotated[Number, Field(ge=1e-9, lt=1)] = SOFT_VOID

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if "lame_mu" not in table and "lame_lambda" not in table:
            table = {"young": 1.0, "poisson": 0.3} | table
        return table | {
            key: {"distribution": "lognormal"} | table[key]
            for key in ("young", "lame_mu", "lame_lambda")
            if isinstance(table.get(key), dict)
        }

    @field_validator("young", "lame_mu", "lame_lambda")
    @classmethod
    def _stays_positive(cls, value: float | Random, info: ValidationInfo) -> float | Random:
        if not isinstance(value, Random):
            if value <= 0 and info.field_name != "lame_lambda":
                raise ValueError(f"a stiffness must be above 0, not {value:g}")
        elif is_reference(value.distribution) and value.limits[0] <= 0:
            raise ValueError(
                f"this stiffness could fall to {value.limits[0]:.3g}; keep its distribution above 0"
            )
        elif value.distribution != "lognormal" and value.limits[0] <= 0:
            raise ValueError(
                "this stiffness could fall to 0 or below; use the default, lognormal "
                'distribution, or "truncated_normal" with lower above 0'
            )
        return value

    @field_validator("poisson")
    @classmethod
    def _is_physical(cls, value: float | Random) -> float | Random:
        if not isinstance(value, Random):
            if not -1 < value < 0.5:
                raise ValueError(f"must lie above -1 and below 0.5, not {value:g}; steel has 0.3")
        elif not -1 < value.limits[0] <= value.limits[1] < 0.5:
            raise ValueError(
                'must stay above -1 and below 0.5; use distribution = "uniform", '
                'or "truncated_normal" with lower and upper inside that range'
            )
        return value

    @model_validator(mode="after")
    def _has_one_pair(self) -> Self:
        mu, lam = self.lame_mu, self.lame_lambda
        if mu is None and lam is None:
            return self
        if mu is None or lam is None or self.young is not None or self.poisson is not None:
            raise ValueError("give either young and poisson, or both lame_mu and lame_lambda")
        least_mu = mu.limits[0] if isinstance(mu, Random) else mu
        if not isinstance(lam, Random) and lam < 0 and 3 * lam + 2 * least_mu <= 0:
            raise ValueError("lame_lambda must stay above -2/3 of lame_mu; raise it")
        return self

    @property
    def moduli(self) -> dict[str, float | Random]:
        keys = ("young", "poisson", "lame_mu", "lame_lambda")
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    @property
    def only_scales(self) -> bool:
        """Whether every sample's stiffness matrix is a multiple of one matrix."""
        others = (self.poisson, self.lame_mu, self.lame_lambda)
        return not is_field(self.young) and not any(map(is_random, others))


class Design(Table):
    volume: Share | None = None
    min_thickness: Positive | None = None
    initial: Text = "relaxed"
    volume_control: Annotated[Literal["exact", "penalty"], AnyCase] = "exact"
    penalty: Positive | None = None
    symmetry: Axes | None = None
    cyclic: Cyclic | None = None

    @field_validator("initial")
    @classmethod
    def _in_any_case(cls, initial: str) -> str:
        return initial.strip().lower() if initial.strip().lower() in STARTS else initial


class Job(Table):
    name: Annotated[str, Field(min_length=1, max_length=200)] = "job"
    domain: Domain
    units: Units | None = None
    material: Material = Material()
    design: Design = Design()
    support: list[Support] = Field(default_factory=list)
    load: list[Load] = Field(default_factory=list)
    body_force: list[Force] = Field(default_factory=list)
    mass: list[Mass] = Field(default_factory=list)
    acceleration: list[Acceleration] = Field(default_factory=list)
    temperature: list[Temperature] = Field(default_factory=list)
    analysis: Analysis = Analysis()
    solid: list[Solid] = Field(default_factory=list)
    void: list[Place] = Field(default_factory=list)
    manufacture: Manufacture = Manufacture()
    objective: Objective = Objective()
    limit: list[Limit] = Field(default_factory=list)
    correlation: list[Correlation] = Field(default_factory=list)
    sampling: Sampling = Sampling()
    mesh: MeshControl = MeshControl()
    optimizer: Optimizer = Optimizer()
    solver: Solver = Solver()
    verification: Checking = Checking()

    @property
    def fixed_volume(self) -> float | None:
        """None if the volume is what is minimised. `design.volume` is then only a first guess."""
        return None if self.objective.is_volume else self.design.volume

    @property
    def limits_stress(self) -> bool:
        return any(limit.stress for limit in self.limit)

    @property
    def has_modes(self) -> bool:
        """Whether the optimiser needs frequencies or buckling factors."""
        return self.objective.maximize == "frequency" or any(x.is_least for x in self.limit)

    @property
    def checks_buckling(self) -> bool:
        """Only with such a limit are the loads known to have their true size."""
        is_limited = any(each.stress or each.buckling for each in self.limit)
        return is_limited and not self.analysis.inertia_relief

    @property
    def is_one_piece(self) -> bool:
        """Whether the part must stay so. Its pieces would each ring higher than it does."""
        return bool(self.limit) or self.has_modes

    @property
    def has_body_forces(self) -> bool:
        return bool(self.body_force or self.acceleration or self.analysis.inertia_relief)

    @property
    def imposes_motion(self) -> bool:
        return bool(self.temperature) or any(each.displacement for each in self.support)

    @property
    def thickness(self) -> float:
        """A plate's. The solves are for a unit of it, and so divide every total by this."""
        return self.material.thickness or 1.0

    def forces(self) -> dict[str, Directed]:
        """The loads, the body forces and the accelerations, by their dotted keys."""
        names = "load", "body_force", "acceleration"
        return {f"{name}.{i}": x for name in names for i, x in enumerate(getattr(self, name))}

    def cases(self) -> list[str]:
        """The names of the load cases, in the order of every array that is by case."""
        names = [each.case for each in self.forces().values()]
        names += [each.case for each in self.temperature]
        names += [each.case for each in self.support if each.case is not None]
        return list(dict.fromkeys(names)) or [""]

    def paths(self) -> dict[str, str]:
        """The mesh file and the load tables, by the keys that name them."""
        paths = {f"load.{i}.table": load.table for i, load in enumerate(self.load)}
        return {
            key: path for key, path in ({"domain.mesh": self.domain.mesh} | paths).items() if path
        }

    def functionals(self) -> dict[str, Objective | Limit]:
        """The tables that have a functional of the user's own, by dotted key."""
        tables: dict[str, Objective | Limit] = {"objective": self.objective}
        tables |= {f"limit.{index}": limit for index, limit in enumerate(self.limit)}
        return {key: each for key, each in tables.items() if each.functional}

    def references(self) -> dict[str, str]:
        """All that it names of the user's own code, by the keys that name it."""
        values = flatten(self.model_dump()).items()
        return {k: v for k, v in values if k.rpartition(".")[2] in KEYS and is_reference(v)}

    def quantities(self) -> dict[str, float | Random]:
        """All that may be random, by dotted key, in the order in which it takes its draws."""
        found: dict[str, float | Random] = {}
        for key, force in self.forces().items():
            if force.angle is not None:
                found[f"{key}.angle"] = force.angle
            for axis in range(len(force.direction or [0]) - 1):
                found[f"{key}.tilt.{axis}"] = Random(mean=0.0, std=force.spread or 0.0)
            if isinstance(force, Load) and force.table:
                found[f"table.{force.table}"] = Random(mean=0.0, std=1.0)
            found |= {f"{key}.{name}": size for name, size in force.sizes.items()}
            if isinstance(force, Load):
                found |= {f"{key}.{name}": size for name, size in force.moments.items()}
        found |= {f"material.{key}": law for key, law in self.material.moduli.items()}
        for key in ("density", "expansion"):
            if (law := getattr(self.material, key)) is not None:
                found[f"material.{key}"] = law
        for index, support in enumerate(self.support):
            found |= {f"support.{index}.{key}": law for key, law in support.quantities.items()}
        found |= {f"mass.{index}.mass": each.mass for index, each in enumerate(self.mass)}
        found |= {f"temperature.{i}.change": x.change for i, x in enumerate(self.temperature)}
        return found | ({OFFSET: offset} if (offset := self.manufacture.moving) else {})

    def matrix_keys(self) -> list[str]:
        """Those of the `quantities` that are no loads, but change how a load is answered."""
        keys = [f"material.{key}" for key in self.material.moduli]
        keys += [key for key in self.quantities() if key.split(".")[2:3] == ["stiffness"]]
        keys += [OFFSET] * bool(self.manufacture.moving)
        if self.analysis.inertia_relief:
            keys += ["material.density"] + [f"mass.{i}.mass" for i in range(len(self.mass))]
        return keys

    @property
    def only_scales(self) -> bool:
        """Whether one matrix serves every sample, times the sample's Young's modulus."""
        if self.manufacture.moving:
            return False
        laws = self.quantities()
        keys = [key for key in self.matrix_keys() if is_random(laws.get(key))]
        has_springs = any(each.stiffness for each in self.support)
        return self.material.only_scales and set(keys) <= (
            set() if has_springs else {"material.young"}
        )
