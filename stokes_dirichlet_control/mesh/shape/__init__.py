"""The shape of a first mesh's boundary: where it is smooth, and where it meets itself."""
