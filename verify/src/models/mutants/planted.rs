//! What a bug planted in the models consists of, and the parts that such bugs share.

use std::sync::atomic::Ordering;

use cache_core::seam::Site;
use suite_common::report::Property;

use crate::models::model::kernel::SetAside;
use crate::models::model::memory::{self, Place};
use crate::models::model::{Hooks, world};

pub struct Planted {
    pub name: &'static str,
    pub about: &'static str,
    /// What it breaks. A violation of anything else is no catch.
    pub property: Property,
    /// The case of the quick budget that must catch it.
    pub case: &'static str,
    pub hooks: Hooks,
    pub orderings: &'static [(Site, Ordering)],
}

impl Planted {
    pub const fn new(
        name: &'static str,
        property: Property,
        case: &'static str,
        about: &'static str,
    ) -> Self {
        Self { name, about, property, case, hooks: Hooks::SOUND, orderings: &[] }
    }

    pub const fn wrapping(self, hooks: Hooks) -> Self {
        Self { hooks, ..self }
    }

    pub const fn weakening(self, orderings: &'static [(Site, Ordering)]) -> Self {
        Self { orderings, ..self }
    }
}

/// Keeps an access for this thread to use later.
pub fn set_aside(place: Place, value: usize, site: Site) {
    world::with(|world| {
        let me = world.me();
        me.set_aside.push(SetAside { place, value, site, caller: me.caller });
    });
}

pub fn take_set_aside() -> Vec<SetAside> {
    world::with(|world| std::mem::take(&mut world.me().set_aside))
}

pub fn has_set_aside() -> bool {
    world::with(|world| !world.me().set_aside.is_empty())
}

pub fn store_what_was_set_aside() {
    for SetAside { place, value, site, caller } in take_set_aside() {
        world::with(|world| world.me().caller = caller);
        memory::store(place, value, site);
    }
}

/// Moves the stores at `early` to just after the one at `late`.
pub fn store_swapped(early: Site, late: Site, place: Place, value: usize, site: Site) {
    if site == early {
        return set_aside(place, value, site);
    }
    memory::store(place, value, site);
    if site == late {
        store_what_was_set_aside();
    }
}

/// Moves the load at `late`, from the place that `beside` gives, to just before that at `early`.
pub fn load_swapped(
    early: Site,
    late: Site,
    beside: fn(Place) -> Place,
    place: Place,
    site: Site,
) -> usize {
    if site == early {
        let caller = world::with(|world| world.me().caller.take());
        take_set_aside();
        set_aside(beside(place), memory::load(beside(place), late), late);
        world::with(|world| world.me().caller = caller);
    } else if site == late
        && let Some(earlier) = take_set_aside().pop()
    {
        return earlier.value;
    }
    memory::load(place, site)
}

/// Leaves out the stores at one site.
pub fn store_except(omitted: Site, place: Place, value: usize, site: Site) {
    if site != omitted {
        memory::store(place, value, site);
    }
}

/// The header word at this distance from another: buckets, mask and ledger lie in that order.
pub fn header_word(place: Place, distance: isize) -> Place {
    let Place::Atom(index) = place else { unreachable!("the site is in the header") };
    Place::Atom(index.wrapping_add_signed(distance))
}
