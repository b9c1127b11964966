//! Turns what libobjc does into the records of a trace.
//!
//! A replay finds methods by inheritance, and libobjc's tables do not always agree with that: a
//! swizzle reaches only some subclasses. So the recorder keeps the classes as a replay will have
//! them, and where a send's answer differs, it first gives the receiver a method of its own.

use std::collections::{HashMap, HashSet};
use std::ffi::CStr;
use std::num::NonZeroUsize;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::file::TraceFile;
use crate::abi::{Class, Method, Selector};
use crate::libobjc::Libobjc;

const LONGEST_NAME: usize = 4096;

/// Classes, methods and implementations are known by their addresses, and selectors by their ids.
pub struct Recorder {
    file: TraceFile,
    classes: HashMap<usize, Declared>,
    class_names: HashSet<String>,
    selectors: HashMap<NonZeroUsize, String>,
    selector_names: HashSet<String>,
    /// Numbered from 1, so that two runs of a program give the same trace.
    imps: HashMap<usize, usize>,
    owners: HashMap<usize, usize>,
}

struct Declared {
    name: String,
    superclass: Option<usize>,
    methods: HashMap<NonZeroUsize, usize>,
    /// The newest of its lists of methods that has been recorded.
    newest_list: usize,
}

impl Recorder {
    pub(super) fn new(mut file: TraceFile) -> Self {
        file.line(format_args!("# Recorded by libmcache_objc {}", env!("CARGO_PKG_VERSION")));
        Self {
            file,
            classes: HashMap::new(),
            class_names: HashSet::new(),
            selectors: HashMap::new(),
            selector_names: HashSet::new(),
            imps: HashMap::new(),
            owners: HashMap::new(),
        }
    }

    pub fn finish(&mut self) {
        self.file.stop_buffering();
    }

    /// A send whose answer is neither inherited nor in the class's table was forwarded, and is left
    /// out: a forwarder may be made anew for each.
    pub fn send(
        &mut self,
        libobjc: &Libobjc,
        send: (&Class, &Selector),
        imp: usize,
        in_table: bool,
    ) {
        let (class, selector) = send;
        let Some(key) = selector.id else { return };
        if self.file.is_closed() || !class.is(Class::RESOLVED) {
            return;
        }
        if self.inherited(class, key) != Some(imp) {
            // Classes are declared here, and no hook sees what is added during `+initialize`.
            let ancestry: Vec<&Class> = std::iter::successors(Some(class), superclass).collect();
            for class in ancestry.into_iter().rev() {
                self.declare(class);
                self.methods_added(libobjc, class);
            }
            if self.inherited(class, key) != Some(imp) {
                if !in_table {
                    return;
                }
                self.define(libobjc, address(class), selector, imp);
            }
        }
        self.write(libobjc, "send", address(class), selector, imp);
    }

    pub fn methods_added(&mut self, libobjc: &Libobjc, class: &Class) {
        let Some(declared) = self.classes.get_mut(&address(class)) else { return };
        let newest = class.methods.load(Relaxed).addr();
        if std::mem::replace(&mut declared.newest_list, newest) == newest {
            return;
        }
        let is_new = |method: &&Method| !self.owners.contains_key(&address(*method));
        let new: Vec<&Method> = class.own_methods().take_while(is_new).collect();
        for method in new.into_iter().rev() {
            self.owners.insert(address(method), address(class));
            self.method_changed(libobjc, method);
        }
    }

    pub fn method_changed(&mut self, libobjc: &Libobjc, method: &Method) {
        if let Some(&class) = self.owners.get(&address(method))
            // SAFETY: the method is a registered class's, so its selector is one.
            && let Some(selector) = unsafe { method.selector.as_ref() }
        {
            self.define(libobjc, class, selector, method.imp.load(Relaxed));
        }
    }

    /// Its superclass has been declared.
    fn declare(&mut self, class: &Class) {
        if self.classes.contains_key(&address(class)) {
            return;
        }
        let sign = if class.is(Class::META) { "+" } else { "" };
        // SAFETY: a class has a name.
        let name = spelled(unsafe { CStr::from_ptr(class.name.load(Relaxed)) });
        let name = unique(format!("{sign}{name}"), &mut self.class_names);
        let superclass = superclass(&class).map(address);
        let above = superclass.map_or("-", |superclass| &self.classes[&superclass].name);
        self.file.line(format_args!("class {name} {above}"));
        let declared = Declared { name, superclass, methods: HashMap::new(), newest_list: 0 };
        self.classes.insert(address(class), declared);
    }

    fn define(&mut self, libobjc: &Libobjc, class: usize, selector: &Selector, imp: usize) {
        if let (Some(declared), Some(key)) = (self.classes.get_mut(&class), selector.id) {
            declared.methods.insert(key, imp);
            self.write(libobjc, "method", class, selector, imp);
        }
    }

    fn inherited(&self, class: &Class, key: NonZeroUsize) -> Option<usize> {
        let first = self.classes.get(&address(class));
        std::iter::successors(first, |class| self.classes.get(&class.superclass?))
            .find_map(|class| class.methods.get(&key).copied())
    }

    /// A selector whose name cannot be had at its first use goes by its id for good.
    fn write(
        &mut self,
        libobjc: &Libobjc,
        kind: &str,
        class: usize,
        selector: &Selector,
        imp: usize,
    ) {
        let Some(key) = selector.id else { return };
        let selector = self.selectors.entry(key).or_insert_with(|| {
            let name = libobjc.name_of(selector).map_or_else(|| format!("@{key:x}"), spelled);
            unique(name, &mut self.selector_names)
        });
        let next = self.imps.len() + 1;
        let imp = self.imps.entry(imp).or_insert(next);
        self.file.line(format_args!("{kind} {} {selector} {imp}", self.classes[&class].name));
    }
}

fn address<T>(thing: &T) -> usize {
    ptr::from_ref(thing).addr()
}

fn superclass<'a>(class: &&'a Class) -> Option<&'a Class> {
    // SAFETY: the superclasses of a resolved class are resolved, and none is ever freed.
    unsafe { class.superclass.load(Relaxed).as_ref() }
}

/// One field of a trace, which is never empty and never starts with a sign.
fn spelled(name: &CStr) -> String {
    let spell = |&byte: &u8| match byte {
        b'!'..=b'~' if !b"%+-".contains(&byte) => char::from(byte).to_string(),
        _ => format!("%{byte:02x}"),
    };
    let field: String = name.to_bytes().iter().take(LONGEST_NAME).map(spell).collect();
    if field.is_empty() { "%".into() } else { field }
}

fn unique(mut name: String, taken: &mut HashSet<String>) -> String {
    while !taken.insert(name.clone()) {
        name = format!("{name}~{}", taken.len());
    }
    name
}
