//! What a link costs at a given flow.
