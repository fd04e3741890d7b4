"""The questions that the core asks of a Dask array. Each is one graph, and so one round.

`Design` in the core defines them. Arrays of several vectors come and go flat, in C order.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from dask.task_spec import TaskRef
from scipy.sparse import csr_array

import lassors._lassors as _lassors
from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.dask import kernels
from lassors._matrices.dask.graph import Blocks, Graph
from lassors._matrices.dask.rounds import Round, Rounds
from lassors._matrices.dense import DenseDesign

# Blocks are joined side by side up to this many values, or to the size of one if that is more.
_JOINED_VALUES = 2**22


class Remote:
    def __init__(self, X: Any, rounds: Rounds) -> None:
        self.shape = (int(X.shape[0]), int(X.shape[1]))
        self._blocks = Blocks(X)
        self._rounds = rounds

    def survey(self, weights: Floats, targets: Floats) -> Round:
        blocks, graph = self._blocks, Graph("survey", self._blocks)
        weights, targets = weights.reshape(-1, self.shape[0]), targets.reshape(-1, self.shape[0])
        inputs = self._by_rows(graph, lambda rows: (weights[:, rows], targets[:, rows]))
        outputs = []
        for j in blocks.columns:
            parts = [graph.add(kernels.survey, blocks.read(i, j), inputs[i]) for i in blocks.rows]
            outputs.append(graph.reduce(kernels.merge_surveys, parts))

        def finish(parts: list[kernels.Survey]) -> Floats:
            return np.concatenate([np.stack(part[:4], axis=1) for part in parts], axis=2).ravel()

        return self._rounds.start(graph, outputs, finish)

    def multiply(self, center: Floats, coef: Floats) -> Round:
        blocks, graph = self._blocks, Graph("multiply", self._blocks)
        used = [j for j, columns in blocks.columns.items() if coef[columns].any()]
        inputs = {
            j: graph.share((center[blocks.columns[j]], coef[blocks.columns[j]]), len(blocks.rows))
            for j in used or list(blocks.columns)[:1]
        }
        outputs = []
        for i in blocks.rows:
            parts = [graph.add(kernels.multiply, blocks.read(i, j), inputs[j]) for j in inputs]
            outputs.append(graph.reduce(kernels.add, parts))
        return self._rounds.start(graph, outputs, np.concatenate)

    def correlate(self, center: Floats, vector: Floats) -> Round:
        graph = Graph("correlate", self._blocks)
        outputs = self._products(graph, center, vector[None])
        return self._rounds.start(graph, outputs, lambda parts: np.concatenate(parts).ravel())

    def screen(
        self, center: Floats, vectors: Floats, levels: Floats, one_sided: bool, joint: bool
    ) -> Round:
        blocks, graph = self._blocks, Graph("screen", self._blocks)
        vectors = vectors.reshape(-1, self.shape[0])
        if len(blocks.rows) == 1:
            (i,) = blocks.rows
            query = graph.share(vectors, len(blocks.columns)), levels, one_sided, joint
            outputs = [
                graph.add(kernels.screen, blocks.read(i, j), center[columns], *query)
                for j, columns in blocks.columns.items()
            ]
        else:
            sums = self._products(graph, center, vectors)
            outputs = [
                graph.add(kernels.screen_products, part, levels, one_sided, joint) for part in sums
            ]
        return self._rounds.start(
            graph, outputs, lambda parts: kernels.restore(np.hstack(parts)).ravel()
        )

    def gather(self, indices: Ints) -> Round:
        """Reads only the blocks that hold these increasing columns. The result is a `Matrix`."""
        blocks, graph = self._blocks, Graph("gather", self._blocks)
        places, outputs = [], []
        for j, columns in blocks.columns.items():
            found = slice(*np.searchsorted(indices, [columns.start, columns.stop]))
            if found.stop > found.start:
                within = indices[found] - columns.start
                for i, rows in blocks.rows.items():
                    places.append((rows, found))
                    outputs.append(graph.add(kernels.gather, blocks.read(i, j), within))

        def finish(parts: list[Any]) -> _lassors.Matrix:
            dtype = np.result_type(*{part.dtype for part in parts})
            joined = np.empty((self.shape[0], len(indices)), dtype, order="F")
            for place, part in zip(places, parts, strict=True):
                joined[place] = kernels.to_dense(part)
            return _lassors.Matrix.dense(DenseDesign(joined).data)

        return self._rounds.start(graph, outputs, finish)

    def moments(self, count: int, labels: Array, weights: Floats, y: Floats) -> Round:
        graph, y = Graph("moments", self._blocks), y.reshape(-1, self.shape[0])
        parts = [
            graph.add(kernels.moments, count, labels[rows], weights[rows], y[:, rows], *pieces)
            for i in self._blocks.rows
            for rows, pieces in self._whole_rows(graph, i)
        ]
        total = graph.reduce(kernels.merge_moments, parts, self.shape[1], len(y))
        return self._rounds.start(graph, [total], lambda parts: parts[0].copy())

    def find_flaw(self) -> Round:
        graph = Graph("find_flaw", self._blocks)
        outputs = self._predictions(graph, csr_array((1, self.shape[1])))
        return self._rounds.start(graph, outputs, lambda parts: kernels.first_flaw(*parts))

    def predict(self, coef: Any) -> Round:
        graph = Graph("predict", self._blocks)

        def finish(parts: list[kernels.Prediction]) -> Floats:
            if flaw := kernels.first_flaw(*parts):
                row, column, kind = flaw
                raise _lassors.BadEntry(kind, row, column)
            product = np.zeros((self.shape[0], coef.shape[0]))
            for rows, part in zip(self._blocks.rows.values(), parts, strict=True):
                if part.product is not None:
                    product[rows] = part.product
            return product

        return self._rounds.start(graph, self._predictions(graph, coef), finish)

    def _by_rows(self, graph: Graph, take: Callable[[slice], object]) -> dict[int, Any]:
        users = len(self._blocks.columns)
        return {i: graph.share(take(rows), users) for i, rows in self._blocks.rows.items()}

    def _products(self, graph: Graph, center: Floats, vectors: Floats) -> list[TaskRef]:
        """For each chunk of columns, their products with the vectors over all rows."""
        blocks, sums = self._blocks, []
        inputs = self._by_rows(graph, lambda rows: vectors[:, rows])
        for j, columns in blocks.columns.items():
            shift = graph.share(center[columns], len(blocks.rows))
            parts = [
                graph.add(kernels.correlate, blocks.read(i, j), shift, inputs[i])
                for i in blocks.rows
            ]
            sums.append(graph.reduce(kernels.add, parts))
        return sums

    def _predictions(self, graph: Graph, coef: Any) -> list[TaskRef]:
        """A `Prediction` for each chunk of rows."""
        blocks, by_columns, outputs = self._blocks, coef.tocsc(), []
        inputs = {
            j: (columns.start, graph.share(by_columns[:, columns].tocsr(), len(blocks.rows)))
            for j, columns in blocks.columns.items()
        }
        for i, rows in blocks.rows.items():
            parts = [
                graph.add(kernels.predict, blocks.read(i, j), (rows.start, left), part)
                for j, (left, part) in inputs.items()
            ]
            outputs.append(graph.reduce(kernels.merge_predictions, parts))
        return outputs

    def _whole_rows(self, graph: Graph, i: int) -> list[tuple[slice, list[Any]]]:
        """A chunk of rows in bands, each with the pieces that make up its width.

        A Gram matrix needs whole rows. Where X is also chunked by columns, the bands are low
        enough that no worker has to hold much more than a block.
        """
        blocks, rows = self._blocks, self._blocks.rows[i]
        length = rows.stop - rows.start
        widest = max(columns.stop - columns.start for columns in blocks.columns.values())
        height = -(-max(length * widest, _JOINED_VALUES) // self.shape[1])
        if height >= length and blocks.are_annotated_alike(i):
            return [(rows, [blocks.read(i, j) for j in blocks.columns])]
        cuts = [graph.add(kernels.cut, blocks.read(i, j), height) for j in blocks.columns]
        return [
            (
                slice(top, min(top + height, rows.stop)),
                [graph.add(kernels.piece, pieces, number) for pieces in cuts],
            )
            for number, top in enumerate(range(rows.start, rows.stop, height))
        ]
