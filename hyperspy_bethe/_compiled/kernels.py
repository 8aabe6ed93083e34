"""The simplest loops over vectors."""

from hyperspy_bethe._arrays import Floats

from .lanes import elementwise, summed


@summed
def dot(a: Floats, b: Floats) -> Floats:
    return a * b


@summed
def total(a: Floats) -> Floats:
    return a


@summed
def weighted_square(weights: Floats, a: Floats) -> Floats:
    return weights * a * a


@elementwise
def add_product(factor: float, a: Floats, b: Floats, out: Floats) -> Floats:
    return out + factor * a * b


@elementwise
def add(factor: float, a: Floats, out: Floats) -> Floats:
    return out + factor * a


@elementwise
def scale(factor: float, a: Floats, out: Floats) -> Floats:
    return factor * a


@elementwise
def multiply(a: Floats, b: Floats, out: Floats) -> Floats:
    return a * b


@elementwise
def copy(a: Floats, out: Floats) -> Floats:
    return a


@elementwise
def fill(value: float, out: Floats) -> float:
    return value
