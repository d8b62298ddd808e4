"""The text that names units, periods and parts."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

TOTAL = re.compile(r"((grand|overall)[ _])?(totals?|totale|gesamt|insgesamt|summe):?", re.I)
ALL_PERIODS = re.compile(rf"{TOTAL.pattern}|all( years| periods)?|average|mean|sum", re.I)

_STOPS = r"[\s,;:._/()'\x{2019}\x{2013}-]+"
_RESPELLINGS = {
    r"\pM": "",
    r"(^|\s)0+(\d)": r"\1\2",
    rf"(\pL){_STOPS}|{_STOPS}(\pL|$)": r"\1\2",
    rf"(\d){_STOPS}": r"\1 ",
}


@dataclass(frozen=True)
class Labels:
    """Many labels, as positions `codes` among the distinct `names`."""

    codes: np.ndarray
    names: np.ndarray

    @staticmethod
    def of(values: Sequence[Any] | np.ndarray) -> "Labels":
        return Labels(*pd.factorize(np.asarray(values, dtype=object)))

    @staticmethod
    def chain(groups: Sequence["Labels"]) -> "Labels":
        """Put one group after another."""
        starts = np.cumsum([0, *(len(each.names) for each in groups[:-1])])
        codes = [each.codes + start for each, start in zip(groups, starts, strict=True)]
        return Labels.of(np.concatenate([each.names for each in groups])).at(np.concatenate(codes))

    @property
    def values(self) -> np.ndarray:
        return self.names[self.codes]

    def at(self, index: np.ndarray) -> "Labels":
        """Return the labels at `index`, with their names in order of first appearance."""
        codes, used = pd.factorize(self.codes[index])
        return Labels(codes, self.names[used])

    def renamed(self, names: Sequence[Any] | np.ndarray) -> "Labels":
        """Give each old name a new one. Equal names become one."""
        new = Labels.of(names)
        return Labels(new.codes[self.codes], new.names)

    def test(self, holds: Callable[[Any], Any]) -> np.ndarray:
        """Whether something holds for each label."""
        return np.array([bool(holds(name)) for name in self.names], bool)[self.codes]

    def called(self, name: str) -> np.ndarray:
        """Which are this name: exactly, or if none is, but for its spelling."""
        if (exact := self.equal(name)).any():
            return exact
        return (spellings(self.names) == spellings([name])[0])[self.codes]

    def equal(self, name: Any) -> np.ndarray:
        return (self.names == name)[self.codes]


def combinations(*groups: Labels) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations as they appear: each row's, and the first row of each."""
    codes = np.zeros(len(groups[0].codes), int)
    for each in groups:
        codes, distinct = pd.factorize(codes * len(each.names) + each.codes)
    first = np.empty(len(distinct), int)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return codes, first


def matching(names: np.ndarray, pattern: str) -> np.ndarray:
    """Which names hold the pattern, in any letter case."""
    texts = pa.array(names, pa.large_string())
    return pc.match_substring_regex(texts, pattern, ignore_case=True).to_numpy(zero_copy_only=False)


def positions_among(names: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return each name's position among the `known`, in any unambiguous spelling, or else -1."""
    exact = pd.Index(known, dtype=object).get_indexer(names)
    spelt = pd.Series(range(len(known)), spellings(known))
    alone = spelt[~spelt.index.duplicated(keep=False) & ~spelt.isin(exact)]
    return np.where(exact >= 0, exact, alone.reindex(spellings(names), fill_value=-1))


def spellings(names: Sequence[str] | np.ndarray) -> np.ndarray:
    """Names without case, accents, leading zeros or punctuation, except that between digits."""
    texts = pc.utf8_lower(pc.utf8_normalize(pa.array(names, pa.large_string()), "NFKD"))
    for pattern, replacement in _RESPELLINGS.items():
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts.to_numpy(zero_copy_only=False)
