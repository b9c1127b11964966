//! What each thread calls.
//!
//! As text, parts are joined by `/`, the first being what is done before the threads start. Calls
//! are joined by dots, and a part may end in `+ROUNDS`. A call is a letter, a capital for the
//! second cache, and a number in hexadecimal: `i1000/c.k/g1000`.

use std::fmt;
use std::str::FromStr;

pub const MOST_THREADS: usize = 8;
const MOST_REPEATS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Get,
    Insert,
    /// Inserts until the key is found, which four inserts must achieve.
    Place,
    Clear,
    Collect,
    /// Inserts the first so many of the numbered keys.
    Fill,
    /// Places that many, with a lookup of an absent key after each, and then reads them twice.
    Survey,
    /// Frees the cache, and makes another.
    Renew,
    Tell,
    /// Waits until another thread has told.
    Listen,
    /// Tries zeros, and words that might be cut short.
    Arguments,
    /// Fills and clears, or with the number 1 fills and renews, and watches the heap.
    Churn,
}

const LETTERS: [(Verb, char); 12] = [
    (Verb::Get, 'g'),
    (Verb::Insert, 'i'),
    (Verb::Place, 'p'),
    (Verb::Clear, 'c'),
    (Verb::Collect, 'k'),
    (Verb::Fill, 'f'),
    (Verb::Survey, 's'),
    (Verb::Renew, 'n'),
    (Verb::Tell, 't'),
    (Verb::Listen, 'l'),
    (Verb::Arguments, 'a'),
    (Verb::Churn, 'h'),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Call {
    pub verb: Verb,
    pub cache: usize,
    /// A key, or a count.
    pub number: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub calls: Vec<Call>,
    pub rounds: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Script {
    pub before: Vec<Call>,
    /// The first is the part of the thread that made the cache. There is at least one.
    pub parts: Vec<Part>,
}

/// The keys that `Fill` inserts. The stride is odd, so that no bit of them is fixed.
pub fn numbered_key(index: usize) -> usize {
    0x1000 + 0x11 * index
}

impl Verb {
    pub fn has_key(self) -> bool {
        matches!(self, Self::Get | Self::Insert | Self::Place)
    }

    pub fn writes(self) -> bool {
        !matches!(self, Self::Get | Self::Tell | Self::Listen)
    }

    /// Whether it assumes that no other thread is at work.
    fn is_solitary(self) -> bool {
        matches!(self, Self::Place | Self::Survey | Self::Renew | Self::Arguments | Self::Churn)
    }
}

impl Script {
    pub fn racing_calls(&self) -> impl Iterator<Item = &Call> + Clone {
        self.parts.iter().flat_map(|part| &part.calls)
    }

    /// What is done before the threads start, in words.
    pub fn preamble(&self) -> String {
        let words = |&Call { verb, number, .. }: &Call| match verb {
            Verb::Get => format!(", get({number:#x})"),
            Verb::Insert => format!(", insert({number:#x})"),
            Verb::Place => format!(", insert and get({number:#x})"),
            Verb::Fill if number == 0 => String::new(),
            Verb::Fill if number == 1 => format!(", insert({:#x})", numbered_key(0)),
            Verb::Fill => format!(", {number} inserts from {:#x} on", numbered_key(0)),
            _ => format!(", {verb:?}()").to_lowercase(),
        };
        format!("after new(){}", self.before.iter().map(words).collect::<String>())
    }

    /// Each script that is one step smaller, the largest steps first.
    pub fn smaller(&self) -> Vec<Self> {
        let mut all = Vec::new();
        let mut add = |change: &dyn Fn(&mut Self)| {
            let mut script = self.clone();
            change(&mut script);
            let has = |verb| script.racing_calls().any(|call| call.verb == verb);
            if script != *self && (has(Verb::Tell) || !has(Verb::Listen)) && !all.contains(&script)
            {
                all.push(script);
            }
        };
        for (index, part) in self.parts.iter().enumerate().rev() {
            if self.parts.len() > 1 {
                add(&|script| _ = script.parts.remove(index));
            }
            add(&|script| script.parts[index].rounds = 1);
            add(&|script| script.parts[index].rounds = part.rounds.div_ceil(2));
            if part.calls.len() > 4 {
                add(&|script| script.parts[index].calls.truncate(part.calls.len() / 2));
            }
        }
        for list in 0..=self.parts.len() {
            for (index, call) in self.clone().list(list).iter().enumerate().rev() {
                add(&|script| _ = script.list(list).remove(index));
                if matches!(call.verb, Verb::Fill | Verb::Survey) && call.number > 1 {
                    add(&|script| script.list(list)[index].number /= 2);
                    add(&|script| script.list(list)[index].number -= 1);
                }
            }
        }
        all
    }

    fn list(&mut self, index: usize) -> &mut Vec<Call> {
        self.parts.get_mut(index).map_or(&mut self.before, |part| &mut part.calls)
    }
}

impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let call = |call: &Call| {
            let letter =
                LETTERS.iter().find(|(verb, _)| *verb == call.verb).map_or('?', |known| known.1);
            let letter = if call.cache == 0 { letter } else { letter.to_ascii_uppercase() };
            if call.number == 0 { letter.to_string() } else { format!("{letter}{:x}", call.number) }
        };
        let calls = |calls: &[Call]| calls.iter().map(call).collect::<Vec<_>>().join(".");
        f.write_str(&calls(&self.before))?;
        self.parts.iter().try_for_each(|part| match part.rounds {
            1 => write!(f, "/{}", calls(&part.calls)),
            rounds => write!(f, "/{}+{rounds}", calls(&part.calls)),
        })
    }
}

fn parse_call(text: &str) -> Option<Call> {
    let letter = text.chars().next()?;
    let &(verb, _) = LETTERS.iter().find(|known| known.1 == letter.to_ascii_lowercase())?;
    let number = if text.len() == 1 { 0 } else { usize::from_str_radix(&text[1..], 16).ok()? };
    let is_sound = if verb.has_key() { number != 0 } else { number <= MOST_REPEATS };
    is_sound.then_some(Call { verb, cache: letter.is_ascii_uppercase().into(), number })
}

fn parse_part(text: &str) -> Option<Part> {
    let (calls, rounds) = text.split_once('+').unwrap_or((text, "1"));
    let calls =
        calls.split('.').filter(|call| !call.is_empty()).map(parse_call).collect::<Option<_>>()?;
    Some(Part { calls, rounds: rounds.parse().ok().filter(|&rounds| rounds <= MOST_REPEATS)? })
}

impl FromStr for Script {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts: Option<Vec<Part>> = text.split('/').map(parse_part).collect();
        let parts = parts.filter(|parts| (2..=MOST_THREADS + 1).contains(&parts.len()));
        let script = parts.map(|mut parts| Self { before: parts.remove(0).calls, parts });
        let is_fair = |script: &Self| {
            script.parts.len() == 1 || !script.racing_calls().any(|call| call.verb.is_solitary())
        };
        script.filter(is_fair).ok_or_else(|| format!("{text:?} is no script"))
    }
}
