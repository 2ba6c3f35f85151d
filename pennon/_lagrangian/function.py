"""The augmented Lagrangian F(x) = f(x) + Σ penalties, for fixed multipliers U and penalty parameters p."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pennon._cones.cone import Term
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._runtime.meter import Meter


class Parameters(NamedTuple):
    """p for each Group, so that `p[cone.group]` is a cone's own; and μ and ν."""

    equality: float
    scalar: float
    matrix: float
    centring: float = 0.0  # F has the term -μ log det T
    damping: float = 0.0  # ... and ν tr A, lest that term drive x off to infinity


@dataclass(frozen=True, eq=False)
class Lagrangian:
    model: Model
    U: ConeVector
    p: Parameters
    meter: Meter
    is_barrier: bool = True  # otherwise a cone takes a penalty without a pole, if it has one

    def at(self, x: Array, A: ConeVector | None = None) -> Point | None:
        """F at x, or None outside its domain. A is the value of the constraints there, if it is known."""
        self.meter.work.values += 1
        with self.meter.timing("value"):
            A = self.model.values(x) if A is None else A
            terms = []
            for cone, value, U in self.model.each(A, self.U):
                with self.meter.timing("matrix_factorization") if cone.blocks else nullcontext():
                    term = cone.term(x, value, U, self.p[cone.group], self.p.centring, self.is_barrier)
                if term is None:
                    return None
                terms.append(term)
        return Point(self, x, A, tuple(terms))


@dataclass(frozen=True, eq=False)
class Point:
    """F at one x. Whatever is expensive is computed on first use."""

    F: Lagrangian
    x: Array
    A: ConeVector
    terms: tuple[Term, ...]

    @property
    def model(self) -> Model:
        return self.F.model

    @cached_property
    def objective_gradient(self) -> Array:
        return self.model.objective_gradient(self.x)

    @cached_property
    def objective(self) -> float:
        return self.model.arrays.inner(self.x, self.model.c + self.objective_gradient) / 2

    @cached_property
    def value(self) -> float:
        with self.F.meter.timing("value"):
            size = self.model.trace(self.A) if self.F.p.damping else 0.0
            return self.objective + self.F.p.damping * size + sum(term.value() for term in self.terms)

    @cached_property
    def damped_gradient(self) -> Array:
        if not self.F.p.damping:
            return self.objective_gradient
        return self.objective_gradient + self.F.p.damping * self._trace_gradient

    @property
    def _trace_gradient(self) -> Array:
        model = self.model
        return model.trace_gradient if model.has_linear_constraints else self.adjoint(model.identity)

    @property
    def T(self) -> ConeVector:
        return ConeVector(term.T for term in self.terms)

    @property
    def V(self) -> ConeVector:
        return ConeVector(term.V for term in self.terms)

    @cached_property
    def gradient(self) -> Array:
        self.F.meter.work.gradients += 1
        with self.F.meter.timing("gradient"):
            return self.damped_gradient - self.adjoint(self.V)

    @cached_property
    def used(self) -> list[float]:
        """For each term, a good estimate of how much of p it uses up."""
        with self.F.meter.timing("matrix_feasibility"):
            return [term.used() for term in self.terms]

    def each(self, *vectors: ConeVector) -> Iterator[tuple]:
        """Each term with its share of the given vectors."""
        return zip(self.terms, *vectors, strict=True)

    def apply(self, v: Array) -> ConeVector:
        return ConeVector(term.map.apply(v) for term in self.terms)

    def adjoint(self, W: ConeVector) -> Array:
        shares = (term.map.adjoint(part) for term, part in self.each(W))
        return sum(shares, self.model.arrays.zeros(self.model.n))

    def pull(self, loads: ConeVector) -> Array:
        """𝒜*(V), for a V in the form of `Term.load`."""
        return sum(
            (term.pull(load) for term, load in self.each(loads)), self.model.arrays.zeros(self.model.n)
        )

    def moved(self, loads: ConeVector, v: Array, M: ConeVector) -> ConeVector:
        """That V after the step v."""
        return ConeVector(term.moved(load, v, part) for term, load, part in self.each(loads, M))

    def change(self, v: Array, M: ConeVector) -> ConeVector:
        """Z𝒜(v)M + M𝒜(v)Z: by how much V falls along v, with M for V."""
        return ConeVector(term.change(v, part) for term, part in self.each(M))
