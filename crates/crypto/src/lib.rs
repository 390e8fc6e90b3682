//! Threshold and aggregate BLS signatures, and an ideal scheme for simulation.
