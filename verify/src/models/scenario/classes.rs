//! The class hierarchy that sends race against: `ROOT` above `MIDDLE` above `LEAF`, and `OTHER`.
//!
//! Both roots define the one selector, with the same method.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use cache_core::seam::{ClassCache, Memory, RawClass, RawRuntime, Waiters};
use suite_common::report::Property;

use super::layouts::{Cache, Layout};
use crate::models::model::sync::Plain;
use crate::models::model::{Model, world};

pub const ROOT: usize = 0;
pub const MIDDLE: usize = 1;
pub const LEAF: usize = 2;
pub const OTHER: usize = 3;
/// A third root, whose method differs.
const STRANGER: usize = 4;

/// It inherits what `LEAF` does, by way of the root.
pub const LEAF_METACLASS: usize = 5;

const SELECTOR: usize = 0x10;
const FORWARD: usize = 0xf0d;
pub const FIRST_ANSWER: usize = 0xa00;
const STRANGERS_ANSWER: usize = 0xb00;

/// Pairs of a class that has an initializer and the class that this sends to.
pub type Initializers = &'static [(usize, usize)];

/// Each changes what `LEAF` answers, but for the flushes and `MakeConstant`.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    AddMethod(usize),
    AttachCategory(usize),
    ReplaceMethod(usize),
    Exchange,
    SetSuperclass,
    Flush,
    FlushAll,
    Destroy,
    MakeConstant,
    /// Gives `LEAF` its own method, then gives `MIDDLE` another and has it cache that.
    ShadowAndReplace(usize),
}

/// A cache of the layout that the latest hierarchy was made with.
struct AnyCache(Arc<dyn Cache>);

thread_local!(static LAYOUT: Cell<Option<&'static Layout>> = const { Cell::new(None) });

impl ClassCache<Model> for AnyCache {
    fn for_class(class: usize) -> Self {
        Self((LAYOUT.get().expect("a hierarchy has been made").for_class)(class))
    }

    fn cached(&self, selector: usize) -> usize {
        self.0.cached(selector)
    }

    fn remember(&self, guard: &mut <Model as Memory>::Guard, selector: usize, method: usize) {
        self.0.remember(guard, selector, method);
    }

    fn erase(&self, guard: &mut <Model as Memory>::Guard) {
        self.0.erase(guard);
    }
}

pub struct Classes {
    runtime: RawRuntime<Model, AnyCache, (usize, usize)>,
    classes: Vec<RawClass<Model, AnyCache>>,
    initializers: Initializers,
}

/// What each initializer that has run wrote.
type Written = Vec<(usize, Plain)>;

thread_local!(static WRITTEN: RefCell<Written> = const { RefCell::new(Vec::new()) });
thread_local!(static WAITERS: &'static Waiters = Box::leak(Box::new(Waiters::new())));

impl Classes {
    pub fn new(layout: &'static Layout, initializers: Initializers) -> Self {
        LAYOUT.set(Some(layout));
        // An execution that was cut short may have left some.
        WAITERS.with(|waiters| waiters.forget());
        WRITTEN.take();
        let runtime = RawRuntime::new(FORWARD, WAITERS.with(|&waiters| waiters));
        let mut classes: Vec<RawClass<Model, AnyCache>> = Vec::new();
        for (class, superclass) in
            [None, Some(ROOT), Some(MIDDLE), None, None].into_iter().enumerate()
        {
            let initializer = initializers.iter().find(|(owner, _)| *owner == class).copied();
            let class = runtime.new_class("", superclass.map(|index| &classes[index]), initializer);
            classes.push(class.expect("the superclass exists"));
        }
        for (class, method) in
            [(ROOT, FIRST_ANSWER), (OTHER, FIRST_ANSWER), (STRANGER, STRANGERS_ANSWER)]
        {
            runtime.add_method(&classes[class], SELECTOR, method).expect("the method is new");
        }
        classes.extend(classes[LEAF].metaclass.clone());
        Self { runtime, classes, initializers }
    }

    fn initialize(&self, (class, target): (usize, usize)) {
        world::count("initializers");
        world::record("initializer", false, |_| format!("of class {class} starts"));
        self.send(target);
        let written = world::with(|world| world.checker).map_or(Plain::UNWATCHED, Plain::new);
        if WRITTEN.with_borrow(|all| all.iter().any(|(done, _)| *done == class)) {
            world::violate(
                Property::FillsOnce,
                format!("The initializer of class {class} ran twice."),
            );
        }
        WRITTEN.with_borrow_mut(|all| all.push((class, written)));
        world::record("initializer", false, |_| format!("of class {class} ends"));
    }

    /// What `LEAF` answers after a change, if that differs.
    pub fn answer_after(&self, change: Change) -> Option<usize> {
        match change {
            Change::AddMethod(method)
            | Change::AttachCategory(method)
            | Change::ReplaceMethod(method) => Some(method),
            Change::ShadowAndReplace(method) => Some(method),
            Change::Exchange | Change::SetSuperclass => Some(STRANGERS_ANSWER),
            Change::Destroy => Some(FORWARD),
            Change::Flush | Change::FlushAll | Change::MakeConstant => None,
        }
    }

    pub fn send(&self, class: usize) -> usize {
        let class = &self.classes[class];
        let method =
            self.runtime.send(class, SELECTOR, |initializer, _| self.initialize(initializer));
        if world::hooks().always_caches {
            let _ = class.cache.0.insert(SELECTOR, method);
        }
        method
    }

    pub fn change(&self, change: Change) {
        let (runtime, class) = (&self.runtime, |index: usize| &self.classes[index]);
        let result = match change {
            Change::AddMethod(method) => runtime.add_method(class(MIDDLE), SELECTOR, method),
            Change::AttachCategory(method) => {
                runtime.attach_category(class(MIDDLE), &[(SELECTOR, method)])
            }
            Change::ReplaceMethod(method) => {
                runtime.replace_method(class(ROOT), SELECTOR, method).map(drop)
            }
            Change::Exchange => {
                runtime.exchange([(class(ROOT), SELECTOR), (class(STRANGER), SELECTOR)])
            }
            Change::SetSuperclass => runtime.set_superclass(class(MIDDLE), Some(class(STRANGER))),
            Change::Flush => runtime.flush(class(ROOT)),
            Change::FlushAll => {
                runtime.flush_all();
                Ok(())
            }
            Change::Destroy => runtime.destroy(class(LEAF).clone()),
            Change::MakeConstant => runtime.make_constant(class(LEAF), |_, _| ()),
            Change::ShadowAndReplace(method) => runtime
                .add_method(class(LEAF), SELECTOR, method)
                .and_then(|()| runtime.add_method(class(MIDDLE), SELECTOR, STRANGERS_ANSWER))
                .map(|()| _ = self.send(MIDDLE)),
        };
        result.expect("the change suits the hierarchy");
    }

    pub fn is_cached(&self, class: usize) -> bool {
        self.classes[class].cached(SELECTOR) != 0
    }

    pub fn is_destroyed(&self, class: usize) -> bool {
        self.runtime.superclass(&self.classes[class]).is_none()
    }

    /// After a send has returned, all that the class's initializer wrote must be visible.
    pub fn check_initialized(&self, class: usize) {
        let is_above = |owner: usize| owner == class || owner < class && class <= LEAF;
        for &(owner, _) in self.initializers.iter().filter(|(owner, _)| is_above(*owner)) {
            let written =
                WRITTEN.with_borrow(|all| all.iter().find(|(done, _)| *done == owner).cloned());
            if written.is_none_or(|(_, written)| written.read().is_err()) {
                let summary = format!(
                    "A send returned before the work of class {owner}'s initializer was visible."
                );
                world::violate(Property::Publishes, summary);
            }
        }
    }
}

impl Drop for Classes {
    fn drop(&mut self) {
        WRITTEN.take();
    }
}
