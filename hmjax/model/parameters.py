"""Parameters (numeric leaves, differentiable) and options (static, they recompile)."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmjax.errors import InputError, unknown
from hmjax.model.labels import Axis, Domain, base_name, entry_labels


@dataclass(frozen=True, eq=False)
class Declaration:
    """What a model says about one of its parameters or options."""

    meaning: str = ""
    domain: Domain = Domain()
    axes: tuple[Axis, ...] = ()
    switch: bool = False
    default: Any = None


def parameter(
    default: Any,
    meaning: str,
    *,
    axes: tuple[Axis, ...] = (),
    switch: bool = False,
    **domain: float,
) -> Any:
    """Declare a field of `Parameters`.

    `default` is None when the job must supply the value, as for a profile read from a file.
    `domain` takes `above`, `at_least`, `below` and `at_most`. A `switch` only selects a scenario
    or a date, so it is left out of sensitivities and cannot be estimated.
    """
    shape = tuple(map(len, axes))
    metadata = {"declaration": Declaration(meaning, Domain(**domain), axes, switch, default)}

    def convert(value: Any) -> Array:
        return _as_leaf(value, shape)

    if default is None:
        return eqx.field(converter=convert, metadata=metadata, kw_only=True)
    return eqx.field(
        converter=convert, metadata=metadata, kw_only=True, default_factory=lambda: default
    )


def option(default: Any, meaning: str, **domain: float) -> Any:
    """Declare a static field of a `Model`. Its annotation, such as a `Literal`, is enforced."""
    metadata = {"declaration": Declaration(meaning, Domain(**domain), default=default)}
    return eqx.field(default=default, static=True, kw_only=True, metadata=metadata)


def declarations(owner: Any) -> dict[str, Declaration]:
    """The declared fields of a `Parameters` or `Model` class or instance."""
    return {
        field.metadata.get("name", field.name): field.metadata["declaration"]
        for field in dataclasses.fields(owner)
        if "declaration" in field.metadata
    }


def _as_leaf(value: Any, shape: tuple[int, ...]) -> Array:
    # A weakly typed or integer leaf would compile a second time and have no derivative.
    if isinstance(value, jax.core.Tracer):
        leaf = jax.lax.convert_element_type(value, jnp.float64)
        return jnp.broadcast_to(leaf, shape) if leaf.ndim == 0 else leaf
    concrete = np.asarray(value, np.float64)
    return jax.device_put(np.full(shape, concrete) if concrete.ndim == 0 else concrete)


def options_of(model: Any) -> dict[str, Any]:
    return {name: getattr(model, name) for name in declarations(model)}


class Parameters(eqx.Module):
    """Base of a model's parameters. Declare each field with `parameter`."""

    def replace(self, **changes: Any) -> Self:
        """A copy with new values. One number fills a whole profile.

        An entry of a profile is named by its label: `replace(**{"theta[25]": 0.2})`.
        """
        declared = declarations(self)
        leaves: dict[str, Array] = {}
        for label, value in changes.items():
            name, position = self.locate(label)
            if position is not None:
                whole = leaves.get(name, getattr(self, name))
                value = whole.ravel().at[position].set(value).reshape(whole.shape)
            leaves[name] = _as_leaf(value, tuple(map(len, declared[name].axes)))
        values = (leaves.get(name, getattr(self, name)) for name in declared)
        return jax.tree.unflatten(jax.tree.structure(self), values)

    @classmethod
    def locate(cls, label: str) -> tuple[str, int | None]:
        """The field that a label names, and the flat position if it names one entry."""
        declared = declarations(cls)
        name = base_name(label)
        if name not in declared:
            raise unknown("parameter", name, declared)
        if name == label:
            return name, None
        entries = entry_labels(name, declared[name].axes)
        if label not in entries:
            raise unknown("parameter", label, entries)
        return name, entries.index(label)

    def entries(self) -> dict[str, float]:
        """Every number by its label."""
        return {
            label: float(value)
            for name, declared in declarations(self).items()
            for label, value in zip(
                entry_labels(name, declared.axes), np.ravel(getattr(self, name)), strict=True
            )
        }

    def in_effect(self) -> Self:
        """The same, where a value that stands for another, as for "observed", is replaced by it."""
        return self

    def validate(self) -> None:
        """Raise `InputError` for a wrong shape or a value outside its domain."""
        for name, declared in declarations(self).items():
            values = np.asarray(getattr(self, name))
            shape = tuple(map(len, declared.axes))
            if values.shape != shape:
                wanted = " by ".join(f"{len(a)} ({a.name})" for a in declared.axes) or "one number"
                raise InputError(f"Parameter {name} has shape {values.shape}. Give {wanted}.")
            outside = np.flatnonzero(~declared.domain.contains(values))
            if outside.size:
                label = entry_labels(name, declared.axes)[outside[0]]
                raise InputError(
                    f"Parameter {label} = {values.flat[outside[0]]:g} is outside its domain. "
                    f"It must be {declared.domain} ({name}: {declared.meaning})."
                )
