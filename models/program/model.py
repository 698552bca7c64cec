"""The class of the Pyomo model: a `ConcreteModel` that pickles with its rules, and notes what is replaced in it."""

from importlib import import_module
from io import BytesIO
from pickle import HIGHEST_PROTOCOL, loads
from typing import SupportsIndex, TypeAlias

import cloudpickle
import pyomo.core as pyo
from pyomo.core.base.component import Component
from pyomo.core.expr import NumericValue, RelationalExpression

#: What a rule returns for an expression, and for a constraint.
Amount: TypeAlias = "NumericValue | float"
Relation: TypeAlias = "RelationalExpression | type"


class Model(pyo.ConcreteModel):
    def __init__(self, name: str = "unknown") -> None:
        super().__init__(name=name)
        #: The components that only hold the case's numbers. The equations have already taken those in.
        self.data_names: set[str] = set()
        #: Each name that was given to a second component, and what Pyomo logged while an extension ran.
        self.replaced_names: list[str] = []
        self.logged_warnings: list[str] = []

    def _give_way(self, name: str) -> None:
        """A user's own component may take a name such as `price`, and loses nothing by it."""
        if name in self.__dict__.get("data_names", ()):
            self.data_names.remove(name)
            self.del_component(name)

    def add_component(self, name: str, val: Component) -> None:
        self._give_way(name)
        super().add_component(name, val)

    def __setattr__(self, name: str, val: object) -> None:
        if isinstance(val, Component):
            self._give_way(name)
            if isinstance(held := self.__dict__.get(name), Component) and held is not val:
                self.replaced_names.append(name)
        super().__setattr__(name, val)

    def write(self, *arguments: object, **options: object) -> object:
        import_module("pyomo.environ")  # It registers the writers.
        return super().write(*arguments, **options)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        # Pyomo keeps each component's rule, and `pickle` alone cannot hold a lambda or a nested function.
        stream = BytesIO()
        _Pickler(stream, HIGHEST_PROTOCOL).dump(self)
        return loads, (stream.getvalue(),)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: object) -> object:
        if isinstance(obj, Model):
            return object.__reduce_ex__(obj, HIGHEST_PROTOCOL)
        return super().reducer_override(obj)
