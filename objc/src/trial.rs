//! Tries the loaded libobjc on a class that is never registered, to see that its structures are as
//! expected, and that each way of changing a dispatch table comes through this library.

use std::ffi::{CStr, c_char, c_int};
use std::num::NonZeroUsize;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use crate::abi::{Class, Method, Object, Selector};
use crate::libobjc::{self, Libobjc, NOT_GCC_S, Objection, functions};
use crate::symbols::Library;

const UNKNOWN_LAYOUT: Objection = "this libobjc's structures are not those of ABI 8";
const HIDDEN_CHANGES: Objection = "this libobjc changes its tables by calls that cannot be watched";

/// Calls of the hooks. Relaxed: the trial holds the mutex under which libobjc makes them.
pub static CHANGES_SEEN: AtomicUsize = AtomicUsize::new(0);

functions!(Functions {
    name = c"class_getName": unsafe extern "C" fn(&Class) -> *const c_char,
    version = c"class_getVersion": unsafe extern "C" fn(&Class) -> c_int,
    size = c"class_getInstanceSize": unsafe extern "C" fn(&Class) -> usize,
    register = c"sel_registerName": unsafe extern "C" fn(*const c_char) -> &'static Selector,
    add = c"class_addMethod": unsafe extern "C" fn(&Class, &Selector, usize, *const c_char) -> u8,
    set = c"method_setImplementation": unsafe extern "C" fn(&Method, usize) -> usize,
    exchange = c"method_exchangeImplementations": unsafe extern "C" fn(&Method, &Method),
});

/// # Safety
/// The caller holds the runtime's mutex.
pub unsafe fn run(libobjc: &Libobjc, library: &Library) -> Result<(), Objection> {
    const NAME: &CStr = c"McacheTrial";
    // It is kept, since libobjc has no way to free the table and the methods that it gets.
    static CLASS: OnceLock<Class> = OnceLock::new();
    let class = CLASS.get_or_init(|| Class {
        name: AtomicPtr::new(NAME.as_ptr().cast_mut()),
        version: 3,
        flags: AtomicUsize::new(Class::ORDINARY | Class::INITIALIZED | Class::RESOLVED),
        instance_size: size_of::<Object>(),
        ..Class::default()
    });
    let object = Object { class: AtomicPtr::new(std::ptr::from_ref(class).cast_mut()) };
    let call = Functions::find(library).ok_or(NOT_GCC_S)?;
    let require = |holds: bool, objection| holds.then_some(()).ok_or(objection);
    let is_seen = |change: &dyn Fn()| {
        let before = CHANGES_SEEN.load(Relaxed);
        change();
        require(CHANGES_SEEN.load(Relaxed) != before, HIDDEN_CHANGES)
    };

    // SAFETY: the first three calls only read the class. Once they agree with its layout, it is a
    // root class as libobjc makes them. Its implementations are numbers, which nothing calls.
    unsafe {
        let fields = ((call.name)(class), (call.version)(class), (call.size)(class));
        require(fields == (NAME.as_ptr(), 3, class.instance_size), UNKNOWN_LAYOUT)?;
        let lookup: libobjc::Lookup = libobjc::LOOKUP.function().ok_or(NOT_GCC_S)?;
        let uninstall: libobjc::UninstallTable =
            libobjc::UNINSTALL_TABLE.function().ok_or(NOT_GCC_S)?;
        uninstall(class);
        require(!libobjc.is_installed(class), UNKNOWN_LAYOUT)?;

        let [first, second] =
            [c"mcacheTrial", c"mcacheTrial:"].map(|it| (call.register)(it.as_ptr()));
        let add = |selector, imp| _ = (call.add)(class, selector, imp, c"v@:".as_ptr());
        add(first, 1);
        // A copy with no types, to see that a selector is known by its first word.
        let copy = Selector { types: std::ptr::null(), ..*first };
        require(lookup(&object, &copy) == NonZeroUsize::new(1), UNKNOWN_LAYOUT)?;
        is_seen(&|| add(second, 2))?;
        require(libobjc.is_installed(class), UNKNOWN_LAYOUT)?;
        require(libobjc.table_entry(class, second) == NonZeroUsize::new(2), UNKNOWN_LAYOUT)?;

        let method = |selector: &Selector| {
            class.own_methods().find(|method| method.key() == selector.id).ok_or(UNKNOWN_LAYOUT)
        };
        let (first, second) = (method(first)?, method(second)?);
        is_seen(&|| _ = (call.set)(first, 3))?;
        is_seen(&|| (call.exchange)(first, second))?;
        require(
            second.imp.load(Relaxed) == 3 && class.spare.load(Relaxed).is_null(),
            UNKNOWN_LAYOUT,
        )
    }
}
