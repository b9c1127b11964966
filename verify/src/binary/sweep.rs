//! One pass over the whole program, for branches into a reader and for readers with no record.

use std::collections::HashMap;

use cache_core::seam::Record;

use super::Flaw;
use super::frame::{DESCRIPTOR, descriptor_fields, has_signature};
use crate::machine::code::{Addresses, Code};
use crate::machine::decode::{Arch, Flow, Sum};
use crate::machine::image::{Image, Section};

#[derive(Default)]
pub struct Sweep<'a> {
    pub instructions: usize,
    /// A reader that can be entered without being armed.
    pub intrusion: Option<(&'a Record, Flaw)>,
    /// A part of a reader that no record accounts for.
    pub unrecorded: Option<String>,
}

/// Records by one of their addresses.
type Index<'a> = HashMap<u64, &'a Record>;

pub fn sweep(image: &Image) -> Sweep<'_> {
    let index = |address: fn(&Record) -> Option<usize>| -> Index {
        image.records.iter().filter_map(|record| Some((address(record)? as u64, record))).collect()
    };
    let (descriptors, aborts) = (index(|record| record.descriptor), index(|record| record.abort));
    let mut sweep = Sweep::default();
    for section in &image.sections {
        if section.is_code {
            sweep.code(image, section, &descriptors, &aborts);
        } else {
            sweep.data(image, section, &descriptors);
        }
    }
    sweep
}

impl<'a> Sweep<'a> {
    fn code(&mut self, image: &'a Image, section: &Section, descriptors: &Index, aborts: &Index) {
        let mut offset = 0;
        // The address that the previous instruction made, which arm64 completes with an `add`.
        let mut page = None;
        // The reader whose abort path this is.
        let mut aborting: Option<&Record> = None;
        while let Some(bytes @ [_, ..]) = section.bytes.get(offset..) {
            let address = section.address + offset as u64;
            let glance = image.glance(bytes, address);
            offset += glance.length as usize;
            self.instructions += 1;

            if let Flow::Jump(target) | Flow::Branch(target) | Flow::Call(Some(target)) =
                glance.flow
                && let Some(record) = entered_at(image, target)
                && !record.whole().contains(&address)
                && aborting != Some(record)
            {
                let flaw = format!("the branch at {address:#x} enters at {target:#x}, unarmed");
                self.intrusion.get_or_insert((record, flaw.into()));
            }
            if glance.flow != Flow::Next {
                aborting = None;
            }
            if glance.is_signature {
                aborting = aborts.get(&(address + glance.length)).copied();
                if aborting.is_none() {
                    self.unrecorded.get_or_insert(format!("the abort path at {address:#x}"));
                }
            }

            let made = match glance.sum {
                Some(Sum { register: None, constant }) => Some(constant as u64),
                Some(sum) => page.map(|page: u64| page.wrapping_add_signed(sum.constant)),
                None => None,
            };
            let is_absolute = glance.sum.is_some_and(|sum| sum.register.is_none());
            page = made.filter(|_| is_absolute && image.arch() == Arch::Aarch64);
            if page.is_none()
                && let Some(record) = made.and_then(|made| descriptors.get(&made))
                && !record.whole().contains(&address)
            {
                self.unrecorded.get_or_insert(format!("the use of a descriptor at {address:#x}"));
            }
        }
    }

    fn data(&mut self, image: &Image, section: &Section, descriptors: &Index) {
        let padding = section.address.next_multiple_of(DESCRIPTOR as u64) - section.address;
        let (candidates, _) = section.bytes.get(padding as usize..).unwrap_or_default().as_chunks();
        for (address, bytes) in (section.address + padding..).step_by(DESCRIPTOR).zip(candidates) {
            let [version_and_flags, _, _, abort] = descriptor_fields(bytes);
            if version_and_flags as u32 == 0
                && has_signature(image, abort)
                && !descriptors.contains_key(&address)
            {
                self.unrecorded.get_or_insert(format!("the descriptor at {address:#x}"));
            }
        }
    }
}

/// The reader that `target` lies in, past its first instruction.
fn entered_at(image: &Image, target: u64) -> Option<&Record> {
    let before = image.records.partition_point(|record| (record.entry as u64) < target);
    image.records[..before].last().filter(|record| record.whole().contains(&target))
}
