"""The release. It marks the part of a checkpoint that no other release may read."""

__version__ = "0.5.0"
