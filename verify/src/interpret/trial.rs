//! The sequence that tries whether the kernel really restarts readers. If it reported a restart
//! that did not happen, tables would be freed under them.

use std::sync::atomic::AtomicPtr;

use cache_core::seam::trial_ended::{ABORTED, LATE, SURVIVED, TIRED};
use suite_common::report::Property;

use super::Violation;
use super::lookup::{Routines, gate};
use super::processor::Bus;
use super::thread::{Plan, Thread, World};
use crate::machine::assembly::transcript::Readers;

const SPINS: usize = 4;

/// What the barrier's word holds at each load, with the last for ever, and how that must end.
const SCRIPTS: [(&[u64], usize); 6] = [
    (&[1], LATE),
    (&[2], LATE),
    (&[0], TIRED),
    (&[0, 1], TIRED),
    (&[0, 2], SURVIVED),
    (&[0, 0, 1, 2], SURVIVED),
];

struct Flags<'a> {
    /// The addresses of the barrier's word, and of the one that says that the trial is inside.
    addresses: [u64; 2],
    script: &'a [u64],
    is_inside: bool,
}

impl Bus for Flags<'_> {
    fn load(&mut self, address: u64) -> Result<u64, Violation> {
        let value = self.script[0];
        self.script = &self.script[usize::from(self.script.len() > 1)..];
        (address == self.addresses[0])
            .then_some(value)
            .ok_or(Violation::stray("loads another word"))
    }

    fn store(&mut self, address: u64, value: u64) -> Result<(), Violation> {
        self.is_inside = value != 0;
        (address == self.addresses[1])
            .then_some(())
            .ok_or(Violation::stray("stores to another word"))
    }
}

impl World for Flags<'_> {}

pub fn check(thread: &mut Thread, routines: &Routines, readers: &Readers) -> Result<(), Violation> {
    const LIMIT: usize = 16 * SPINS;
    let words = [const { AtomicPtr::<u8>::new(std::ptr::null_mut()) }; 2];
    let addresses = words.each_ref().map(|word| word.as_ptr().addr() as u64);
    for (script, undisturbed) in SCRIPTS {
        for first in 0..=LIMIT {
            let mut flags = Flags { addresses, script, is_inside: false };
            thread.begin(Plan { is_marked: false, interrupt_from: Some(first), limit: LIMIT });
            let ([barrier, inside], mut ended) = (&words, ABORTED);
            let call = &mut || {
                // SAFETY: the interpreter checks each access.
                ended = unsafe { (readers.trial)(gate(readers), barrier, inside, SPINS) };
            };
            routines.call(thread, &mut flags, call)?;
            let expected = if thread.was_restarted { ABORTED } else { undisturbed };
            let what = if ended != expected {
                format!("it ends with {ended} where {expected} is right")
            } else if ended != ABORTED && flags.is_inside == (ended == LATE) {
                "it is wrong about being inside".into()
            } else {
                continue;
            };
            return Err(Violation(Property::NoUseAfterFree, what));
        }
    }
    Ok(())
}
