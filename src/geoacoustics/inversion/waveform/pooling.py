"""What the places behind say of this one: a Kalman filter with a fading memory, on the ground's slow changes."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from geoacoustics.inversion.waveform.unknowns import Unknowns


@dataclass(frozen=True)
class PoolingSettings:
    """Sigmas are of a logarithm, from one place to the next."""

    node_cells: int = 12  # over which the ground is averaged
    memory: float = 0.8  # of the information, that is handed on. Places share their errors, so it cannot add up.
    change: tuple[float, float] = (0.005, 0.003)  # in impedance and in speed, along a stratum
    loss_change: float = 0.2
    stretch_share: float = 0.3  # of the change in a stratum's thickness, by which new ground may change its values
    step_share: float = 0.15  # of a step within a node, which the strata may have misplaced


SETTINGS = PoolingSettings()


def _nodes(at: Unknowns) -> np.ndarray:
    """(node, cell): the weights of each mean."""
    tents = np.maximum(
        1 - np.abs(np.arange(at.cells) / SETTINGS.node_cells - np.arange(0.5, at.cells / SETTINGS.node_cells)[:, None]),
        0,
    )
    return tents / tents.sum(1, keepdims=True)


def _means(at: Unknowns, nodes: np.ndarray) -> np.ndarray:
    return linalg.block_diag(nodes, nodes, nodes @ at.tents)


def node_covariance(at: Unknowns, covariance: np.ndarray) -> np.ndarray:
    """Of the means of impedance, of speed and of loss."""
    means, ground = _means(at, _nodes(at)), slice(at["loss"].stop)
    return means @ covariance[ground, ground] @ means.T


@dataclass(frozen=True)
class Measurements:
    """Independent ones, in sigmas: `rows` times the first unknowns is about `values`."""

    rows: np.ndarray
    values: np.ndarray

    def residual(self, vector: np.ndarray) -> np.ndarray:
        return self.values - self.rows @ vector[: self.rows.shape[1]]


def from_behind(at: Unknowns, vector: np.ndarray, then_cells: np.ndarray, covariance: np.ndarray) -> Measurements:
    """`vector` is the last place's, carried here, and `covariance` its nodes'. This place's cells had these edges."""
    nodes, count = _nodes(at), len(covariance) // 3
    then = nodes @ (then_cells[:-1] + then_cells[1:]) / 2 / SETTINGS.node_cells - 0.5
    nodes, then = nodes[then < count - 1], then[then < count - 1].clip(0)
    moved = np.kron(np.eye(3), np.maximum(1 - np.abs(then[:, None] - np.arange(count)), 0))
    stretch = SETTINGS.stretch_share * nodes @ np.abs(np.log(np.diff(then_cells).clip(0.02)))
    logs = vector[: 2 * at.cells].reshape(2, -1)
    spread = np.maximum(logs**2 @ nodes.T - (logs @ nodes.T) ** 2, 0)
    change = np.square(SETTINGS.change)[:, None] + stretch**2 * [[1], [0.2]] + SETTINGS.step_share**2 * spread
    change = np.r_[change.ravel(), np.full(len(nodes), SETTINGS.loss_change**2)]
    root = linalg.cholesky(moved @ covariance @ moved.T / SETTINGS.memory + np.diag(change), lower=True)
    rows = linalg.solve_triangular(root, _means(at, nodes), lower=True)
    return Measurements(rows, rows @ vector[: rows.shape[1]])
