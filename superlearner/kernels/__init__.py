"""The loops that numba compiles. Importing them imports numba, so their users do so late."""
