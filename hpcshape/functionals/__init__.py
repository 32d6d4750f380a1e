"""What can be minimised or limited. Each is a module that is named after its key in a limit."""

from importlib import import_module

from hpcshape.functionals.base import Functional


def kind_of(name: str) -> type[Functional]:
    """The class is named as its module is."""
    kind: type[Functional] = getattr(import_module(f"{__name__}.{name}"), name.capitalize())
    return kind
