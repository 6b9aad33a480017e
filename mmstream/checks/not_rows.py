"""States to which no model can be fitted."""

from mmstream.checks import Check

CHECK = Check(
    "not-rows",
    "A model can be fitted only to states that are all rows of whole numbers below 2**31 in size, of one length, and "
    "these are not. Encode each state as such a row. The estimate from repeats works for any states.",
)
