//! Fits text to 80 columns.

use unicode_width::UnicodeWidthChar;

pub(super) const WIDTH: usize = 80;

pub(super) fn width(text: &str) -> usize {
    text.chars().map(columns_of).sum()
}

/// A combining mark counts too, so that a line is short whether one counts columns or characters.
fn columns_of(character: char) -> usize {
    character.width().unwrap_or(1).max(1)
}

pub(super) fn pad(text: &str, columns: usize) -> String {
    format!("{text}{}", " ".repeat(columns.saturating_sub(width(text))))
}

/// Puts `first` before the first line, and `rest` before the others.
pub(super) fn wrap(first: &str, rest: &str, text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for mut remaining in text.split('\n') {
        loop {
            let margin = if lines.is_empty() { first } else { rest };
            let (line, later) = split_line(remaining, WIDTH.saturating_sub(width(margin)));
            lines.push(format!("{margin}{line}").trim_end().to_owned());
            remaining = later.trim_start_matches(' ');
            if remaining.is_empty() {
                break;
            }
        }
    }
    lines.join("\n")
}

/// The lines of `text`, which together hold all of it.
pub(super) fn lines(mut text: &str, columns: usize) -> Vec<&str> {
    let mut lines = Vec::new();
    while !text.is_empty() {
        let (line, later) = split_line(text, columns);
        lines.push(line);
        text = later;
    }
    lines
}

/// Breaks at a space, or else after a slash, so that a path's `file:line` stays whole.
fn split_line(text: &str, columns: usize) -> (&str, &str) {
    let end = fitting(text, columns);
    if end == text.len() || text[end..].starts_with(' ') {
        return text.split_at(end);
    }
    let after = |separator| text[..end].rfind(separator).filter(|&at| at > 0).map(|at| at + 1);
    text.split_at(after(' ').or(after('/')).unwrap_or(end))
}

/// How many bytes of `text` fit. That is at least one character.
fn fitting(text: &str, columns: usize) -> usize {
    let mut used = 0;
    let overflow = text.char_indices().find(|&(at, character)| {
        used += columns_of(character);
        at > 0 && used > columns
    });
    overflow.map_or(text.len(), |(at, _)| at)
}

/// Continues a long command with backslashes, so that a shell reads the same words from it.
pub(super) fn wrap_command(command: &str) -> String {
    // Room to close a quotation and add the backslash.
    const ROOM: usize = WIDTH - 2;
    let (mut lines, mut remaining, mut quote) = (String::new(), command, None);
    while width(remaining) > ROOM {
        let end = fitting(remaining, ROOM - 1);
        let after_space = remaining[..end].rfind(' ').map(|at| at + 1);
        let (line, later) = remaining.split_at(after_space.unwrap_or(end));
        // A backslash stays with the character that it escapes.
        let kept = line.trim_end_matches('\\').len();
        let (line, later) = if kept > 0 { remaining.split_at(kept) } else { (line, later) };
        quote = quote_after(line, quote);
        // Only within single quotes is a backslash no continuation.
        let reopen = if quote == Some('\'') { "'" } else { "" };
        lines += &format!("{line}{reopen}\\\n{reopen}");
        remaining = later;
    }
    lines + remaining
}

/// The quotation that is open after `text`.
fn quote_after(text: &str, mut quote: Option<char>) -> Option<char> {
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        match (quote, character) {
            (None | Some('"'), '\\') => drop(characters.next()),
            (None, '\'' | '"') => quote = Some(character),
            (Some(open), _) if open == character => quote = None,
            _ => {}
        }
    }
    quote
}
