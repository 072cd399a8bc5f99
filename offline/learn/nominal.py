"""SHIM"""

from zonotube.offline.learn import learned
from zonotube.offline.learn.learned import Learned as Nominal  # noqa: F401
from zonotube.offline.learn.learned import learn  # noqa: F401
from zonotube.offline.learn.structure import Structure


def known(spec, model):
    return learned.known(Structure.bare(spec, None), model)
