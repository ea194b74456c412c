//! Cuts a stream of chunks into numbered lines and hands them to a format.

use std::borrow::Cow;

use crate::Metadata;

/// Room for an origin with a million destinations on one line.
const MAX_LINE_BYTES: usize = 32 << 20;
const DOS_END_OF_FILE: u8 = 0x1a;

/// What is wrong with a file, and on which line (counted from 1).
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("line {line}: {problem}")]
pub struct Error {
    pub line: u64,
    pub problem: String,
}

/// The grammar of one kind of file. Problems are plain sentences; the parser adds the line.
pub trait Format: Default {
    type Output;

    /// Takes a line that is neither blank, metadata nor a comment. On an error, the values read
    /// so far stay consistent.
    fn content(&mut self, text: &[u8], line: u64) -> Result<(), String>;

    /// Takes a line that starts with `~`.
    fn comment(&mut self, _text: &[u8]) {}

    /// Whether `text`, the last line of a file that has no final line break, stops mid-record.
    fn is_cut_short(&self, text: &[u8]) -> bool;

    fn finish(self, metadata: Metadata, warnings: Vec<String>) -> Result<Self::Output, String>;
}

/// Parses a file chunk by chunk, holding only its values and one unfinished line.
#[derive(Default)]
pub struct Parser<F> {
    format: F,
    metadata: Metadata,
    unfinished: Vec<u8>,
    lines_done: u64,
    after_carriage_return: bool,
}

impl<F: Format> Parser<F> {
    /// Takes the next bytes of the file. Lines end with LF, CRLF or CR.
    pub fn feed(&mut self, mut chunk: &[u8]) -> Result<(), Error> {
        while !chunk.is_empty() {
            if std::mem::take(&mut self.after_carriage_return) && chunk[0] == b'\n' {
                chunk = &chunk[1..];
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', chunk);
            if self.unfinished.len() + end.unwrap_or(chunk.len()) > MAX_LINE_BYTES {
                let limit = MAX_LINE_BYTES >> 20;
                return Err(self.error(format!("the line is longer than the limit of {limit} MiB")));
            }
            let Some(end) = end else {
                self.unfinished.extend_from_slice(chunk);
                break;
            };
            if self.unfinished.is_empty() {
                self.line(&chunk[..end])?;
            } else {
                let mut text = std::mem::take(&mut self.unfinished);
                text.extend_from_slice(&chunk[..end]);
                self.line(&text)?;
            }
            self.lines_done += 1;
            self.after_carriage_return = chunk[end] == b'\r';
            chunk = &chunk[end + 1..];
        }
        Ok(())
    }

    /// Ends the file and compares what it held with what its metadata promised.
    pub fn finish(mut self) -> Result<F::Output, Error> {
        let mut last = std::mem::take(&mut self.unfinished);
        last.pop_if(|byte| *byte == DOS_END_OF_FILE);
        let mut warnings = Vec::new();
        let text = without_comment(&last);
        if !text.is_empty() && text[0] != b'<' && self.format.is_cut_short(text) {
            let line = self.lines_done + 1;
            warnings.push(format!(
                "the file ends in the middle of line {line}, which was left out; it looks truncated"
            ));
        } else {
            self.line(&last)?;
        }
        let line = (self.lines_done + u64::from(!last.is_empty())).max(1);
        self.format
            .finish(self.metadata, warnings)
            .map_err(|problem| Error { line, problem })
    }

    fn line(&mut self, text: &[u8]) -> Result<(), Error> {
        let text = with_plain_spaces(text);
        let text = text.trim_ascii_start();
        match text.first() {
            None => Ok(()),
            Some(b'<') => self.metadata.read(without_comment(text)),
            Some(b'~') => {
                self.format.comment(&text[1..]);
                Ok(())
            }
            Some(_) => self
                .format
                .content(without_comment(text), self.lines_done + 1),
        }
        .map_err(|problem| self.error(problem))
    }

    fn error(&self, problem: String) -> Error {
        let line = self.lines_done + 1;
        Error { line, problem }
    }
}

fn without_comment(text: &[u8]) -> &[u8] {
    text[..memchr::memchr(b'~', text).unwrap_or(text.len())].trim_ascii()
}

/// Byte-order marks, and the no-break spaces that text picks up from web pages, as spaces.
fn with_plain_spaces(text: &[u8]) -> Cow<'_, [u8]> {
    if text.is_ascii() {
        return Cow::Borrowed(text);
    }
    let is_space =
        |letter: char| letter != '\t' && (letter.is_whitespace() || letter == '\u{feff}');
    Cow::Owned(
        String::from_utf8_lossy(text)
            .replace(is_space, " ")
            .into_bytes(),
    )
}
