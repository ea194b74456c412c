//! Static user-equilibrium traffic assignment, free of Python and of files.

pub mod cost;
