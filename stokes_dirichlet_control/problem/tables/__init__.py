"""Measured velocities, from the files that instruments and spreadsheets write."""
