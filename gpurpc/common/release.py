"""The number of this release. Saved families and checkpoints carry it."""

VERSION = "0.6.0"
