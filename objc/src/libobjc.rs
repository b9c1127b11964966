//! The parts of libobjc that are called from here.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::num::NonZeroUsize;
use std::ptr::NonNull;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use crate::abi::{Class, Imp, Method, Object, Selector, Super};
use crate::symbols::{Hidden, Library};

/// Lookups run `+initialize`, resolvers and forwarding hooks, and any of those may throw.
pub type Lookup = unsafe extern "C-unwind" fn(*const Object, *const Selector) -> Imp;
pub type LookupSuper = unsafe extern "C-unwind" fn(*const Super, *const Selector) -> Imp;
pub type GetClass = unsafe extern "C-unwind" fn(*const c_char) -> Option<NonNull<Class>>;
pub type UninstallTable = unsafe extern "C" fn(*const Class);
pub type UpdateTables = unsafe extern "C" fn(*const Method, *const Method);

pub static LOOKUP: Hidden = Hidden::new(c"objc_msg_lookup");
pub static LOOKUP_SUPER: Hidden = Hidden::new(c"objc_msg_lookup_super");
pub static GET_CLASS: Hidden = Hidden::new(c"objc_get_class");
pub static UNINSTALL_TABLE: Hidden = Hidden::new(c"__objc_install_premature_dtable");
pub static UPDATE_TABLES: Hidden = Hidden::new(c"__objc_update_classes_with_methods");

/// Why the library does not serve the libobjc that is loaded.
pub type Objection = &'static str;

pub const NOT_GCC_S: Objection = "this is not the libobjc of GCC 4.7 or later";

/// Declares a structure of functions, each with the name of its symbol, and a way to find them.
macro_rules! functions {
    ($table:ident { $($field:ident = $name:literal: $type:ty,)+ }) => {
        #[derive(Clone, Copy)]
        pub struct $table {
            $(pub $field: $type,)+
        }

        impl $table {
            pub fn find(library: &$crate::symbols::Library) -> Option<Self> {
                Some(Self {$(
                    // SAFETY: libobjc declares it so.
                    $field: unsafe {
                        let address = library.defines($name)?;
                        std::mem::transmute::<std::ptr::NonNull<std::ffi::c_void>, $type>(address)
                    },
                )+})
            }
        }
    };
}
pub(crate) use functions;

functions!(Functions {
    responds = c"class_respondsToSelector": unsafe extern "C" fn(&Class, &Selector) -> u8,
    implementation = c"class_getMethodImplementation": unsafe extern "C" fn(&Class, &Selector) -> Imp,
    class_named = c"objc_lookUpClass": unsafe extern "C" fn(*const c_char) -> Option<NonNull<Class>>,
    selector_name = c"sel_getName": unsafe extern "C" fn(&Selector) -> *const c_char,
    try_lock = c"objc_mutex_trylock": unsafe extern "C" fn(*mut c_void) -> c_int,
    unlock = c"objc_mutex_unlock": unsafe extern "C" fn(*mut c_void) -> c_int,
});

/// Its variables are set once, before its first class is loaded, so loads of them are relaxed.
#[derive(Clone, Copy)]
pub struct Libobjc {
    functions: Functions,
    uninstalled_table: &'static AtomicPtr<c_void>,
    mutex: &'static AtomicPtr<c_void>,
}

impl Libobjc {
    /// Finds it by its symbols alone, and calls none of them.
    pub fn find() -> Result<(Self, Library), Objection> {
        let library = LOOKUP.address().and_then(Library::holding).ok_or(NOT_GCC_S)?;
        library.defines(c"__objc_sparse2_id").ok_or(NOT_GCC_S)?;
        for hidden in [&LOOKUP_SUPER, &GET_CLASS, &UNINSTALL_TABLE, &UPDATE_TABLES] {
            if hidden.address() != Some(library.defines(hidden.name).ok_or(NOT_GCC_S)?) {
                return Err("another library replaces part of libobjc");
            }
        }
        if library.reaches(c"GC_malloc").is_some() {
            return Err("this is the garbage-collected libobjc");
        }
        let variable = |name| {
            // SAFETY: each is a pointer, in a file that stays loaded.
            library
                .variable(name)
                .map(|address| unsafe { address.cast().as_ref() })
                .ok_or(NOT_GCC_S)
        };
        let libobjc = Self {
            functions: Functions::find(&library).ok_or(NOT_GCC_S)?,
            uninstalled_table: variable(c"__objc_uninstalled_dtable")?,
            mutex: variable(c"__objc_runtime_mutex")?,
        };
        Ok((libobjc, library))
    }

    /// Whether the class has a dispatch table, which it gets once its `+initialize` has returned.
    pub fn is_installed(&self, class: &Class) -> bool {
        // Acquire: libobjc gives it no partner, so this only keeps the table's loads after it.
        class.table.load(Acquire) != self.uninstalled_table.load(Relaxed)
    }

    /// What the class's dispatch table holds. It neither blocks nor runs the program's code.
    ///
    /// # Safety
    /// The table is installed, and neither changes nor goes until this returns.
    pub unsafe fn table_entry(&self, class: &Class, selector: &Selector) -> Option<NonZeroUsize> {
        let Functions { responds, implementation, .. } = self.functions;
        // SAFETY: the caller's promise. The second call would forward a selector that is absent.
        unsafe { (responds(class, selector) != 0).then(|| implementation(class, selector))? }
    }

    /// # Safety
    /// `name` is a C string.
    pub unsafe fn registered_class(&self, name: *const c_char) -> Option<NonNull<Class>> {
        // SAFETY: the caller's promise.
        unsafe { (self.functions.class_named)(name) }
    }

    /// Runs `work` under the runtime's mutex, unless libobjc has not started or another thread has
    /// that. It is held throughout `+initialize`, so to wait for it could be to wait for ever.
    pub fn if_free<R>(&self, work: impl FnOnce() -> R) -> Option<R> {
        let mutex = self.mutex.load(Relaxed);
        let has_started = !mutex.is_null() && !self.uninstalled_table.load(Relaxed).is_null();
        // SAFETY: it is libobjc's recursive mutex, which gives its depth or else -1.
        (has_started && unsafe { (self.functions.try_lock)(mutex) } > 0).then(|| {
            let result = work();
            // SAFETY: this thread holds it.
            unsafe { (self.functions.unlock)(mutex) };
            result
        })
    }

    /// The name of a registered selector, if it can be had without a wait.
    pub fn name_of(&self, selector: &Selector) -> Option<&'static CStr> {
        // SAFETY: it gives null, or a name that is never freed.
        self.if_free(|| unsafe {
            let name = (self.functions.selector_name)(selector);
            (!name.is_null()).then(|| CStr::from_ptr(name))
        })?
    }
}
