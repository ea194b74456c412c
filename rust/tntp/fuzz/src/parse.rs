//! No input may panic, give columns of unequal length, or parse differently when cut in two.
#![no_main]

use std::fmt::Debug;

use tapflow_tntp::{Error, Format, NetworkFormat, NodesFormat, Parser, TripsFormat};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    if let Ok(network) = parse_both_ways::<NetworkFormat>(text) {
        let links = network.line.len();
        assert!(links > 0 && network.from_node.len() == links && network.toll.len() == links);
        assert!(network.other.iter().all(|(_, cells)| cells.len() == links));
    }
    if let Ok(trips) = parse_both_ways::<TripsFormat>(text) {
        assert_eq!(trips.origin.len(), trips.demand.len());
        assert!(trips.demand.iter().all(|&cell| cell > 0.0));
    }
    if let Ok(nodes) = parse_both_ways::<NodesFormat>(text) {
        assert_eq!(nodes.node_id.len(), nodes.y.len());
    }
});

fn parse_both_ways<F: Format<Output: Debug>>(text: &[u8]) -> Result<F::Output, Error> {
    let parse_cut_at = |cut: usize| {
        let mut parser = Parser::<F>::default();
        parser.feed(&text[..cut])?;
        parser.feed(&text[cut..])?;
        parser.finish()
    };
    let whole = parse_cut_at(0);
    // Compared as text, since NaN differs from itself.
    assert_eq!(
        format!("{whole:?}"),
        format!("{:?}", parse_cut_at(text.len() / 2))
    );
    whole
}
