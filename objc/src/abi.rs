//! The structures of GCC's libobjc, in its ABI 8.

use std::ffi::{c_char, c_int, c_long, c_void};
use std::num::NonZeroUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

/// The address of a method's code. It is never called here.
pub type Imp = Option<NonZeroUsize>;

#[repr(C)]
pub struct Object {
    pub class: AtomicPtr<Class>,
}

/// What a send to `super` passes.
#[repr(C)]
pub struct Super {
    pub receiver: *const Object,
    pub class: *const Class,
}

/// Each module has its own copy of a selector, so only `id` tells one name from another.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Selector {
    pub id: Option<NonZeroUsize>,
    pub types: *const c_char,
}

/// Fields that libobjc changes while others read are atomic.
#[derive(Default)]
#[repr(C)]
pub struct Class {
    pub metaclass: AtomicPtr<Class>,
    /// Until the class is `RESOLVED` this points at a name.
    pub superclass: AtomicPtr<Class>,
    pub name: AtomicPtr<c_char>,
    pub version: c_long,
    pub flags: AtomicUsize,
    pub instance_size: usize,
    pub variables: AtomicPtr<c_void>,
    pub methods: AtomicPtr<MethodList>,
    pub table: AtomicPtr<c_void>,
    pub relatives_and_protocols: [AtomicPtr<c_void>; 3],
    /// Only the garbage-collected build uses this word. Here it leads to the class's cache.
    pub spare: AtomicPtr<c_void>,
}

/// Lists are only ever added at the front, and only a method's `imp` changes.
#[repr(C)]
pub struct MethodList {
    next: *const MethodList,
    count: c_int,
    methods: [Method; 0],
}

#[repr(C)]
pub struct Method {
    pub selector: *const Selector,
    types: *const c_char,
    pub imp: AtomicUsize,
}

impl Class {
    pub const ORDINARY: usize = 1;
    pub const META: usize = 2;
    pub const INITIALIZED: usize = 4;
    pub const RESOLVED: usize = 8;

    pub fn is(&self, flag: usize) -> bool {
        self.flags.load(Relaxed) & flag != 0
    }

    /// A registered class's own methods. Of two with one name, the earlier is in force.
    pub fn own_methods(&self) -> impl Iterator<Item = &Method> {
        // Acquire: libobjc gives it no partner, so this only keeps the loads in order.
        let first = std::ptr::NonNull::new(self.methods.load(Acquire));
        // SAFETY: a registered class's lists are never freed, and each has `count` methods.
        unsafe {
            std::iter::successors(first, |list| {
                std::ptr::NonNull::new(list.as_ref().next.cast_mut())
            })
            .flat_map(|list| {
                let methods = (&raw const (*list.as_ptr()).methods).cast::<Method>();
                std::slice::from_raw_parts(methods, list.as_ref().count as usize).iter().rev()
            })
        }
    }
}

impl Method {
    pub fn key(&self) -> Option<NonZeroUsize> {
        // SAFETY: it points at a selector. In a class under construction it is a name on the heap
        // instead, whose first word is then a key that no cache holds.
        unsafe { self.selector.as_ref()?.id }
    }
}
