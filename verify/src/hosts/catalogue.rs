//! The cases, read from the `CASE` lines of their C source. `support/host.h` gives the form.

use suite_common::report::Property;

/// A program that `hosts/build` makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    /// Linked to libmcache.so.
    Shared,
    /// The same cases, linked with libmcache.a.
    Archive,
    /// It loads the library itself.
    Loader,
    ThreadSanitizer,
    AddressSanitizer,
}

impl Program {
    pub fn file(self) -> &'static str {
        match self {
            Self::Shared => "shared",
            Self::Archive => "archive",
            Self::Loader => "loader",
            Self::ThreadSanitizer => "thread-sanitizer",
            Self::AddressSanitizer => "address-sanitizer",
        }
    }

    pub fn is_sanitized(self) -> bool {
        matches!(self, Self::ThreadSanitizer | Self::AddressSanitizer)
    }
}

macro_rules! sources {
    ($($file:literal in $program:ident,)+) => {
        &[$((include_str!(concat!("../../hosts/cases/", $file)), Program::$program)),+]
    };
}

const SOURCES: &[(&str, Program)] = sources! {
    "calls.c" in Shared,
    "copies.c" in Archive,
    "cost.c" in Shared,
    "fork.c" in Shared,
    "leaks.c" in AddressSanitizer,
    "loading.c" in Loader,
    "races.c" in ThreadSanitizer,
    "reentry.c" in Shared,
    "stacks.c" in Shared,
    "startup.c" in Shared,
    "threads.c" in Shared,
    "unwind.c" in Shared,
    "values.c" in Shared,
};

#[derive(Clone, Copy)]
pub struct Case {
    pub name: &'static str,
    pub property: Property,
    tags: &'static str,
    home: Program,
}

impl Case {
    /// `rest` follows `CASE("`.
    fn parse(rest: &'static str, home: Program) -> Option<Self> {
        let unquoted = |text: &'static str| text.trim().trim_matches('"');
        let (name, rest) = rest.split_once("\",")?;
        let (property, tags) = rest.split_once(')')?.0.split_once(',')?;
        let property = Property::ALL.iter().find(|known| known.name() == unquoted(property))?;
        Some(Self { name, property: *property, tags: unquoted(tags), home })
    }

    pub fn has_tag(self, tag: &str) -> bool {
        self.tags.split(' ').any(|known| known == tag)
    }

    /// Those that run it on this machine.
    pub fn programs(self, is_thorough: bool) -> Vec<Program> {
        if self.has_tag("full") && !is_thorough
            || self.has_tag("x86_64") && !cfg!(target_arch = "x86_64")
        {
            return Vec::new();
        }
        let on_archive_too = self.home == Program::Shared
            && !self.has_tag("shared")
            && (is_thorough || self.has_tag("archive"));
        if on_archive_too { vec![self.home, Program::Archive] } else { vec![self.home] }
    }
}

pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for &(source, home) in SOURCES {
        for rest in source.split("\nCASE(\"").skip(1) {
            cases.push(Case::parse(rest, home).expect("each case has a name, a property and tags"));
        }
    }
    cases
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_case_in_the_folder_goes_unrun() {
        let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/hosts/cases"));
        let read = |file: std::fs::DirEntry| std::fs::read_to_string(file.path()).unwrap();
        let sources: String = folder.unwrap().flatten().map(read).collect();
        assert_eq!(cases().len(), sources.matches("CASE(").count());
        for case in cases() {
            assert!(case.has_tag("rseq") || case.has_tag("signal"), "{}", case.name);
        }
    }
}
