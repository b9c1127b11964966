//! Reads the compiler's output, for what would act behind the hooks and for where a name is used.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;
use std::path::PathBuf;

use super::lines::{is_system, shown};

/// Starts the name of the unused bytes after each global.
pub const GAP: &str = "gap.after.";
pub const GAP_BYTES: usize = 512;

/// Instructions that only pass the time.
const IDLE: [&str; 6] = ["pause", "rep", "rep nop", "nop", "yield", "isb"];
/// Directives that the compiler may print among inline assembly, or that only name things.
const NAMING: [&str; 7] = [".loc", ".file", ".cfi_", ".L", ".globl", ".symver", ".p2align"];
/// How instructions and helpers begin that are atomic, or differ between runs, without a hook.
const UNHOOKED: [&str; 16] = [
    "lock", "mfence", "sfence", "lfence", "xchg", "movnt", "dmb", "dsb", "ldar", "ldax", "ldxr",
    "stlr", "cas", "swp", "rdtsc", "rdrand",
];

pub struct Assembly(pub String);

/// A line of assembly, and the last line of the user's that gave code before it.
struct Line<'a> {
    text: &'a str,
    is_inline: bool,
    file: &'a str,
    number: &'a str,
}

impl Line<'_> {
    fn place(&self) -> String {
        let file = shown(self.file);
        if self.number.is_empty() { file } else { format!("{file}:{}", self.number) }
    }
}

fn comment(text: &str) -> Option<&str> {
    text.strip_prefix('#').or_else(|| text.strip_prefix("//")).map(str::trim)
}

impl Assembly {
    fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        let (mut files, mut is_inline, mut place) = (HashMap::new(), false, ("", ""));
        self.0.lines().map(str::trim).filter_map(move |text| {
            let mut words = text.split_whitespace();
            match (words.next()?, comment(text)) {
                (_, Some("APP" | "Start of file scope inline assembly")) => is_inline = true,
                (_, Some("NO_APP" | "End of file scope inline assembly")) => is_inline = false,
                (_, Some(_)) => {}
                (".file", _) => {
                    // Clang gives a folder, and then the name.
                    let (number, path) = (words.next()?, text.split('"').skip(1).step_by(2));
                    let path: PathBuf = path.collect();
                    if number.starts_with('"') {
                        place.0 = text.split('"').nth(1)?;
                    } else if !is_system(&path.to_string_lossy()) {
                        files.insert(number, text.rsplit('"').nth(1)?);
                    }
                }
                (".loc", _) => {
                    let (file, number) = (*files.get(words.next()?)?, words.next()?);
                    if number != "0" {
                        place = (file, number);
                    }
                }
                _ => return Some(Line { text, is_inline, file: place.0, number: place.1 }),
            }
            None
        })
    }

    pub fn refuse_what_escapes(&self) -> Result<(), String> {
        for line in self.lines() {
            let text = line.text.split_whitespace().collect::<Vec<_>>().join(" ");
            let is_idle = || {
                let statements = text.split(';').map(str::trim);
                statements.filter(|part| !part.is_empty()).all(|part| IDLE.contains(&part))
                    || NAMING.iter().any(|directive| text.starts_with(directive))
            };
            let is_instruction = !text.split(' ').next().is_some_and(|first| first.ends_with(':'));
            let what = if line.is_inline && !is_idle() {
                "inline assembly"
            } else if is_instruction && UNHOOKED.iter().any(|start| text.starts_with(start))
                || text.starts_with("bl __aarch64_")
            {
                "an operation that the compiler gives no hook"
            } else {
                continue;
            };
            return Err(format!("{}: cannot model {what}: `{text}`", line.place()));
        }
        Ok(())
    }

    /// "file:line".
    pub fn first_use(&self, symbol: &str) -> Option<String> {
        let is_apart = |letter: char| !letter.is_ascii_alphanumeric() && letter != '_';
        let mentions = |line: &Line<'_>| {
            let (first, operands) = line.text.split_once(char::is_whitespace).unwrap_or_default();
            (!first.starts_with('.') || [".quad", ".xword"].contains(&first))
                && operands.split(is_apart).any(|word| word == symbol)
        };
        self.0
            .contains(symbol)
            .then(|| self.lines().find(mentions))
            .flatten()
            .map(|line| line.place())
    }

    /// Each global has a section to itself. This adds to each a gap, where an overrun will show.
    pub fn with_gaps(&self) -> String {
        let holds_one_global = |directive: &&str| {
            let section = directive.strip_prefix(".section").unwrap_or_default().trim_start();
            let (name, attributes) = section.split_once(',').unwrap_or((section, ""));
            let flags = attributes.split('"').nth(1).unwrap_or_default();
            [".bss.", ".data.", ".rodata."].iter().any(|kind| name.starts_with(kind))
                && !name.contains("._ZT")
                && !flags.contains(['M', 'G'])
        };
        let sections: BTreeSet<&str> =
            self.0.lines().map(str::trim).filter(holds_one_global).collect();
        let mut text = self.0.clone();
        for (index, section) in sections.iter().enumerate() {
            let _ = write!(text, "\n{section}\n{GAP}{index}:\n.zero {GAP_BYTES}\n");
        }
        text
    }
}
