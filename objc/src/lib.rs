//! `libmcache_objc.so`. Preloaded, it serves the message lookups of GCC's libobjc from one cache
//! for each class. `docs/libobjc.md` is its manual.
//!
//! It defines five of libobjc's symbols: three lookups, and the two internal calls that come
//! with every change to an installed dispatch table. Each goes on to libobjc's own.

mod abi;
mod caches;
mod host;
mod libobjc;
mod lock;
mod names;
mod output;
mod session;
mod statistics;
mod symbols;
mod trace;
mod trial;

use std::ffi::c_char;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use abi::{Class, Imp, Method, Object, Selector, Super};
use libobjc::Libobjc;
use session::{FAST_ABOVE, Session};

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn objc_msg_lookup(
    receiver: *const Object,
    selector: *const Selector,
) -> Imp {
    // SAFETY: in a libobjc that is served, a receiver other than nil starts with its class.
    unsafe {
        if receiver.addr() > FAST_ABOVE.load(Relaxed)
            && let hit @ Some(_) = caches::get(&*(*receiver).class.load(Relaxed), &*selector)
        {
            return hit;
        }
        look_up_slowly(receiver, selector)
    }
}

/// A send to `super` is an ordinary lookup in the superclass, and shares its cache.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn objc_msg_lookup_super(
    target: *const Super,
    selector: *const Selector,
) -> Imp {
    // SAFETY: every runtime's structure starts with the receiver, and a served one's has a class.
    unsafe {
        if (*target).receiver.addr() > FAST_ABOVE.load(Relaxed)
            && let hit @ Some(_) = caches::get(&*(*target).class, &*selector)
        {
            return hit;
        }
        look_up_super_slowly(target, selector)
    }
}

#[cold]
#[inline(never)]
unsafe extern "C-unwind" fn look_up_slowly(
    receiver: *const Object,
    selector: *const Selector,
) -> Imp {
    // SAFETY: as for `objc_msg_lookup`, whose arguments these are.
    unsafe {
        let ask = || libobjc::LOOKUP.function::<libobjc::Lookup>()?(receiver, selector);
        match (!receiver.is_null()).then(served).flatten() {
            Some(served) => serve(served, &*(*receiver).class.load(Relaxed), &*selector, &ask),
            None => ask(),
        }
    }
}

#[cold]
#[inline(never)]
unsafe extern "C-unwind" fn look_up_super_slowly(
    target: *const Super,
    selector: *const Selector,
) -> Imp {
    // SAFETY: as for `objc_msg_lookup_super`, whose arguments these are.
    unsafe {
        let ask = || libobjc::LOOKUP_SUPER.function::<libobjc::LookupSuper>()?(target, selector);
        match served().filter(|_| !(*target).receiver.is_null()) {
            Some(served) => serve(served, &*(*target).class, &*selector, &ask),
            None => ask(),
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn objc_get_class(name: *const c_char) -> Option<NonNull<Class>> {
    #[cold]
    unsafe extern "C-unwind" fn ask(name: *const c_char) -> Option<NonNull<Class>> {
        // SAFETY: as below.
        unsafe {
            served().inspect(|(_, libobjc)| names::fill(libobjc, name));
            libobjc::GET_CLASS.function::<libobjc::GetClass>()?(name)
        }
    }
    // SAFETY: the caller passes a C string.
    unsafe { names::get(name).or_else(|| ask(name)) }
}

/// libobjc calls this before it frees a class's table to build another, as for a category or
/// `class_addMethod`; and then for each subclass in turn.
#[unsafe(no_mangle)]
unsafe extern "C" fn __objc_install_premature_dtable(class: *const Class) {
    // SAFETY: that is its type.
    let Some(uninstall) =
        (unsafe { libobjc::UNINSTALL_TABLE.function::<libobjc::UninstallTable>() })
    else {
        return;
    };
    trial::CHANGES_SEEN.fetch_add(1, Relaxed);
    // SAFETY: the caller's argument, which in a libobjc that is served is a class.
    unsafe {
        let Some((session, libobjc)) = served() else { return uninstall(class) };
        if (*class).table.load(Relaxed).is_null() {
            // It is being loaded, so nothing sends to it yet.
            caches::adopt(&*class);
            return uninstall(class);
        }
        host::keeping_errno(|| {
            let held = lock::lock();
            caches::forget_class(&held, &*class);
            uninstall(class);
        });
        if let Some(trace) = &session.trace {
            trace.record(|recorder| recorder.methods_added(libobjc, &*class));
        }
    }
}

/// libobjc calls this to write one or two methods' new implementations into the tables, for
/// `method_setImplementation`, `class_replaceMethod` and `method_exchangeImplementations`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __objc_update_classes_with_methods(
    first: *const Method,
    second: *const Method,
) {
    // SAFETY: that is its type.
    let Some(update) = (unsafe { libobjc::UPDATE_TABLES.function::<libobjc::UpdateTables>() })
    else {
        return;
    };
    trial::CHANGES_SEEN.fetch_add(1, Relaxed);
    // SAFETY: the caller's arguments, which in a libobjc that is served are methods or null.
    unsafe {
        let Some((session, libobjc)) = served() else { return update(first, second) };
        let methods = || [first.as_ref(), second.as_ref()].into_iter().flatten();
        host::keeping_errno(|| {
            let held = lock::lock();
            methods().filter_map(Method::key).for_each(|key| caches::forget_selector(&held, key));
            update(first, second);
        });
        if let Some(trace) = &session.trace {
            trace.record(|recorder| methods().for_each(|it| recorder.method_changed(libobjc, it)));
        }
    }
}

fn served() -> Option<(&'static Session, &'static Libobjc)> {
    let session = session::get()?;
    Some((session, session.libobjc.as_ref().ok()?))
}

/// Nothing is held while libobjc is asked, since that may run the program's code, and throw.
fn serve(
    (session, libobjc): (&Session, &Libobjc),
    class: &Class,
    selector: &Selector,
    ask: &dyn Fn() -> Imp,
) -> Imp {
    let hit = caches::get(class, selector);
    if session.statistics.is_some() {
        statistics::note_send(hit.is_some());
    }
    let fill = || host::keeping_errno(|| caches::fill(libobjc, class, selector));
    let (imp, in_table) = match hit.or_else(fill) {
        Some(imp) => (imp, true),
        None => {
            let answer = ask()?;
            // The asking may have installed the table, or had a resolver add the method.
            (answer, fill() == Some(answer))
        }
    };
    if let Some(trace) = &session.trace {
        trace.record(|recorder| recorder.send(libobjc, (class, selector), imp.get(), in_table));
    }
    Some(imp)
}
