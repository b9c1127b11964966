//! GNU libobjc's `objc_msg_lookup`, on classes made at run time.

use super::{Entry, Map, Role, Word};
use libloading::Library;
use std::collections::HashMap;
use std::ffi::{CString, c_char};
use std::iter::successors;
use std::sync::LazyLock;

/// `Class`, as an integer so that it may cross threads. `Nil` is 0.
type Class = usize;

#[derive(Clone, Copy)]
pub struct Runtime {
    register_selector: unsafe extern "C" fn(*const c_char) -> Word,
    allocate_class: unsafe extern "C" fn(Class, *const c_char, usize) -> Class,
    add_method: unsafe extern "C" fn(Class, Word, Word, *const c_char) -> u8,
    register_class: unsafe extern "C" fn(Class),
    lookup: unsafe extern "C" fn(&Receiver, Word) -> usize,
}

pub static RUNTIME: LazyLock<Result<Runtime, libloading::Error>> = LazyLock::new(|| {
    // SAFETY: the types are those of objc/runtime.h and objc/message.h, and it is never unloaded.
    unsafe {
        let library = Box::leak(Box::new(Library::new("libobjc.so.4")?));
        Ok(Runtime {
            register_selector: *library.get(b"sel_registerName")?,
            allocate_class: *library.get(b"objc_allocateClassPair")?,
            add_method: *library.get(b"class_addMethod")?,
            register_class: *library.get(b"objc_registerClassPair")?,
            lookup: *library.get(b"objc_msg_lookup")?,
        })
    }
});

impl Default for Runtime {
    fn default() -> Self {
        *RUNTIME.as_ref().expect("the suite has checked that libobjc loads")
    }
}

/// Names of our own making, so that no trace can define a method that libobjc would call.
fn c_name(name: String) -> CString {
    CString::new(name).expect("made of letters and digits")
}

impl Runtime {
    /// The address of the selector with this number.
    pub fn selector(&self, number: usize) -> Word {
        // SAFETY: libobjc copies the string.
        unsafe { (self.register_selector)(c_name(format!("selector{number}")).as_ptr()) }
    }

    /// An instance of each class, which answers as its table says. Superclasses come first.
    ///
    /// What can be inherited is, since libobjc shares those parts of its dispatch tables.
    pub fn instances(
        &self,
        family: usize,
        superclasses: &[Option<usize>],
        tables: &[Vec<Entry>],
    ) -> Vec<Receiver> {
        let mut instances: Vec<Receiver> = Vec::new();
        let mut methods: Vec<HashMap<Word, Word>> = Vec::new();
        for (index, (&superclass, entries)) in superclasses.iter().zip(tables).enumerate() {
            let inherited = |selector| {
                successors(superclass, |&class| superclasses[class])
                    .find_map(|class| methods[class].get(&selector).copied())
            };
            let own: HashMap<_, _> = entries
                .iter()
                .copied()
                .filter(|&(key, value)| inherited(key) != Some(value))
                .collect();
            let name = c_name(format!("Family{family}Class{index}"));
            let parent = superclass.map_or(0, |class| instances[class].class);
            // SAFETY: the parent is registered, selectors come from `selector`, and no method is
            // ever called, so any word will do for one.
            let class = unsafe {
                let class = (self.allocate_class)(parent, name.as_ptr(), 0);
                assert_ne!(class, 0, "libobjc refused the class {name:?}");
                for (&selector, &method) in &own {
                    (self.add_method)(class, selector, method, c"v@:".as_ptr());
                }
                (self.register_class)(class);
                class
            };
            instances.push(Receiver { class });
            methods.push(own);
        }
        instances
    }
}

#[repr(C)]
pub struct Receiver {
    class: Class,
}

impl Map for Receiver {
    const NAME: &'static str = "objc_msg_lookup";
    const ROLE: Role = Role::Other;
    type Held = Runtime;

    #[inline(always)]
    fn get(&self, selector: Word, runtime: &Runtime) -> usize {
        // SAFETY: this has an object's layout, and its workload's keys are registered selectors.
        unsafe { (runtime.lookup)(self, selector) }
    }
}
