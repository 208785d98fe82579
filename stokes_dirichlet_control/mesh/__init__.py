"""Meshes with named boundaries and regions, and their refinement."""
