//! Turns the subject's atomic accesses into requests. Memory always holds each object's newest store.

use std::ops::Range;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Release};

use rustc_hash::FxHashMap;

use super::call::{Awaits, Call, Op, ordering};
use super::fault::{Checked, Kind};
use super::plain::looks_like_a_new_local;
use super::{Happening, Role, Site, World, arena, ordering_name};
use crate::rc11::{Access, Action, Answer, Condition, Event, Location, Operator, Touch};

/// An atomic object. C has no constructor for one, so it starts with what memory holds at its first
/// use, and ends at a plain write.
#[derive(Clone, Copy)]
pub struct Cell {
    address: usize,
    size: usize,
    location: Location,
    starts_uninitialised: bool,
}

#[derive(Default)]
pub struct Cells {
    by_address: FxHashMap<usize, Cell>,
    /// For each 16 bytes, those at which a cell starts. A cell is aligned, so it lies within them.
    starts: FxHashMap<usize, u16>,
}

/// What is left to do for a plain access that is taken for an atomic one. Its hook runs before it,
/// and has no value, so a load finds its value planted, and a store is collected at the next hook.
#[derive(Clone, Copy)]
pub struct Late {
    pub cell: Cell,
    /// The store, but for its value.
    pub store: Option<Call>,
}

/// An access that has been asked for.
#[derive(Clone, Copy)]
pub struct Asked {
    pub access: Access,
    pub cell: Cell,
}

impl Cells {
    pub fn clear(&mut self) {
        self.by_address.clear();
        self.starts.clear();
    }

    fn add(&mut self, cell: Cell) {
        *self.starts.entry(cell.address / 16).or_default() |= 1 << (cell.address % 16);
        self.by_address.insert(cell.address, cell);
    }

    fn overlapping(&self, bytes: &Range<usize>) -> Option<Cell> {
        let overlaps =
            |cell: &&Cell| cell.address < bytes.end && bytes.start < cell.address + cell.size;
        (bytes.start / 16..bytes.end.div_ceil(16)).find_map(|line| {
            let starts = self.starts.get(&line)?;
            let addresses = (0..16).filter(|bit| starts >> bit & 1 == 1).map(|bit| 16 * line + bit);
            addresses.filter_map(|address| self.by_address.get(&address)).find(overlaps).copied()
        })
    }

    pub fn end(&mut self, address: usize, size: usize) {
        if size > 64 {
            return self
                .by_address
                .retain(|&start, cell| start >= address + size || start + cell.size <= address);
        }
        while let Some(cell) = self.overlapping(&(address..address + size)) {
            self.by_address.remove(&cell.address);
        }
    }
}

pub fn can_be_atomic(address: usize, size: usize) -> bool {
    size.is_power_of_two() && size <= 16 && address.is_multiple_of(size)
}

impl Cell {
    pub fn put(&self, value: u128) {
        arena::store(self.address, self.size, value);
    }
}

impl World {
    pub(super) fn refusal(&self, site: Site, what: &str) -> Box<super::Fault> {
        self.fault(
            Kind::Refusal,
            Some(site),
            format!("{{here}}: cannot model {what}"),
            String::new(),
        )
    }

    pub(super) fn cell(&mut self, address: usize, size: usize, touch: Touch) -> Checked<Cell> {
        let found = self.find(address, size, touch)?;
        if !can_be_atomic(address, size) {
            return Err(self.refusal(touch.tag, "an atomic object that is not one aligned word"));
        }
        let value = arena::load(address, size);
        // If memory differs, code with no hooks has written it.
        if let Some(&cell) = self.cells.by_address.get(&address)
            && (cell.size, self.graph().newest(cell.location)) == (size, value)
        {
            return Ok(cell);
        }
        while let Some(old) = self.cells.overlapping(&(address..address + size)) {
            if old.size != size && !(found.is_on_a_stack && self.is_finished_with(old.location)) {
                let what =
                    format!("atomics of mixed sizes: {size} bytes here, and {} before", old.size);
                return Err(self.refusal(touch.tag, &what));
            }
            self.cells.by_address.remove(&old.address);
        }
        let starts_uninitialised =
            found.is_uninitialised || found.is_on_a_stack && looks_like_a_new_local(address, size);
        let cell =
            Cell { address, size, location: self.graph().locate(value), starts_uninitialised };
        self.cells.add(cell);
        Ok(cell)
    }

    fn is_finished_with(&self, location: Location) -> bool {
        let graph = self.graph();
        let mut uses = graph.events().iter().filter(|event| event.location == Some(location));
        uses.all(|event| graph.is_ordered(event.moment, self.current))
    }

    /// The ordering to use. Only those that the user wrote can be changed.
    pub(super) fn order_of(&mut self, call: &Call, site: Site, role: Role) -> Ordering {
        let asked = ordering(if role == Role::FailedSwap { call.failure } else { call.order });
        if call.name.is_null() { self.order(site, role, asked) } else { asked }
    }

    pub(super) fn ask(&mut self, call: &Call) -> Checked<Asked> {
        let site = self.site(call.pc);
        let touch = Touch { is_atomic: true, ..self.touch(site, call.op != Op::Load) };
        let cell = self.cell(call.address, call.size, touch)?;
        let update =
            |operator| Action::Update { operator, operand: call.value, bytes: call.size as u8 };
        let (role, action) = match call.op {
            Op::Load => (Role::Load, Action::Load),
            Op::Store => (Role::Store, Action::Store(call.value)),
            Op::Cas | Op::WeakCas => {
                let (failure, is_weak) =
                    (self.order_of(call, site, Role::FailedSwap), call.op == Op::WeakCas);
                (
                    Role::Update,
                    Action::CompareAndSwap {
                        expected: call.expected,
                        new: call.value,
                        failure,
                        is_weak,
                    },
                )
            }
            Op::Add => (Role::Update, update(Operator::Add)),
            Op::Sub => (Role::Update, update(Operator::Sub)),
            Op::And => (Role::Update, update(Operator::And)),
            Op::Or => (Role::Update, update(Operator::Or)),
            Op::Xor => (Role::Update, update(Operator::Xor)),
            Op::Nand => (Role::Update, update(Operator::Nand)),
            _ => (Role::Update, update(Operator::Swap)),
        };
        self.weak_swaps += u64::from(call.op == Op::WeakCas);
        let order = self.order_of(call, site, role);
        if matches!((role, order), (Role::Load, Release | AcqRel) | (Role::Store, Acquire | AcqRel))
        {
            return Err(
                self.refusal(site, &format!("a {role} with the ordering {}", ordering_name(order)))
            );
        }
        let awaits = match call.awaits {
            Awaits::Nothing => None,
            Awaits::Clear => Some(Condition::Clear(call.condition)),
            Awaits::Differs => Some(Condition::Differs(call.condition)),
        };
        // A lock that was never set up holds poison, and would seem to be taken for ever.
        if awaits.is_some()
            && cell.starts_uninitialised
            && self.graph().stores(cell.location).len() == 1
        {
            return Err(self.uninitialised(call.address, touch));
        }
        let thread = self.me();
        thread.site = Some(site);
        let since_last = thread.since_last.replace(0);
        Ok(Asked {
            access: Access { location: cell.location, action, order, awaits, site, since_last },
            cell,
        })
    }

    pub(super) fn take_answer(
        &mut self,
        call: &Call,
        Asked { access, cell }: &Asked,
        answer: Answer,
    ) -> Checked {
        self.host().has_stored = answer.has_stored.into();
        let Some(id) = answer.event else { return Ok(()) };
        let event = self.graph().events()[id].clone();
        let touch = Touch {
            moment: event.moment,
            writes: answer.has_stored,
            is_atomic: true,
            tag: access.site,
        };
        // It may have been freed while the thread waited.
        self.find(cell.address, cell.size, touch)?;
        self.note(Happening::Event(id), Some(access.site), |world| {
            world.describe(call, &event, answer)
        });
        self.commit(cell.address, cell.size, touch)?;
        if cell.starts_uninitialised && event.source == Some(self.graph().stores(cell.location)[0])
        {
            return Err(self.uninitialised(cell.address, touch));
        }
        if answer.has_stored {
            self.put_newest(cell);
        }
        Ok(())
    }

    pub(super) fn put_newest(&self, cell: &Cell) {
        cell.put(self.graph().newest(cell.location));
    }

    fn describe(&mut self, call: &Call, event: &Event, answer: Answer) -> String {
        let (place, order) = (self.show_address(call.address), ordering_name(event.order));
        let (old, new) =
            (self.show_value(answer.value), event.stored.map(|value| self.show_value(value)));
        let is_internal =
            self.subject.image.extent.contains(&call.address) && place.starts_with("ranges");
        match (call.name(), new) {
            (Some(""), _) => String::new(),
            (Some(name), _) if is_internal || name.starts_with("the ") => name.to_owned(),
            (Some(name), None) if call.op == Op::Cas => format!("{name} {place}: taken"),
            (Some(name), _) if name != "racy" => format!("{name} {place}"),
            (_, None) if call.op == Op::Load => format!("load {place} = {old} ({order})"),
            (_, None) if answer.value == call.expected => {
                format!("weak swap of {place} fails for no reason ({order})")
            }
            (_, None) => format!("failed swap of {place} = {old} ({order})"),
            (_, Some(new)) if call.op == Op::Store => format!("store {place} = {new} ({order})"),
            (_, Some(new)) => format!("update {place} from {old} to {new} ({order})"),
        }
    }
}
