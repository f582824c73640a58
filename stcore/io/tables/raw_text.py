"""Columns of text as fixed-width bytes, so that a long table needs no Python string for each cell."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stcore._utils.arguments import Array


def _numbered(words: Array) -> tuple[Array, Array]:
    """By default pandas makes room for every word to differ, and so leaves the cache."""
    codes, distinct = pd.factorize(words, size_hint=min(len(words), 1 << 16))
    return codes, distinct


class RawText(NamedTuple):
    """For each cell, its place among the `distinct` ones."""

    codes: Array
    distinct: Array

    @classmethod
    def of(cls, cells: Array) -> RawText:
        """The width of `cells` is a multiple of 8, and they are told apart a machine word at a time."""
        first, *others = np.ascontiguousarray(cells).view(np.uint64).reshape(len(cells), -1).T
        codes, found = _numbered(first)
        for words in filter(np.any, others):
            further, kinds = _numbered(words)
            codes, found = _numbered(codes * len(kinds) + further)
        examples = np.empty(len(found), np.intp)
        examples[codes] = np.arange(len(codes))
        return cls(codes.astype(np.min_scalar_type(-len(found))), cells[examples])

    @classmethod
    def joined(cls, parts: list[RawText]) -> RawText:
        merged = cls.of(np.concatenate([part.distinct for part in parts]))
        tables = np.split(merged.codes, np.cumsum([len(part.distinct) for part in parts[:-1]]))
        return cls(
            np.concatenate([table[part.codes] for table, part in zip(tables, parts, strict=True)]),
            merged.distinct,
        )

    @property
    def may_be_cut(self) -> bool:
        return bool(
            np.ascontiguousarray(self.distinct).view(np.uint8).reshape(len(self.distinct), -1)[:, -1].any()
        )

    def categorical(self) -> Any:
        is_filled, codes = self.distinct != b"", self.codes
        if not is_filled.all():
            codes = np.where(is_filled, np.cumsum(is_filled, dtype=np.int32) - 1, -1)[codes]
        names = pd.Index([cell.decode() for cell in self.distinct[is_filled].tolist()], dtype=object)
        return pd.Categorical.from_codes(codes, names, validate=False)
