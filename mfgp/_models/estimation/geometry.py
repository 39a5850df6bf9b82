"""Starts for a kernel that learns directions or a boundary. Its likelihood has many optima, so the data must guide."""

from itertools import groupby, islice

import numpy as np
import torch

from mfgp._base.arrays import Array
from mfgp._inference.architecture import Architecture
from mfgp._inference.data import ScaledData
from mfgp._inference.optim.priors import default_prior
from mfgp._models.estimation.boundaries import guess_boundaries
from mfgp._models.estimation.directions import Ridge, ridges
from mfgp.kernels._gated import boundary_terms
from mfgp.kernels._projection import Spans

_LEAST_LOG_NOISE = -4.5  # a rough guess leaves errors, which would otherwise steer the first steps
_LOG_STEEPNESS = 1.0
_LINEAR_REACH = 1.5  # of a gate's logit
_RIDGE_LENGTHSCALE, _LATENT_SPREAD = 2.5, 0.3


def values_of(design: ScaledData, level: int) -> ScaledData:
    """Take a level's observed values, with their least-squares trend removed."""
    is_value = True if design.direction is None else ~design.direction.any(axis=1)
    own = design.take(np.flatnonzero((design.level == level) & is_value))
    return own._replace(y=own.y - own.basis @ np.linalg.lstsq(own.basis, own.y)[0])


def gate_guesses(boundaries: Array) -> Array:
    return np.column_stack([boundaries, np.full(len(boundaries), _LOG_STEEPNESS)])


def ridge_guesses(ridge: Ridge) -> Array:
    return ridge.directions.reshape(1, -1) / _RIDGE_LENGTHSCALE


def latent_guesses(design: ScaledData, spans: Spans) -> Array:
    """Place the categories by the principal components of their own lines through the data, and also at random."""
    others = np.delete(design.x, [column for span in spans for column in range(*span)], axis=1)
    line = np.column_stack([np.ones(len(others)), 2 * others])
    residual, guess = design.y - line @ np.linalg.lstsq(line, design.y)[0], []
    for span, directions in groupby(spans):
        members = (design.x[:, slice(*span)] > 0).T
        grams = [line[rows].T @ line[rows] + 0.3 * np.eye(line.shape[1]) for rows in members]
        lines = np.linalg.solve(grams, [line[rows].T @ residual[rows, None] for rows in members])[..., 0]
        components = np.linalg.svd(lines - lines.mean(axis=0))[0] * np.sqrt(len(members))
        guess += [components[:, place % len(members)] / (1 + place) for place, _ in enumerate(directions)]
    placed = _LATENT_SPREAD * np.concatenate(guess)
    return placed + np.outer([0.0, 0.5, 1.0], _LATENT_SPREAD * np.random.default_rng(0).standard_normal(len(placed)))


def with_guesses(start: Array, architecture: Architecture, guesses: Array, place: int | None = None) -> Array:
    """Copy a start for each guess of the geometry of the term at `place`, which is by default the first to have one.

    The lengthscales that a stationary fit had to shorten go back to the prior's, and the gated term takes them over.
    """
    terms, centre = architecture.terms, default_prior(architecture).centre
    place = next(place for place, term in enumerate(terms) if term.has_geometry) if place is None else place
    starts, own = np.tile(start, (len(guesses), 1)), architecture.term_slices[place]
    calm = architecture.term_slices[[term.level for term in terms].index(terms[place].level)]
    starts[:, own.geometry] = guesses
    starts[:, calm.variance] = 0.0
    starts[:, architecture.noise] = starts[:, architecture.noise].clip(min=_LEAST_LOG_NOISE)
    if terms[place].spans:
        combined = [own.scale.start + column for span in terms[place].spans for column in range(*span)]
        starts[:, combined] = centre[combined]
    elif len(start[calm.scale]) == architecture.inputs:
        starts[:, own.scale] = start[calm.scale]
        starts[:, calm.scale] = np.maximum(start[calm.scale], centre[calm.scale])
    return starts


def guessed_starts(architecture: Architecture, design: ScaledData) -> Array:
    """List starts for the user's own such kernels, which have no earlier fit to go by."""
    centre = default_prior(architecture).centre
    starts = [np.zeros((0, len(centre)))]
    for place, term in enumerate(architecture.terms):
        own = values_of(design, term.level) if term.has_geometry else None
        if own is None or len(own.y) < 2:
            continue
        if term.gated:
            guesses = gate_guesses(guess_boundaries(own.x, own.y, np.eye(len(own.y)) - 1 / len(own.y)).coefficients)
        elif set(term.spans) == {(0, architecture.inputs)}:
            *_, ridge = islice(ridges(own.x, own.y), len(term.spans))
            guesses = ridge_guesses(ridge)
            guesses = np.pad(guesses, ((0, 0), (0, len(term.spans) * architecture.inputs - guesses.size)))
        else:
            guesses = latent_guesses(own, term.spans)
        starts.append(with_guesses(centre, architecture, guesses, place))
    return np.vstack(starts)


def gate_restraint(architecture: Architecture, theta: Array, x: Array) -> Array:
    """Give the information that keeps each gate's uncertainty within the reach of the delta method.

    Past that, a gate levels off, and a linear estimate of its effect would be huge. Draws carry the rest.
    """
    information, terms = np.zeros((len(theta), len(theta))), boundary_terms(torch.from_numpy(x)).numpy()
    for gate in architecture.gates:
        boundary, by_coefficient = slice(gate.start, gate.stop - 1), np.exp(theta[gate.stop - 1]) * terms
        information[boundary, boundary] = terms.shape[1] * by_coefficient.T @ by_coefficient / len(x) / _LINEAR_REACH**2
    return information
