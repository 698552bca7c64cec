"""The noise to plan with where sales are lost and a window has several periods.

An earlier period's surprise reaches a later one only through the stock that it leaves, and an empty shelf forgets
how far demand overshot. So less is carried than the window's sum. Aiming at a level of *projected* stock on hand
is known to be nearly the best policy, and these functions give the program that policy's trade-off. They bound nothing.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from goodstock.models.noise.continuous import Lognormal, Normal
from goodstock.models.types import Floats, Ints

#: Beyond this many periods in a window the shape hardly changes, since the shelf has been empty in between.
_LONGEST = 30


def left_over(stock: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of (stock - u)+, for normal u."""
    sd = np.sqrt(np.maximum(variance, 1e-200))
    with np.errstate(over="ignore"):
        mean = stock + Normal(sd).loss(stock)
    return mean, np.clip(mean * (stock - mean) + variance * ndtr(stock / sd), 0, variance)


@cache
def _shape(length: int) -> tuple[float, float]:
    """The sd, and the mean that sets the skew, of the lognormal whose loss is nearest to the sales lost in a period.

    That is at a steady level of planned stock, in units of one period's sd, over the usual fractiles.
    """
    stock = np.linspace(0, 2.3 * length**0.5, 24)
    carried: Floats = np.zeros_like(stock)
    for _ in range(length - 1):
        carried = left_over(stock, carried + 1)[1]
    wanted = Normal(np.sqrt(carried + 1)).loss(stock)
    sd, skew = np.meshgrid(np.linspace(1, length**0.5, 90), np.geomspace(0.02, 2, 90))
    losses = Lognormal(sd[..., None], (sd / skew)[..., None]).loss(stock)
    # Errors count in units, as costs do, and the far tail as well, where a lost sale is dear.
    best = np.argmin(((losses - wanted) ** 2 / wanted).sum(axis=-1))
    return float(sd.flat[best]), float(sd.flat[best] / skew.flat[best])


def steady_noise(variance: Floats, length: Ints) -> Lognormal:
    """For windows of some `length`, whose surprises have this variance in all."""
    lengths, place = np.unique(np.minimum(length, _LONGEST), return_inverse=True)
    sd, mean = np.array([_shape(n) for n in lengths.tolist()]).reshape(-1, 2)[place].T
    unit = np.sqrt(variance / length)
    return Lognormal(unit * sd, unit * mean)
