"""Targets whose log Z is known exactly, for trying out a sampler or an estimator."""

from mmstream.testsystems._field import Field
from mmstream.testsystems._ising import Ising
from mmstream.testsystems._selection import VariableSelection
from mmstream.testsystems._zipf import Zipf

__all__ = ["Field", "Ising", "VariableSelection", "Zipf"]
