//! Checks every access against bounds, lifetimes and races, and keeps the heap's accounts.

use suite_common::report::Property::{self, InBounds, NoUseAfterFree, Publishes};

use super::fault::{Checked, Fault, Kind};
use super::heap::{MOST_BLOCKS, MOST_BYTES};
use super::sites::{Frame, mix};
use super::{Happening, Site, World, arena};
use crate::rc11::Touch;

/// The most words whose accesses one execution remembers.
const MOST_WORDS: usize = 1 << 22;
/// What the hooks need of a thread's stack for themselves.
const STACK_RESERVE: usize = 1 << 20;
/// What GCC and Clang fill a new local with.
const LOCAL_PATTERNS: [u8; 2] = [0xfe, 0xaa];

/// What is known of some bytes that may be accessed.
#[derive(Clone, Copy, Default)]
pub struct Found {
    /// On the running thread's own stack, or among its thread-locals.
    pub is_own: bool,
    pub is_on_a_stack: bool,
    pub is_uninitialised: bool,
}

fn verb(writes: bool) -> &'static str {
    if writes { "write" } else { "read" }
}

pub fn looks_like_a_new_local(address: usize, size: usize) -> bool {
    let bytes = arena::bytes(address, size);
    size >= 4 && LOCAL_PATTERNS.iter().any(|pattern| bytes.iter().all(|byte| byte == pattern))
}

impl World {
    /// A fault of an access. In `why`, `{it}` stands for the access.
    #[cold]
    pub(super) fn bad_access(
        &mut self,
        property: Property,
        address: usize,
        touch: Touch,
        why: &str,
        brief: &str,
    ) -> Box<Fault> {
        let (verb, name) = (verb(touch.writes), self.show_address(address));
        let summary = why.replace("{it}", &format!("{verb} of {name} at {{here}}"));
        self.violation(property, Some(touch.tag), summary, format!("{verb} {name}: {brief}"))
    }

    /// Fails unless the bytes exist.
    pub(super) fn find(&mut self, address: usize, size: usize, touch: Touch) -> Checked<Found> {
        let bytes = address..address.saturating_add(size);
        let is_inside = match arena::owner(address) {
            Some(owner) if address < arena::stack(owner).end => {
                return self.find_local(owner, address, size, touch);
            }
            Some(owner) => match self.heap.near(address) {
                Some(block) if bytes.end <= block.bytes().end => {
                    let Some(freed) = block.freed else {
                        let is_own = block.number == 0 && owner == self.current;
                        let is_uninitialised = size <= 16 && block.is_uninitialised(address, size);
                        return Ok(Found { is_own, is_uninitialised, is_on_a_stack: false });
                    };
                    let why = match block.number {
                        0 => "Use after free: the {it} is of a thread-local whose thread has ended",
                        _ => "Use after free: the {it} is of memory that was freed at {there}",
                    };
                    return Err(self
                        .bad_access(NoUseAfterFree, address, touch, why, "freed")
                        .against(freed));
                }
                Some(block) => {
                    let (born, size) = (block.born, block.size);
                    let why = format!(
                        "Out of bounds: the {{it}} is past the {size} bytes allocated at {{there}}"
                    );
                    return Err(self
                        .bad_access(InBounds, address, touch, &why, "out of bounds")
                        .against(born));
                }
                None => false,
            },
            None if self.subject.image.extent.contains(&address) => {
                bytes.end <= self.subject.image.extent.end && !self.subject.image.is_overrun(&bytes)
            }
            None => arena::is_mapped(address) && arena::is_mapped(bytes.end - 1),
        };
        let (why, brief) = match address {
            _ if is_inside => return Ok(Found::default()),
            0..4096 => ("The {it} is through a null pointer", "null pointer"),
            _ => ("Out of bounds: the {it} is outside every object", "out of bounds"),
        };
        Err(self.bad_access(InBounds, address, touch, why, brief))
    }

    fn find_local(
        &mut self,
        owner: usize,
        address: usize,
        size: usize,
        touch: Touch,
    ) -> Checked<Found> {
        let stack = arena::stack(owner);
        if address < stack.start || size > stack.end - address || owner >= self.threads.len() {
            let why = "Out of bounds: the {it} is outside every object";
            return Err(self.bad_access(InBounds, address, touch, why, "out of bounds"));
        }
        let found =
            Found { is_own: owner == self.current, is_on_a_stack: true, is_uninitialised: false };
        if found.is_own {
            return Ok(found);
        }
        let thread = &mut self.threads[owner];
        // The locals of `main` last as long as the process.
        if thread.has_ended && owner != 0 {
            let why = "Use after return: the {it} outlives that thread";
            return Err(self.bad_access(
                NoUseAfterFree,
                address,
                touch,
                why,
                "its thread has ended",
            ));
        }
        thread.lent.retain(|(at, old)| (*at, old.moment.thread) != (address, touch.moment.thread));
        thread.lent.push((address, touch));
        Ok(Found { is_uninitialised: looks_like_a_new_local(address, size), ..found })
    }

    /// Notes an access to bytes that were found, and fails if it races.
    pub(super) fn commit(&mut self, address: usize, size: usize, touch: Touch) -> Checked {
        if let Some(footprint) = &mut self.footprint {
            footprint.note(address);
        }
        if let Some(block) = self.heap.near(address) {
            let (born, is_zeroed) = (block.born, block.is_zeroed);
            if touch.writes {
                block.note_write(address, size);
            }
            if !self.is_ordered(born) {
                let made = if is_zeroed { "zeroing" } else { "allocation" };
                let why =
                    format!("Data race: nothing orders the {{it}} after its {made} at {{there}}");
                let brief = format!("races with the {made}");
                return Err(self.bad_access(Publishes, address, touch, &why, &brief).against(born));
            }
        }
        // All that happens before the first spawn happens before everything.
        if self.threads.len() == 1 {
            return Ok(());
        }
        if self.races.len() + size / 8 > MOST_WORDS {
            let summary =
                format!("over {MOST_WORDS} words were accessed in one execution, at {{here}}");
            return Err(self.fault(Kind::Limit, Some(touch.tag), summary, String::new()));
        }
        match self.races.touch(self.graph(), address, size, touch) {
            None => Ok(()),
            Some(rival) => Err(self.race(address, touch, rival)),
        }
    }

    #[cold]
    fn race(&mut self, address: usize, touch: Touch, rival: Touch) -> Box<Fault> {
        let other = verb(rival.writes);
        let why = format!("Data race: nothing orders the {{it}} and the {other} at {{there}}");
        let mut fault = self.bad_access(Property::RaceFree, address, touch, &why, "data race");
        let plain = [touch, rival].into_iter().filter(|touch| !touch.is_atomic);
        fault.kind = Kind::Race(plain.map(|touch| self.sites.instruction(touch.tag)).collect());
        fault.against(rival)
    }

    #[cold]
    pub(super) fn uninitialised(&mut self, address: usize, touch: Touch) -> Box<Fault> {
        let (touch, born) =
            (Touch { writes: false, ..touch }, self.heap.near(address).map(|block| block.born));
        let origin = if born.is_some() { ", allocated at {there}" } else { "" };
        let why = format!("The {{it}} is of uninitialised memory{origin}");
        let mut fault = self.bad_access(Publishes, address, touch, &why, "uninitialised");
        fault.other = born;
        fault
    }

    pub(super) fn access(
        &mut self,
        address: usize,
        size: usize,
        touch: Touch,
        needs_a_value: bool,
    ) -> Checked {
        let found = self.find(address, size, touch)?;
        self.commit(address, size, touch)?;
        if needs_a_value && found.is_uninitialised {
            return Err(self.uninitialised(address, touch));
        }
        if touch.writes {
            self.cells.end(address, size);
        }
        self.bytes_moved += 16 * size as u64;
        if !found.is_own {
            let since_last = &mut self.me().since_last;
            *since_last = since_last.filter(|_| !touch.writes).map(|digest| mix(digest, address));
            self.note(Happening::Plain, Some(touch.tag), |world| {
                format!("{} {}", verb(touch.writes), world.show_address(address))
            });
        }
        Ok(())
    }

    pub(super) fn out_of_memory(&self, site: Site) -> Box<Fault> {
        let summary = format!(
            "one execution allocated over {} MiB or {MOST_BLOCKS} blocks, at {{here}}",
            MOST_BYTES >> 20
        );
        self.fault(Kind::Limit, Some(site), summary, String::new())
    }

    pub(super) fn allocate(
        &mut self,
        size: usize,
        alignment: usize,
        is_zeroed: bool,
        site: Site,
    ) -> Checked<usize> {
        let reused = self
            .settings
            .reuses_addresses
            .then(|| self.heap.last_freed(self.current, size, alignment));
        let start = reused
            .flatten()
            .or_else(|| self.heap.fresh(self.current, size, alignment, &mut self.opened));
        let (start, born) =
            (start.ok_or_else(|| self.out_of_memory(site))?, self.touch(site, true));
        self.heap.place(start, size, is_zeroed, born);
        self.cells.end(start, size);
        self.bytes_moved += size as u64;
        self.me().since_last = None;
        if let Some(footprint) = &mut self.footprint {
            footprint.largest_block = footprint.largest_block.max(size);
        }
        self.note(Happening::Other, Some(site), |world| {
            let zeroed = if is_zeroed { " of zeros" } else { "" };
            format!("allocate {}, {size} bytes{zeroed}", world.show_address(start))
        });
        Ok(start)
    }

    /// The size of the live block that starts here.
    pub(super) fn size_of(&mut self, address: usize, site: Site) -> Checked<usize> {
        let block =
            self.heap.near(address).filter(|block| block.start == address && block.number != 0);
        let (found, name) = (block.map(|block| (block.size, block.freed)), |world: &mut Self| {
            world.show_address(address)
        });
        match found {
            Some((size, None)) => Ok(size),
            Some((_, Some(freed))) => {
                let name = name(self);
                let summary =
                    format!("Double free: {name} is freed at {{here}}, and was at {{there}}");
                Err(self
                    .violation(Property::Frees, Some(site), summary, format!("free {name} again"))
                    .against(freed))
            }
            None => {
                let name = name(self);
                let summary =
                    format!("The free at {{here}} is of {name}, which no allocation returned");
                Err(self.violation(Property::Frees, Some(site), summary, format!("free {name}")))
            }
        }
    }

    /// `heir` is the block that `realloc` has copied it to, or zero.
    pub(super) fn free(&mut self, address: usize, heir: usize, site: Site) -> Checked {
        let (size, touch) = (self.size_of(address, site)?, self.touch(site, true));
        let block = self.heap.near(address).expect("it has a size");
        block.freed = Some(touch);
        let block = block.clone();
        let unborn = Some(block.born).filter(|&born| !self.is_ordered(born));
        if let Some(user) =
            self.races.unordered(self.graph(), block.bytes(), self.current).or(unborn)
        {
            let (name, verb) = (self.show_address(address), verb(user.writes));
            let summary = format!(
                "Use after free: nothing orders the {verb} at {{there}} before the free of {name} at {{here}}"
            );
            let step = format!("free {name}, which is in use");
            return Err(self.violation(NoUseAfterFree, Some(site), summary, step).against(user));
        }
        if let Some(heir) = self.heap.near(heir) {
            heir.inherit(&block);
        }
        self.heap.live_bytes -= size;
        self.me().since_last = None;
        self.note(Happening::Other, Some(site), |world| {
            format!("free {}", world.show_address(address))
        });
        Ok(())
    }

    /// Fails if another thread may still be using the locals or thread-locals of one that ends.
    pub(super) fn end_locals(&mut self) -> Checked {
        let (site, locals) = (self.site(0), self.me().locals);
        let touch = self.touch(site, true);
        let Some(block) = self.heap.near(locals).filter(|_| self.current != 0) else {
            return Ok(());
        };
        block.freed = Some(touch);
        let bytes = block.bytes();
        let mut borrowers = self.threads[self.current].lent.iter().map(|&(_, user)| user);
        let borrower = borrowers.find(|&user| !self.is_ordered(user));
        let Some(user) = borrower.or(self.races.unordered(self.graph(), bytes, self.current))
        else {
            return Ok(());
        };
        let summary =
            "Use after free: nothing orders the access at {there} before the end of its owner";
        Err(self
            .violation(NoUseAfterFree, None, summary.to_owned(), "end".to_owned())
            .against(user))
    }

    pub(super) fn enter(&mut self, return_address: usize, stack_pointer: usize) -> Checked {
        let is_too_deep = stack_pointer < arena::stack(self.current).start + STACK_RESERVE;
        let frames = &mut self.me().frames;
        let digest = mix(frames.last().map_or(0, |frame| frame.digest), return_address);
        frames.push(Frame { return_address, stack_pointer, digest });
        if is_too_deep {
            let (site, most) = (self.site(return_address), (arena::STACK - STACK_RESERVE) >> 20);
            let summary =
                format!("Stack overflow: the call at {{here}} takes the stack past {most} MiB");
            return Err(self.violation(
                InBounds,
                Some(site),
                summary,
                "overflow the stack".to_owned(),
            ));
        }
        Ok(())
    }

    /// Fails if another thread may still be using the locals of the function that returns.
    pub(super) fn leave(&mut self) -> Checked {
        let thread = &mut self.threads[self.current];
        let Some(frame) = thread.frames.pop().filter(|_| !thread.lent.is_empty()) else {
            return Ok(());
        };
        let dying = frame.stack_pointer
            ..thread.frames.last().map_or(usize::MAX, |caller| caller.stack_pointer);
        let users: Vec<_> =
            thread.lent.extract_if(.., |(address, _)| dying.contains(address)).collect();
        let Some(&(_, user)) = users.iter().find(|(_, user)| !self.is_ordered(*user)) else {
            return Ok(());
        };
        let summary =
            "Use after return: nothing orders the access at {there} before the end of the local";
        Err(self
            .violation(NoUseAfterFree, None, summary.to_owned(), "return".to_owned())
            .against(user))
    }
}
