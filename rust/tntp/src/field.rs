//! Single values: splitting a row into them, and reading them as ids or numbers.

/// Whole numbers up to here are exact in an `f64`.
const EXACT_WHOLE: f64 = (1u64 << 53) as f64;

pub fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte.is_ascii_whitespace() || byte == b';')
        .filter(|word| !word.is_empty())
}

/// Whether a line is a title or a header rather than a row, even one with a mistyped value.
pub fn is_prose(text: &[u8]) -> bool {
    let numbers = words(text).filter(|word| parse_number(word).is_some());
    !text.first().is_some_and(u8::is_ascii_digit) && 2 * numbers.count() < words(text).count()
}

pub fn parse_number(word: &[u8]) -> Option<f64> {
    fast_float2::parse(word).ok()
}

/// Reads `12`, and also `12.0` or `1.2e1` as numeric tools write it.
pub fn parse_id(word: &[u8]) -> Option<i64> {
    if (1..=18).contains(&word.len()) && word.iter().all(u8::is_ascii_digit) {
        let append = |id, digit: &u8| id * 10 + i64::from(digit - b'0');
        return Some(word.iter().fold(0, append));
    }
    str::from_utf8(word).ok()?.parse().ok().or_else(|| {
        let value = parse_number(word)?;
        (value.fract() == 0.0 && value.abs() < EXACT_WHOLE).then_some(value as i64)
    })
}

pub fn number(word: &[u8], what: &str) -> Result<f64, String> {
    parse_number(word).ok_or_else(|| {
        let advice = if word.contains(&b',') {
            "; write numbers with a decimal point and no thousands separator"
        } else {
            ""
        };
        format!("{what} is {}, which is not a number{advice}", quoted(word))
    })
}

pub fn id(word: &[u8], what: &str) -> Result<i64, String> {
    parse_id(word).ok_or_else(|| format!("{what} is {}, which is not a whole number", quoted(word)))
}

/// The start of some text, safe to show in a message.
pub fn quoted(text: &[u8]) -> String {
    const SHOWN: usize = 60;
    let more = if text.len() > SHOWN { "..." } else { "" };
    let start = String::from_utf8_lossy(&text[..text.len().min(SHOWN)]);
    format!("{start:?}{more}")
}
