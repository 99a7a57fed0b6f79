"""The mesh, its splines, and the exact row of each linear functional of a double distribution."""
