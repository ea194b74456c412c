//! Parsers for the three TNTP text formats: network, trips and nodes.
//!
//! Input is uncompressed UTF-8, whole or in chunks cut anywhere; the result does not depend on the
//! cuts. Nothing is allocated on the word of the metadata, and no input panics. Values come back as
//! written: whether a capacity of zero makes sense is for the model to say.
//!
//! ```
//! let trips = tapflow_tntp::parse_trips(b"Origin 1\n2 : 30.5; 3 : 4;")?;
//! assert_eq!(trips.destination, [2, 3]);
//! # Ok::<(), tapflow_tntp::Error>(())
//! ```

mod field;
mod header;
mod metadata;
mod network;
mod nodes;
mod parser;
mod trips;

pub use metadata::Metadata;
pub use network::{Network, NetworkFormat};
pub use nodes::{Nodes, NodesFormat};
pub use parser::{Error, Format, Parser};
pub use trips::{Trips, TripsFormat};

/// Parses a whole `_net.tntp` file.
pub fn parse_network(text: &[u8]) -> Result<Network, Error> {
    parse::<NetworkFormat>(text)
}

/// Parses a whole `_trips.tntp` file.
pub fn parse_trips(text: &[u8]) -> Result<Trips, Error> {
    parse::<TripsFormat>(text)
}

/// Parses a whole `_node.tntp` file.
pub fn parse_nodes(text: &[u8]) -> Result<Nodes, Error> {
    parse::<NodesFormat>(text)
}

fn parse<F: Format>(text: &[u8]) -> Result<F::Output, Error> {
    let mut parser = Parser::<F>::default();
    parser.feed(text)?;
    parser.finish()
}
