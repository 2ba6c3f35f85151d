"""Formulas for Hᵢⱼ = 2⟨MAᵢZ, Aⱼ⟩. Each does its index work once, and its arithmetic in chunks.

None keeps more than the layout's `room`: only `Kronecker` could, and it is not chosen where it would.
All but that one and `BySandwiches` also serve Hermitian matrices. There ' conjugates, and H is the real part.
"""

from pennon_backends.blocks.formulas.by_crosses import ByCrosses, find_crosses
from pennon_backends.blocks.formulas.by_entry_pairs import ByEntryPairs
from pennon_backends.blocks.formulas.by_products import ByProducts
from pennon_backends.blocks.formulas.by_rows import ByRows
from pennon_backends.blocks.formulas.by_sandwiches import BySandwiches
from pennon_backends.blocks.formulas.kronecker import Kronecker
from pennon_backends.blocks.formulas.parts import Formula
from pennon_backends.blocks.formulas.rank_one import RankOne
from pennon_backends.blocks.formulas.stacked import Stacked

__all__ = [
    "ByCrosses",
    "ByEntryPairs",
    "ByProducts",
    "ByRows",
    "BySandwiches",
    "Formula",
    "Kronecker",
    "RankOne",
    "Stacked",
    "find_crosses",
]
