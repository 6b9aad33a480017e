"""Nothing has been drawn."""

from mmstream.checks import Check

CHECK = Check("no-draws", "There are no draws yet. Feed the accumulator states and their log masses.")
