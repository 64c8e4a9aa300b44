"""Finds stripes, as layers that come off one after another: `faulty` lines, whole `lines`, and `streaks`."""
