//! The sanitizers' entry points, in a process that has them.

use super::machine::weak_symbol;

macro_rules! entry_points {
    ($($name:ident = $symbol:literal: $type:ty;)*) => {$(
        #[inline(always)]
        pub fn $name() -> Option<$type> {
            // SAFETY: the symbol is null, or a function of this type that takes any address.
            unsafe { std::mem::transmute::<*const (), Option<$type>>(weak_symbol!($symbol)) }
        }
    )*};
}

entry_points! {
    acquire = "__tsan_acquire": extern "C" fn(usize);
    release = "__tsan_release": extern "C" fn(usize);
    register_roots = "__lsan_register_root_region": extern "C" fn(usize, usize);
}
