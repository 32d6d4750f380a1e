"""Finds the rows of a load table that sum up the others: totals, means and the like."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcshape.arrays import Floats, Mask
from hpcshape.errors import InputError


def _words(text: str) -> list[str]:
    """Without letter case, accents and punctuation."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"[^\W_]+|[∑⌀]", "".join(c for c in letters if not unicodedata.combining(c)))


_LABELS = {
    "total": "total totals totale totali totales totaux totaal totalt totais tot subtotal sum sums"
    " summe summen gesamt insgesamt gesamtsumme zwischensumme gesamtergebnis somme somma suma soma"
    " som summa razem celkem součet összesen yhteensä toplam итого всего сумма Σ ∑ 合計 合计 总计"
    " 總計 总和 小计 小計 計 합계 총계",
    "mean": "mean means average averages avg ave mittel mittelwert durchschnitt moyenne moy media"
    " promedio gemiddelde gemiddeld medel medelvärde gennemsnit gjennomsnitt keskiarvo średnia"
    " průměr átlag ortalama среднее ø ⌀ 平均 平均值 平均値 均值 평균",
    "largest": "max maximum maxima maximal máximo massimo maks maksimum макс максимум 最大 最大值"
    " 最大値 최대",
    "least": "min minimum minima minimal mínimo мин минимум 最小 最小值 最小値 최소",
    "statistic": "std stdev stddev sd stabw standardabweichung deviation deviazione desviación"
    " desvio écart variance varianz median mediana médiane rms count anzahl range spannweite"
    " 标准差 標準偏差",
}
_KIND_OF = {word: kind for kind, words in _LABELS.items() for word in _words(words)}
_FILLERS = set(
    _words(
        "grand sub sous overall general of all the row rows value values load loads force forces "
        "abs arithmetic weighted standard dev type estándar típica padrão wert valeur valor i alt"
    )
)
_STATISTICS: dict[str, Callable[..., Floats]] = {
    "total": np.sum,
    "mean": np.mean,
    "largest": np.max,
    "least": np.min,
}


@dataclass(frozen=True)
class Rows:
    lines: Sequence[int]
    labels: Sequence[str]
    """Each row's words, with a `|` between its cells."""
    values: Floats
    """By row and column; NaN where a cell holds no number."""
    last_digits: Callable[[int], Floats]
    """What the last digit of each of a row's numbers is worth."""

    def states(self, row: int, kind: str, others: Mask, closely: bool = False) -> bool:
        """Whether the row is that statistic of the others, within the rounding of its digits."""
        values = self.values[others]
        if not len(values) or kind not in _STATISTICS:
            return False
        slack = self.last_digits(row) * (1 + np.sqrt(len(values)) * (kind == "total")) / 2
        if closely:
            # Whole numbers would match a mean by chance too often.
            slack = np.minimum(slack, 0.02 * np.ptp(values, axis=0))
        found = _STATISTICS[kind](values, axis=0)
        return bool((np.abs(self.values[row] - found) <= slack + 1e-9 * np.abs(found)).all())


def sample_rows(rows: Rows, path: Path) -> tuple[Mask, list[str]]:
    """Which rows are samples, and a note for each of the others. A doubtful row is refused."""
    meanings = {label: _meaning(label) for label in set(rows.labels)}
    named = {row: found for row, label in enumerate(rows.labels) if (found := meanings[label])}
    kept, notes = np.ones(len(rows.lines), dtype=bool), []
    kept[[row for row, (_, is_whole) in named.items() if is_whole]] = False
    plain = kept.copy()
    plain[list(named)] = False
    for row, (kind, is_whole) in named.items():
        label = rows.labels[row][:40]
        if kind == "total":
            is_summary = is_whole or rows.states(row, kind, plain, closely=True)
        elif is_whole:
            is_summary = kind == "statistic" or rows.states(row, kind, kept)
        else:
            # "Max braking" is a load case, unless its numbers say otherwise.
            is_summary = plain.sum() > 1 and rows.states(row, kind, plain, closely=True)
        if is_summary:
            kept[row] = False
            notes.append(
                f"{path}, line {rows.lines[row]}: the row {label!r} is no sample, and is left out."
            )
        elif is_whole or kind == "total":
            raise InputError(
                f"{path}, line {rows.lines[row]}: cannot tell whether the row {label!r} is a load "
                "or sums up the others; delete it, or if it is a load, give it another label"
            )
    _check_last_rows(rows, kept, path)
    return kept, notes


def _meaning(label: str) -> tuple[str, bool] | None:
    """The statistic that a label names, and whether one of its cells says nothing else."""
    found = None
    for cell in label.split("|"):
        words = [word for word in _words(cell) if word not in _FILLERS]
        if kinds := [_KIND_OF[word] for word in words if word in _KIND_OF]:
            if len(kinds) == len(words):
                return kinds[0], True
            found = found or (kinds[0], False)
    return found


def _check_last_rows(rows: Rows, kept: Mask, path: Path) -> None:
    """A spreadsheet's sum or mean often has no label, or one in a language that is not listed."""
    for count in (2, 1):
        last, others = np.flatnonzero(kept)[-count:], kept.copy()
        others[last] = False
        if others.sum() < 2:
            continue
        kinds = []
        for row in last:
            # A row with a name of its own takes more evidence, and equal rows are their own mean.
            is_telling = not rows.labels[row] or others.sum() > 2
            candidates = ["total", "mean"][: 1 + bool(np.ptp(rows.values[others], axis=0).any())]
            matches = [kind for kind in candidates if rows.states(row, kind, others, closely=True)]
            kinds += matches[:1] if is_telling else []
        if len(set(kinds)) == count and rows.values[others].any():
            raise InputError(
                f"{path}, line {rows.lines[last[0]]}: this row is the {kinds[0]} of the rows above "
                "it, so it may not be a load; delete it, or if it is a load, make it the first row"
            )
