//! From a file as people save it to numbered lines of text.

use super::{Problem, limits};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

type Bytes<'a> = Box<dyn Read + 'a>;

/// Calls `visit` with each line and its number. A line ends in LF, CRLF or CR.
pub(super) fn for_each_line(
    input: impl Read,
    mut visit: impl FnMut(u32, &str) -> Result<(), String>,
) -> Result<(), Problem> {
    let (head, input) = peek(Box::new(input)).map_err(unreadable)?;
    let is_gzip = head.starts_with(&[0x1f, 0x8b]);
    let explain = |error: io::Error| match error.kind() {
        ErrorKind::UnexpectedEof if is_gzip => Problem::in_file("the gzip stream is cut off"),
        ErrorKind::InvalidInput | ErrorKind::InvalidData if is_gzip => {
            Problem::in_file(format!("the gzip stream is damaged: {error}"))
        }
        _ => unreadable(error),
    };
    let input = if is_gzip { Box::new(MultiGzDecoder::new(input)) } else { input };
    let (head, input) = peek(input).map_err(explain)?;
    let mut input = BufReader::new(to_utf8(&head, input)?.take(limits::BYTES + 1));

    let (mut line, mut number, mut after_cr) = (Vec::new(), 0, false);
    while read_line(&mut input, &mut line, &mut after_cr).map_err(explain)? {
        number += 1;
        let outcome = if input.get_ref().limit() == 0 {
            Err(limits::too_large())
        } else if number > limits::LINES {
            Err(format!("a trace may have at most {} lines", limits::LINES))
        } else {
            decode(&line).and_then(|text| visit(number, &text))
        };
        outcome.map_err(|cause| Problem { line: Some(number), cause })?;
    }
    Ok(())
}

pub(super) fn unreadable(error: io::Error) -> Problem {
    Problem::in_file(format!("cannot read it: {error}"))
}

/// The first few bytes, and a reader that still starts with them.
fn peek(mut input: Bytes<'_>) -> io::Result<(Vec<u8>, Bytes<'_>)> {
    let mut head = Vec::new();
    input.by_ref().take(4).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

/// A trace starts with an ASCII character, so UTF-16 shows even without a byte-order mark.
fn to_utf8<'a>(head: &[u8], input: Bytes<'a>) -> Result<Bytes<'a>, Problem> {
    let encoding = match head {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] | [1..=0xff, 0, 0, 0] | [0, 0, 0, 1..=0xff] => {
            return Err(Problem::in_file("it seems to be UTF-32; save it as UTF-8 or UTF-16"));
        }
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => UTF_16BE,
        _ => return Ok(input),
    };
    Ok(Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(input)))
}

/// Returns false at the end of the input. Stops early on a line that is already too long.
fn read_line(
    input: &mut impl BufRead,
    line: &mut Vec<u8>,
    after_cr: &mut bool,
) -> io::Result<bool> {
    line.clear();
    while line.len() <= limits::LINE_BYTES {
        let buffer = input.fill_buf()?;
        let Some(&first) = buffer.first() else { return Ok(!line.is_empty()) };
        if std::mem::take(after_cr) && first == b'\n' {
            input.consume(1);
            continue;
        }
        let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
        let length = end.unwrap_or(buffer.len());
        line.extend_from_slice(&buffer[..length]);
        *after_cr = buffer.get(length) == Some(&b'\r');
        input.consume(length + usize::from(end.is_some()));
        if end.is_some() {
            break;
        }
    }
    Ok(true)
}

/// Names are only compared, so a legacy code page needs no guess: its bytes are spelled `\xe9`.
fn decode(line: &[u8]) -> Result<Cow<'_, str>, String> {
    if line.contains(&0) {
        return Err("the line holds a NUL byte, so this is not a text file".into());
    }
    if line.len() > limits::LINE_BYTES {
        return Err(format!("a line may have at most {} bytes", limits::LINE_BYTES));
    }
    // Not only on the first line: files get joined.
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    Ok(str::from_utf8(line).map(Cow::Borrowed).unwrap_or_else(|_| {
        let spell = |chunk: std::str::Utf8Chunk| {
            format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii())
        };
        Cow::Owned(line.utf8_chunks().map(spell).collect())
    }))
}
