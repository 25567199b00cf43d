"""The public Python API of gridhelm."""
