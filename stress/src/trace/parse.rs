//! From lines to records.

use super::{Binding, Problem, Record, Trace, limits, text};
use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::Hash;
use std::io::Read;
use std::num::NonZeroU64;

/// How much of a bad field an error repeats.
const CHARACTERS_QUOTED: usize = 60;

pub(super) fn parse(name: &str, input: impl Read) -> Result<Trace, Problem> {
    let mut parser = Parser::default();
    text::for_each_line(input, |number, line| parser.line(number, line))?;
    let trace = Trace {
        name: name.into(),
        classes: parser.classes.into_list(),
        selectors: parser.selectors.into_list(),
        imps: parser.imps.into_list(),
        records: parser.records,
        lines: parser.lines,
        path: None,
    };
    match trace.sends() {
        0 if trace.records.is_empty() => Err(Problem::in_file("it is empty: there are no records")),
        0 => Err(Problem::in_file("it has no send record, so there is nothing to check")),
        _ => Ok(trace),
    }
}

#[derive(Default)]
struct Parser {
    classes: Numbering<String>,
    selectors: Numbering<String>,
    imps: Numbering<u64>,
    /// By class.
    depths: Vec<u16>,
    records: Vec<Record>,
    lines: Vec<u32>,
}

impl Parser {
    fn line(&mut self, number: u32, line: &str) -> Result<(), String> {
        let mut words = line.split_whitespace();
        let Some(keyword) = words.next().filter(|word| !word.starts_with('#')) else {
            return Ok(());
        };
        if line.contains(char::REPLACEMENT_CHARACTER) {
            return Err("the line holds a damaged character (U+FFFD or broken UTF-16)".into());
        }
        let is = |expected| keyword.eq_ignore_ascii_case(expected);
        let record = if is("send") {
            Record::Send(self.binding(fields(words, "send CLASS SELECTOR IMP")?)?)
        } else if is("method") {
            Record::Method(self.binding(fields(words, "method CLASS SELECTOR IMP")?)?)
        } else if is("class") {
            self.declare(fields(words, "class NAME SUPERCLASS")?)?
        } else {
            return Err(format!("expected class, method or send, found {}", quoted(keyword)));
        };
        self.records.push(record);
        self.lines.push(number);
        Ok(())
    }

    fn declare(&mut self, [name, superclass]: [&str; 2]) -> Result<Record, String> {
        if name == "-" {
            return Err("a class cannot be named \"-\", which stands for no superclass".into());
        }
        if self.class(name).is_ok() {
            return Err(format!("class {} is already declared", quoted(name)));
        }
        if self.depths.len() == limits::CLASSES {
            return Err(format!("a trace may have at most {} classes", limits::CLASSES));
        }
        let superclass = (superclass != "-").then(|| self.class(superclass)).transpose()?;
        let depth = 1 + superclass.map_or(0, |superclass| self.depths[superclass as usize]);
        if depth > limits::CLASS_DEPTH {
            return Err(format!("classes may be at most {} deep", limits::CLASS_DEPTH));
        }
        self.depths.push(depth);
        Ok(Record::Class { class: self.classes.number(name), superclass })
    }

    fn binding(&mut self, [class, selector, imp]: [&str; 3]) -> Result<Binding, String> {
        let class = self.class(class)?;
        let imp: NonZeroU64 = imp.parse().map_err(|_| {
            format!("IMP must be a positive decimal integer below 2^64, found {}", quoted(imp))
        })?;
        Ok(Binding {
            class,
            selector: self.selectors.number(selector),
            imp: self.imps.number(&imp.get()),
        })
    }

    fn class(&self, name: &str) -> Result<u32, String> {
        self.classes.0.get(name).copied().ok_or_else(|| {
            format!("unknown class {}; a class is declared before its first use", quoted(name))
        })
    }
}

fn fields<'a, const N: usize>(
    words: impl Iterator<Item = &'a str>,
    form: &str,
) -> Result<[&'a str; N], String> {
    let (mut fields, mut found) = ([""; N], 0);
    for word in words {
        if let Some(field) = fields.get_mut(found) {
            *field = word;
        }
        found += 1;
    }
    if found != N {
        return Err(format!("expected {} fields ({form}), found {}", N + 1, found + 1));
    }
    Ok(fields)
}

fn quoted(field: &str) -> String {
    match field.char_indices().nth(CHARACTERS_QUOTED) {
        Some((cut, _)) => format!("{:?}...", &field[..cut]),
        None => format!("{field:?}"),
    }
}

/// Numbers things from 0, in the order they are first seen.
#[derive(Default)]
struct Numbering<T>(HashMap<T, u32>);

impl<T: Hash + Eq> Numbering<T> {
    fn number<B: ToOwned<Owned = T> + Hash + Eq + ?Sized>(&mut self, thing: &B) -> u32
    where
        T: Borrow<B>,
    {
        self.0.get(thing).copied().unwrap_or_else(|| {
            let next = self.0.len() as u32;
            self.0.insert(thing.to_owned(), next);
            next
        })
    }

    fn into_list(self) -> Vec<T> {
        let mut numbered = Vec::from_iter(self.0);
        numbered.sort_unstable_by_key(|&(_, number)| number);
        numbered.into_iter().map(|(thing, _)| thing).collect()
    }
}
