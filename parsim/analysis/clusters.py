"""Groups of particles that short links join."""

import math

import numpy as np
from numpy.typing import ArrayLike

from parsim.analysis.points import TIE, Points, kd_tree, positive, triangulate
from parsim.arrays import Integers

OPEN_LINK = 1.5  # in median nearest-neighbour distances
MOST_LISTED_LINKS = 40  # per particle
SAMPLE_SIZE = 1000


def cluster_labels(
    positions: ArrayLike, box: ArrayLike | None = None, link: float | None = None
) -> Integers:
    """The cluster that each particle belongs to.

    Two particles that are closer than ``link`` are in the same cluster.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    link
        A distance. By default it is the mean spacing 1/√ρ in a box, and 1.5 times the median
        distance to the nearest neighbour with an open boundary.

    Returns
    -------
    labels
        Shape (N,). Clusters are numbered by falling size, so the largest is 0.

    Examples
    --------
    >>> cluster_labels([[0.1, 1], [5, 5], [9.9, 1]], box=10, link=0.5).tolist()
    [0, 1, 0]
    """
    points = Points(positions, box)
    return labels_in(points, link)


def cluster_sizes(
    positions: ArrayLike, box: ArrayLike | None = None, link: float | None = None
) -> Integers:
    """The number of particles in each cluster.

    Parameters
    ----------
    positions, box, link
        As for `cluster_labels`.

    Returns
    -------
    sizes
        One entry for each cluster, largest first.

    Examples
    --------
    >>> cluster_sizes([[0.1, 1], [5, 5], [9.9, 1]], box=10, link=0.5).tolist()
    [2, 1]
    """
    return np.bincount(cluster_labels(positions, box, link))


def default_link(points: Points) -> float:
    if points.box is not None:
        return points.spacing()
    return OPEN_LINK * float(np.median(points.shell.distances[:, 0])) if len(points) > 1 else 0.0


def labels_in(points: Points, link: float | None) -> Integers:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    link = default_link(points) if link is None else positive("link", link)
    # Rounding must not decide on a lattice whose spacing is the link.
    reach = link * (1 - TIE)
    linked = points.shell.distances <= reach
    # Only a link between two particles whose listed neighbours are all linked can be missing.
    crowded = np.flatnonzero(linked[:, -1])
    further = crowded[_joining_links(points, crowded, reach)]
    starts = np.concatenate([np.nonzero(linked)[0], further[:, 0]])
    ends = np.concatenate([points.shell.rows[linked], further[:, 1]])
    graph = coo_array((np.ones(len(starts), bool), (starts, ends)), shape=(len(points),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def _joining_links(points: Points, rows: Integers, reach: float) -> Integers:
    """Pairs, as places in ``rows``, that join the same clusters as all links among them."""
    if len(rows) < 2 or reach == 0:
        return np.empty((0, 2), np.int64)
    xy = points.xy[rows]
    tree = kd_tree(xy, points.box)
    sample = xy[:: math.ceil(len(xy) / SAMPLE_SIZE)]
    if tree.query_ball_point(sample, reach, return_length=True).mean() <= MOST_LISTED_LINKS:
        return tree.query_pairs(reach, output_type="ndarray")
    # In a dense clump the pairs would fill the memory. Delaunay edges hold a spanning tree.
    corners, ends = triangulate(xy, points.box, reach)
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    pairs = np.stack([ends, np.roll(ends, 1, axis=1)], axis=2)[sides <= reach]
    return pairs[(pairs >= 0).all(axis=1)]
