//! Reports of runs and sweeps: table, JSON, CSV and HTML.
