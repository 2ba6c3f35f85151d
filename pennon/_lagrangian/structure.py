"""What all Hessians of one model share: a Sparsity, and the model's constant values in it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._lagrangian.columns import Assembler
from pennon._lagrangian.model import Model
from pennon._lagrangian.shape import Shape
from pennon._lagrangian.sparsity import Sparsity
from pennon._linalg.arrays import Array
from pennon._linalg.sparse import Sparse
from pennon._runtime.options import Options


class HessianStructure:
    """The `Structure` that backends are built from."""

    def __init__(
        self, model: Model, sparsity: Sparsity, options: Options, checkpoint: Callable[[], None]
    ) -> None:
        self.model, self.sparsity, self.checkpoint = model, sparsity, checkpoint
        self.size, self.is_convex = model.n, model.is_convex
        self.options: Mapping[str, Any] = dict(vars(options))
        self.long_rows = sp.csr_array(model.rows[sparsity.is_long])

    def pattern(self) -> sp.csc_array:
        return self.sparsity.pattern().copy()

    def with_rows_of(self, model: Model) -> HessianStructure | None:
        """The structure of a model without cones or blocks, if only its vectors differ from this one's."""
        if model is (own := self.model):
            return self
        if (
            model.has_curved_cones
            or own.has_curved_cones
            or model.rows is not own.rows
            or model.H is not own.H
        ):
            return None
        other = copy.copy(self)
        other.model = model
        vars(other).pop("assembler", None)
        return other

    def looks_like(self, other: HessianStructure) -> bool:
        """Whether a backend could not tell the two apart."""
        is_alike = self.sparsity is other.sparsity and self.is_convex == other.is_convex
        return is_alike and not (self.long_rows != other.long_rows).nnz

    @cached_property
    def shape(self) -> Shape:
        return Shape.of(self.model, self.sparsity)

    @cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.model)

    @cached_property
    def dense_long_rows(self) -> Array:
        return self.model.arrays.asarray(self.long_rows.toarray())

    @cached_property
    def objective_entries(self) -> Array:
        return self.model.arrays.asarray(self.model.lower_H.data)

    @cached_property
    def objective_diagonal(self) -> Array:
        return self.model.arrays.asarray(self.model.H.diagonal())

    @cached_property
    def squares(self) -> Sparse:
        """The map from D to the diagonal of G'DG."""
        return Sparse(self.model.arrays, sp.csr_array(self.model.rows.power(2).T))

    @cached_property
    def pair_values(self) -> Sparse:
        """The map from D to the entries of G'DG at the sparsity's `pairs`."""
        G, pairs = self.model.rows, self.sparsity.pairs
        products, shape = np.repeat(G.data, pairs.partners), (len(pairs.coordinates[0]), G.shape[0])
        products *= G.data[pairs.other]
        return Sparse(self.model.arrays, sp.csc_array((products, pairs.entry, pairs.starts), shape=shape))
