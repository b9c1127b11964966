//! Words, pointers and lists that the writers' lock guards, and that never allocate.
//!
//! Loads are relaxed, since the lock orders them. Stores release, with no load as their partner:
//! that keeps them in program order, so the child of a `fork` inherits a prefix of them.

use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

#[derive(Default)]
pub struct Number(AtomicUsize);

impl Number {
    pub const fn new(value: usize) -> Self {
        Self(AtomicUsize::new(value))
    }

    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub fn set(&self, value: usize) {
        self.0.store(value, Release);
    }

    pub fn increment(&self) {
        self.set(self.get() + 1);
    }
}

/// A reference that the borrow checker does not follow.
pub struct Ref<T>(NonNull<T>);

impl<T> Ref<T> {
    /// # Safety
    /// `target` is valid whenever this, or a copy of it, is dereferenced.
    pub unsafe fn new(target: *const T) -> Self {
        // SAFETY: a valid pointer is not null.
        Self(unsafe { NonNull::new_unchecked(target.cast_mut()) })
    }

    pub fn as_ptr(self) -> *mut T {
        self.0.as_ptr()
    }
}

impl<T> Deref for Ref<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the promise made to `new`.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Clone for Ref<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Ref<T> {}

impl<T> PartialEq for Ref<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

/// A place for a [`Ref`].
pub struct Pointer<T>(AtomicPtr<T>);

impl<T> Pointer<T> {
    pub const fn none() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    pub fn get(&self) -> Option<Ref<T>> {
        NonNull::new(self.0.load(Relaxed)).map(Ref)
    }

    pub fn set(&self, target: Option<Ref<T>>) {
        self.0.store(target.map_or(ptr::null_mut(), Ref::as_ptr), Release);
    }
}

/// An item's place in one kind of [`List`].
pub struct Link<T> {
    next: Pointer<T>,
    /// The pointer that names this item: a list's head, or the `next` of the item before.
    named_by: Pointer<Pointer<T>>,
}

impl<T> Link<T> {
    pub const fn new() -> Self {
        Self { next: Pointer::none(), named_by: Pointer::none() }
    }
}

/// A kind of list, told by the link that it runs through. Its head is a [`Pointer`].
///
/// One store adds an item to the forward chain or takes it out, so that chain is whole after any
/// prefix of a change. The backward pointers may then need [`repair`](Self::repair).
pub struct List<T>(pub fn(&T) -> &Link<T>);

impl<T> List<T> {
    /// Each item's successor is read before the item is given out, so it may then be dropped.
    pub fn items(self, head: &Pointer<T>) -> impl Iterator<Item = Ref<T>> + use<T> {
        std::iter::successors(head.get(), move |item| self.0(item).next.get())
    }

    /// Whether the item is in some list of this kind.
    pub fn holds(&self, item: Ref<T>) -> bool {
        self.0(&item).named_by.get().is_some()
    }

    /// For an item whose whole list is being given up.
    pub fn forget(&self, item: Ref<T>) {
        self.0(&item).named_by.set(None);
    }

    pub fn after(&self, item: Ref<T>) -> Option<Ref<T>> {
        self.0(&item).next.get()
    }

    /// # Safety
    /// `head` and the item stay where they are for as long as the item is listed.
    pub unsafe fn push(&self, head: &Pointer<T>, item: Ref<T>) {
        let link = self.0(&item);
        link.next.set(head.get());
        head.set(Some(item));
        // SAFETY: the caller's promise.
        unsafe {
            self.point_back(head);
            self.point_back(&link.next);
        }
    }

    /// Takes the item out of its list, if it is in one.
    pub fn remove(&self, item: Ref<T>) {
        let link = self.0(&item);
        if let Some(named_by) = link.named_by.get() {
            named_by.set(link.next.get());
            // SAFETY: it is the head or a listed item's, as it was for the item removed.
            unsafe { self.point_back(&named_by) };
            self.forget(item);
        }
    }

    pub fn pop(&self, head: &Pointer<T>) -> Option<Ref<T>> {
        head.get().inspect(|&first| self.remove(first))
    }

    /// Works the backward pointers out from the forward ones.
    pub fn repair(&self, head: &Pointer<T>) {
        // SAFETY: these are the pointers that the items were pushed behind.
        unsafe {
            self.point_back(head);
            Self(self.0).items(head).for_each(|item| self.point_back(&self.0(&item).next));
        }
    }

    /// # Safety
    /// `pointer` stays where it is for as long as it names its item.
    unsafe fn point_back(&self, pointer: &Pointer<T>) {
        if let Some(item) = pointer.get() {
            // SAFETY: the caller's promise.
            self.0(&item).named_by.set(Some(unsafe { Ref::new(pointer) }));
        }
    }
}
