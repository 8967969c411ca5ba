"""The model in plain NumPy, straight from its equations."""

import itertools

import numpy as np


def separations(positions, box, cutoff):
    """From every particle and image to each particle, shape (N, M, 2), and which ones count."""
    shifts = np.zeros((1, 2))
    if box is not None:
        box = np.broadcast_to(np.asarray(box, float), 2)
        positions = positions % box
        reach = [range(-count, count + 1) for count in np.ceil(cutoff / box).astype(int)]
        shifts = np.array(list(itertools.product(*reach))) * box
    gaps = positions[:, None] - (positions[None] + shifts[:, None]).reshape(1, -1, 2)
    distances = np.hypot(gaps[..., 0], gaps[..., 1])
    return gaps, (distances > 0) & (distances < cutoff)


def yukawa(positions, box, kappa, cutoff):
    """``Y(r_ij)``, shape (N, M), and ``∇_i Y(r_ij)``, shape (N, M, 2)."""
    gaps, counts = separations(np.asarray(positions, float), box, cutoff)
    r = np.where(counts, np.hypot(gaps[..., 0], gaps[..., 1]), 1.0)
    field = np.exp(-kappa * r) / r * counts
    return field, -(field * (kappa + 1 / r) / r)[..., None] * gaps


def sources(model, positions, box=None, time=0.0):
    """Each one's field at each particle, and its gradient. The background is the last."""
    positions = np.asarray(positions, float)
    terms, gradients = yukawa(positions, box, model.kappa, model.cutoff)
    count = len(terms)
    emission = np.tile(np.broadcast_to(model.emission, count), terms.shape[1] // count)
    terms, gradients = terms * emission, gradients * emission[:, None]
    if not model.background:
        return terms, gradients
    x, y = (positions if box is None else positions % box).T
    level, shift = np.vectorize(model.background), 2.0**-17
    slopes = [
        (level(x + dx, y + dy, time) - level(x - dx, y - dy, time)) / (2 * shift)
        for dx, dy in shift * np.eye(2)
    ]
    gradients = np.concatenate([gradients, np.transpose(slopes)[:, None]], axis=1)
    return np.column_stack([terms, level(x, y, time)]), gradients


def field_and_force(model, positions, box=None, time=0.0):
    positions = np.asarray(positions, float)
    terms, gradients = sources(model, positions, box, time)
    field, u_op = terms.sum(axis=1), np.broadcast_to(model.u_op, len(terms))

    def response(u, u_op):
        if model.response is None:
            return u_op - u
        return np.vectorize(lambda u, u_op: model.response(u, u_op) if u else 0.0)(u, u_op)

    if model.interaction == "pair":
        force = (response(terms, u_op[:, None])[..., None] * gradients).sum(axis=1)
    else:
        force = response(field, u_op)[:, None] * gradients.sum(axis=1)
    force *= np.reshape(model.sensitivity, (-1, 1))
    if model.diameter:
        gaps, touch = separations(positions, box, 2 ** (1 / 6) * model.diameter)
        r = np.where(touch, np.hypot(gaps[..., 0], gaps[..., 1]), np.inf)
        push = (
            4 * model.repulsion * (12 * model.diameter**12 / r**14 - 6 * model.diameter**6 / r**8)
        )
        force += (push[..., None] * gaps).sum(axis=1)
    if model.external:
        force += [
            model.external(x, y, time) for x, y in (positions if box is None else positions % box)
        ]
    return field, force


def nearest_distances(positions, box):
    gaps, _ = separations(positions, box, 0 if box is None else min(np.atleast_1d(box)))
    distances = np.hypot(gaps[..., 0], gaps[..., 1])
    return np.where(distances > 0, distances, np.inf).min(axis=1)


def jittered_lattice(side, spacing=1.0, jitter=0.2, seed=0):
    sites = np.indices((side, side)).reshape(2, -1).T + 0.5
    return (sites + np.random.default_rng(seed).uniform(-jitter, jitter, sites.shape)) * spacing


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
