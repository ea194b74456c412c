//! The link table. Every row has the width of the first, and all columns have equal length.

use std::collections::HashSet;

use crate::header::{self, STANDARD};
use crate::metadata::MAX_COUNT;
use crate::{Format, Metadata, field};

const MAX_COLUMNS: usize = 1000;
const REQUIRED: [&str; 4] = ["from_node", "to_node", "capacity", "free_flow_time"];

/// The columns read as numbers, each with its value in a file that lacks it.
const NUMBERS: [(&str, f64); 6] = [
    ("capacity", f64::NAN),
    ("length", 0.0),
    ("free_flow_time", f64::NAN),
    ("alpha", 0.15),
    ("beta", 4.0),
    ("toll", 0.0),
];

/// The links of a network file, in its order. An empty cell is NaN.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Network {
    pub metadata: Metadata,
    pub from_node: Vec<i64>,
    pub to_node: Vec<i64>,
    pub capacity: Vec<f64>,
    pub length: Vec<f64>,
    pub free_flow_time: Vec<f64>,
    /// The file's "B".
    pub alpha: Vec<f64>,
    /// The file's "power".
    pub beta: Vec<f64>,
    pub toll: Vec<f64>,
    /// The remaining columns by name, as text.
    pub other: Vec<(String, Vec<String>)>,
    /// The line that each link is on.
    pub line: Vec<u64>,
    pub warnings: Vec<String>,
}

/// The grammar of a network file, for a [`Parser`](crate::Parser).
#[derive(Default)]
pub struct NetworkFormat {
    header: Option<Vec<String>>,
    layout: Option<Layout>,
    network: Network,
}

/// Where in a row each column is.
struct Layout {
    width: usize,
    ends: [usize; 2],
    numbers: [Option<usize>; 6],
    other: Vec<usize>,
}

impl NetworkFormat {
    /// Splits at white space, or at each tab where only that fits the header: a cell may be empty
    /// or hold spaces.
    fn split<'a>(&self, text: &'a [u8]) -> Vec<&'a [u8]> {
        let words: Vec<_> = field::words(text).take(MAX_COLUMNS + 1).collect();
        let width = self.header.as_ref().map_or(words.len(), Vec::len);
        if words.len() == width || words.is_empty() {
            return words;
        }
        let row = text.strip_suffix(b";").unwrap_or(text).trim_ascii();
        let cells = row.split(|&byte| byte == b'\t').map(<[u8]>::trim_ascii);
        let cells: Vec<_> = cells.take(MAX_COLUMNS + 1).collect();
        if cells.len() == width { cells } else { words }
    }

    fn column_names(&self, width: usize) -> Result<Vec<String>, String> {
        if width > MAX_COLUMNS {
            return Err(format!("the row has more than {MAX_COLUMNS} values"));
        }
        let standard = STANDARD.map(String::from).to_vec();
        let mut names = self.header.clone().unwrap_or(standard);
        let in_standard_order = names
            .iter()
            .zip(STANDARD)
            .all(|(name, usual)| name == usual);
        // Only speed, toll and type may be left off: a row short of more has lost a value.
        let fewest = if self.header.is_some() { 7 } else { 5 };
        if width != names.len() && !(in_standard_order && width >= fewest) {
            return Err(format!(
                "the row has {width} values for the {} columns {}; separate values with tabs or spaces",
                names.len(),
                names.join(", ")
            ));
        }
        names.truncate(width);
        names.extend((names.len()..width).map(|at| format!("column_{}", at + 1)));
        let mut seen = HashSet::new();
        if let Some(name) = names.iter().find(|&name| !seen.insert(name)) {
            return Err(format!(
                "the header above has two columns that mean {name}; rename one"
            ));
        }
        if let Some(name) = REQUIRED
            .iter()
            .find(|&name| !names.iter().any(|have| have == name))
        {
            return Err(format!(
                "the header above has no column for {name}; rename one of {}",
                names.join(", ")
            ));
        }
        Ok(names)
    }

    fn lay_out(&mut self, width: usize) -> Result<Layout, String> {
        let names = self.column_names(width)?;
        let find = |wanted: &str| names.iter().position(|name| name == wanted);
        let ends = ["from_node", "to_node"].map(|name| find(name).unwrap_or_default());
        let numbers = NUMBERS.map(|(name, _)| find(name));
        let is_other = |at: &usize| !ends.contains(at) && !numbers.contains(&Some(*at));
        let other: Vec<usize> = (0..width).filter(is_other).collect();
        self.network.other = other
            .iter()
            .map(|&at| (names[at].clone(), Vec::new()))
            .collect();
        for (name, usual) in [
            ("alpha", "B column, so 0.15"),
            ("beta", "power column, so 4"),
        ] {
            if find(name).is_none() {
                self.network
                    .warnings
                    .push(format!("there is no {usual} is used"));
            }
        }
        Ok(Layout {
            width,
            ends,
            numbers,
            other,
        })
    }
}

impl Format for NetworkFormat {
    type Output = Network;

    fn comment(&mut self, text: &[u8]) {
        if self.layout.is_none() {
            self.header = header::parse(text).or(self.header.take());
        }
    }

    fn content(&mut self, text: &[u8], line: u64) -> Result<(), String> {
        let cells = self.split(text);
        if cells.is_empty() {
            return Ok(());
        }
        let layout = match &self.layout {
            Some(layout) => layout,
            None if cells[0].eq_ignore_ascii_case(b"origin") => {
                return Err("this is a trips file, where a network file was expected".into());
            }
            None if field::is_prose(text) => {
                self.comment(text);
                return Ok(());
            }
            None => {
                let layout = self.lay_out(cells.len())?;
                self.layout.insert(layout)
            }
        };
        if cells.len() != layout.width {
            let (found, width) = (cells.len(), layout.width);
            return Err(format!(
                "the row has {found} values, but the rows above have {width}"
            ));
        }
        let links = &mut self.network;
        if links.line.len() == MAX_COUNT {
            return Err(format!(
                "there are more links than the limit of {MAX_COUNT}"
            ));
        }
        let from_node = field::id(cells[layout.ends[0]], "from_node")?;
        let to_node = field::id(cells[layout.ends[1]], "to_node")?;
        let mut values = [0.0; NUMBERS.len()];
        for ((value, at), (name, default)) in values.iter_mut().zip(layout.numbers).zip(NUMBERS) {
            *value = match at.map(|at| cells[at]) {
                None => default,
                Some([]) => f64::NAN,
                Some(cell) => field::number(cell, name)?,
            };
        }
        let [capacity, length, free_flow_time, alpha, beta, toll] = values;
        links.from_node.push(from_node);
        links.to_node.push(to_node);
        links.capacity.push(capacity);
        links.length.push(length);
        links.free_flow_time.push(free_flow_time);
        links.alpha.push(alpha);
        links.beta.push(beta);
        links.toll.push(toll);
        links.line.push(line);
        for ((_, column), &at) in links.other.iter_mut().zip(&layout.other) {
            column.push(String::from_utf8_lossy(cells[at]).into_owned());
        }
        Ok(())
    }

    fn is_cut_short(&self, text: &[u8]) -> bool {
        let is_short = |layout: &Layout| (1..layout.width).contains(&self.split(text).len());
        self.layout.as_ref().is_some_and(is_short) && !text.ends_with(b";")
    }

    fn finish(self, metadata: Metadata, warnings: Vec<String>) -> Result<Network, String> {
        let mut network = self.network;
        let links = network.line.len();
        if links == 0 {
            return Err("the file ends without any links".into());
        }
        network.warnings.extend(warnings);
        if let Some(claimed) = metadata.links.filter(|&claimed| claimed != links) {
            let cause = if claimed > links {
                "; it may be truncated"
            } else {
                ""
            };
            network.warnings.push(format!(
                "<NUMBER OF LINKS> is {claimed} but the file has {links} links{cause}"
            ));
        }
        // Fewer nodes than claimed is usual: published networks count nodes that no link uses.
        let ends = network.from_node.iter().chain(&network.to_node);
        let nodes = ends.collect::<HashSet<_>>().len();
        if let Some(claimed) = metadata.nodes.filter(|&claimed| claimed < nodes) {
            network.warnings.push(format!(
                "<NUMBER OF NODES> is {claimed} but the links join {nodes} nodes"
            ));
        }
        network.metadata = metadata;
        Ok(network)
    }
}
