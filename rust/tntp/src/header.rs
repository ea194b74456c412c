//! The names of a network file's columns, from the comment above its first row.

/// The order of the columns where no header says otherwise.
pub const STANDARD: [&str; 10] = [
    "from_node",
    "to_node",
    "capacity",
    "length",
    "free_flow_time",
    "alpha",
    "beta",
    "speed",
    "toll",
    "link_type",
];

/// How files spell each standard column, in lower case without spaces or punctuation.
const SPELLINGS: [&str; 10] = [
    "initnode init initialnode tail tailnode from fromnode fromnodeid anode startnode",
    "termnode term terminalnode head headnode to tonode tonodeid bnode endnode",
    "capacity totalcapacity cap",
    "length len distance dist",
    "freeflowtime freeflowtraveltime freeflow fft fftt ftime fftime t0",
    "b alpha",
    "power beta",
    "speed speedlimit ffspeed freeflowspeed",
    "toll",
    "linktype type",
];

/// No spelling has more words than "free flow travel time".
const MAX_WORDS: usize = 4;

/// The column names in a line, or `None` if the line is some other remark.
pub fn parse(text: &[u8]) -> Option<Vec<String>> {
    let text = without_units(&String::from_utf8_lossy(text));
    let text = text.split(';').next().unwrap_or_default().trim();
    let names: Vec<String> = if text.matches('\t').count() >= 3 {
        let cells = text.split('\t').map(str::trim);
        cells.filter(|cell| !cell.is_empty()).map(name).collect()
    } else {
        names_between_spaces(text)
    };
    // "from" and "to" alone also turn up in sentences.
    let known = STANDARD.map(|column| names.iter().any(|name| name == column));
    let others = known[2..].iter().filter(|&&known| known).count();
    (others >= 3 || (known[0] && known[1] && others >= 2)).then_some(names)
}

fn names_between_spaces(text: &str) -> Vec<String> {
    let words: Vec<&str> = text.split_whitespace().collect();
    let mut rest = words.as_slice();
    let mut names = Vec::new();
    while !rest.is_empty() {
        let longest = (2..=MAX_WORDS.min(rest.len()))
            .rev()
            .find(|&count| standard_name(&rest[..count].concat()).is_some());
        let (phrase, after) = rest.split_at(longest.unwrap_or(1));
        names.push(name(&phrase.join(" ")));
        rest = after;
    }
    names
}

fn name(cell: &str) -> String {
    standard_name(cell).unwrap_or(cell).to_owned()
}

fn standard_name(cell: &str) -> Option<&'static str> {
    let letters = cell.chars().filter(|letter| letter.is_alphanumeric());
    let key = letters.collect::<String>().to_lowercase();
    let spelled = |spellings: &&str| spellings.split(' ').any(|spelling| spelling == key);
    SPELLINGS.iter().position(spelled).map(|at| STANDARD[at])
}

/// Drops what is in brackets: "Length (ft)" is a length.
fn without_units(text: &str) -> String {
    let mut inside = false;
    text.chars()
        .filter(|&letter| {
            let was_inside = inside;
            inside = matches!(letter, '(' | '[') || (inside && !matches!(letter, ')' | ']' | '\t'));
            letter == '\t' || !(inside || was_inside)
        })
        .collect()
}
