//! A runtime of any profile, with its classes numbered as in a trace.

use cache_core::Error;
use cache_core::dispatch::{Class, Runtime};
use cache_core::profile::{self, Profile, Visitor};
use std::num::NonZeroUsize as Word;
use std::sync::OnceLock;

pub(super) trait Classes: Sync {
    fn declare(&self, class: u32, name: &str, superclass: Option<u32>) -> Result<(), Error>;
    fn define(&self, class: u32, selector: Word, method: Word) -> Result<(), Error>;
    fn cached(&self, class: u32, selector: Word) -> Option<Word>;
    fn send(&self, class: u32, selector: Word) -> Word;
    fn flush_all(&self);
}

/// With room for `count` classes.
pub(super) fn new(profile: &str, count: usize, forward: Word) -> Box<dyn Classes> {
    struct New(usize, Word);
    impl Visitor for New {
        type Output = Box<dyn Classes>;
        fn visit<P: Profile>(self) -> Self::Output {
            let classes = (0..self.0).map(|_| OnceLock::new()).collect();
            Box::new(Numbered::<P> { runtime: Runtime::new(self.1), classes })
        }
    }
    profile::visit(profile, New(count, forward)).expect("the profile's name has been checked")
}

struct Numbered<P: Profile> {
    runtime: Runtime<Word, Word, P>,
    classes: Vec<OnceLock<Class<Word, Word, P>>>,
}

impl<P: Profile> Numbered<P> {
    fn class(&self, index: u32) -> &Class<Word, Word, P> {
        self.classes[index as usize].get().expect("the parser checks that classes are declared")
    }
}

impl<P: Profile> Classes for Numbered<P> {
    fn declare(&self, class: u32, name: &str, superclass: Option<u32>) -> Result<(), Error> {
        let made = self.runtime.new_class(name, superclass.map(|index| self.class(index)))?;
        drop(self.classes[class as usize].set(made));
        Ok(())
    }

    fn define(&self, class: u32, selector: Word, method: Word) -> Result<(), Error> {
        self.runtime.replace_method(self.class(class), selector, method).map(drop)
    }

    fn cached(&self, class: u32, selector: Word) -> Option<Word> {
        self.runtime.cached(self.class(class), selector)
    }

    fn send(&self, class: u32, selector: Word) -> Word {
        self.runtime.send(self.class(class), selector)
    }

    fn flush_all(&self) {
        self.runtime.flush_all();
    }
}
