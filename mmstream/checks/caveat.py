"""A warning of the user's own, from ``MassAccumulator.caveats``."""

from mmstream.checks import Check

CHECK = Check("caveat", "{text}")
