//! A class's own methods: a hash table whose memory is got and given back outside the lock.

use super::links::{Number, Pointer, Ref};
use crate::error::Error;

/// Every use needs the writers' lock.
pub struct Methods(Pointer<Table>);

/// Linear probing, at most half full.
pub struct Table {
    /// A `fork` can leave it too high, which only brings the next growth forward.
    len: Number,
    slots: Box<[Slot]>,
}

#[derive(Default)]
struct Slot {
    selector: Number,
    method: Number,
}

impl Methods {
    pub const fn new() -> Self {
        Self(Pointer::none())
    }

    /// At least as many as there are.
    pub fn count(&self) -> usize {
        self.0.get().map_or(0, |table| table.len.get())
    }

    pub fn get(&self, selector: usize) -> Option<usize> {
        let table = self.0.get()?;
        let slot = table.slot_for(selector);
        (slot.selector.get() != 0).then(|| slot.method.get())
    }

    pub fn for_each(&self, mut visit: impl FnMut(usize, usize)) {
        let Some(table) = self.0.get() else { return };
        let used = table.slots.iter().filter(|slot| slot.selector.get() != 0);
        used.for_each(|slot| visit(slot.selector.get(), slot.method.get()));
    }

    /// Defines or replaces a method. A new selector needs [`make_room`](Self::make_room) first.
    pub fn set(&self, selector: usize, method: usize) {
        self.0.get().expect("room was made").set(selector, method);
    }

    /// Makes room for `more` selectors, if need be by trading the table for `spare`. If that is
    /// too small as well, it gives the count for which to make one.
    pub fn make_room(&self, more: usize, spare: &mut Option<Box<Table>>) -> Result<(), usize> {
        let (old, count) = (self.0.get(), self.count() + more);
        if count <= old.map_or(0, |table| table.room()) {
            return Ok(());
        }
        let new = spare.take_if(|table| count <= table.room()).ok_or(count)?;
        self.for_each(|selector, method| new.set(selector, method));
        // SAFETY: this owns its table, and the lock keeps others from using the old one.
        unsafe {
            self.0.set(Some(Ref::new(Box::into_raw(new))));
            *spare = old.map(|old| Box::from_raw(old.as_ptr()));
        }
        Ok(())
    }
}

impl Drop for Methods {
    fn drop(&mut self) {
        // SAFETY: this owns its table, which came from a box.
        drop(self.0.get().map(|table| unsafe { Box::from_raw(table.as_ptr()) }));
    }
}

impl Table {
    pub fn with_room_for(count: usize) -> Result<Box<Self>, Error> {
        let capacity = (2 * count).next_power_of_two();
        let mut slots = Vec::new();
        slots.try_reserve_exact(capacity).or(Err(Error::OutOfMemory))?;
        slots.resize_with(capacity, Slot::default);
        Ok(Box::new(Self { len: Number::new(0), slots: slots.into() }))
    }

    fn room(&self) -> usize {
        self.slots.len() / 2
    }

    /// The selector's slot, or the empty one that it would take.
    fn slot_for(&self, selector: usize) -> &Slot {
        let mut index = scatter(selector);
        loop {
            let slot = &self.slots[index & (self.slots.len() - 1)];
            if [0, selector].contains(&slot.selector.get()) {
                return slot;
            }
            index = index.wrapping_add(1);
        }
    }

    fn set(&self, selector: usize, method: usize) {
        let slot = self.slot_for(selector);
        slot.method.set(method);
        if slot.selector.get() == 0 {
            self.len.increment();
            slot.selector.set(selector);
        }
    }
}

/// Two rounds, so that selectors at any fixed stride spread out.
fn scatter(selector: usize) -> usize {
    let round = |word: usize| {
        let product = word as u128 * 0x9e37_79b9_7f4a_7c15;
        product as usize ^ (product >> 64) as usize
    };
    round(round(selector))
}
