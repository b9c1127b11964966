//! Each rule is broken in a copy of this test program, whose readers are the real ones.

use suite_common::report::Verdict;

use super::sweep::Sweep;
use super::*;
use crate::machine::decode::{Arch, Instruction};

/// This program, and one of its restartable scans with that scan's instructions.
fn specimen() -> (Image, Record, Vec<Instruction>) {
    let image = Image::of_this_program().unwrap();
    let is_wanted = |record: &&Record| record.stage == Stage::Scan && !record.is_marked;
    let record = image.records.iter().find(is_wanted).unwrap().clone();
    let body = image.instructions(record.protected()).unwrap();
    (image, record, body)
}

/// Writes the host's one of two instructions over `place`.
fn replace(image: &mut Image, place: &Instruction, x86_64: &[u8], aarch64: u32) {
    let mut bytes = match Arch::HOST {
        Arch::X86_64 => x86_64.to_vec(),
        Arch::Aarch64 => aarch64.to_le_bytes().to_vec(),
    };
    bytes.resize(bytes.len().max(place.length as usize), 0x90);
    image.patch(place.address, &bytes);
}

#[track_caller]
fn assert_found(image: &Image, verdict: Verdict, words: &str) {
    let check = check(image);
    let said = check.failure.map(|failure| failure.summary).or(check.note).unwrap();
    assert!(check.verdict == verdict && said.contains(words), "{}: {said}", check.verdict);
}

#[test]
fn this_program_is_sound() {
    assert_found(&specimen().0, Verdict::Pass, Arch::HOST.name());
}

#[test]
fn each_planted_bug_is_named() {
    for (tamper, words) in [
        (Tamper::StartsLate, "not loaded inside the range"),
        (Tamper::EndsEarly, "In the"),
        (Tamper::WrongSignature, "lacks the signature"),
        (Tamper::CallInRange, "is a call"),
        (Tamper::LosesWayBack, "unwinds to another place"),
    ] {
        let (mut image, ..) = specimen();
        tamper.apply(&mut image).unwrap();
        assert_found(&image, Verdict::Fail, words);
    }
}

#[test]
fn forbidden_instructions_are_found() {
    let cases: [(&[u8], u32, &str); 5] = [
        (&[0x0f, 0x05], 0xd400_0001, "is a system call"),
        (&[0x48, 0x87, 0x07], 0xf821_0062, "is a read-modify-write"),
        (&[0x48, 0x89, 0x07], 0xf900_0041, "is a store"),
        (&[0xc3], 0xd65f_03c0, "leaves the range"),
        (&[0xeb, 0x80], 0x17ff_ff00, "goes to no instruction of the range"),
    ];
    for (x86_64, aarch64, words) in cases {
        let (mut image, _, body) = specimen();
        replace(&mut image, &body[0], x86_64, aarch64);
        assert_found(&image, Verdict::Fail, words);
    }
}

#[test]
fn a_table_access_after_the_end_or_an_abort_is_found() {
    let (image, record, body) = specimen();
    let value_load = body.last().unwrap();
    let bytes = &image.bytes(value_load.address).unwrap()[..value_load.length as usize];
    for place in [record.range.end, record.abort.unwrap()] {
        let mut image = image.clone();
        image.patch(place as u64, bytes);
        assert_found(&image, Verdict::Fail, "reads the table after the range");
    }
}

#[test]
fn an_abort_path_with_no_unwind_table_is_found() {
    let (mut image, record, _) = specimen();
    // An entry gives its first address, as an offset from that field, and then its length.
    let tables = image.section(".eh_frame").unwrap();
    let names_abort = |&field: &u64| {
        let offset = image.read(field).map_or(0, i32::from_le_bytes);
        Some(field.wrapping_add_signed(offset.into()) as usize) == record.abort
    };
    let mut fields = (tables.address..tables.address + tables.bytes.len() as u64).step_by(4);
    image.patch(fields.find(names_abort).unwrap() + 4, &[0; 4]);
    assert_found(&image, Verdict::Fail, "has no unwind table");
}

#[test]
fn a_reader_that_is_not_armed_is_found() {
    let (mut image, record, _) = specimen();
    let arming = image.instructions(record.entry as u64..record.protected().start).unwrap();
    replace(&mut image, arming.last().unwrap(), &[0x90], 0xd503_201f);
    assert_found(&image, Verdict::Fail, "is no thread-local store");
}

#[test]
fn a_descriptor_that_differs_from_its_record_is_found() {
    let (mut image, record, _) = specimen();
    image.patch(record.descriptor.unwrap() as u64 + 16, &[1]);
    assert_found(&image, Verdict::Fail, "the descriptor holds");
}

#[test]
fn a_branch_past_the_arming_is_found() {
    let (mut image, record, _) = specimen();
    // Over the instruction after the reader, so that the sweep is in step when it gets there.
    let place = image.instruction(record.exit as u64).unwrap();
    let distance = record.range.start as i32 - record.exit as i32;
    let x86_64 = [&[0xe9][..], &(distance - 5).to_le_bytes()].concat();
    replace(&mut image, &place, &x86_64, 0x1400_0000 | (distance / 4) as u32 & 0x03ff_ffff);
    let Sweep { intrusion, .. } = sweep::sweep(&image);
    assert_eq!(intrusion.map(|(entered, _)| entered), Some(&record));
}

#[test]
fn a_reader_with_no_record_is_found() {
    for is_marked in [false, true] {
        let (mut image, ..) = specimen();
        let is_wanted = |record: &Record| record.probes() && record.is_marked == is_marked;
        image.records.remove(image.records.iter().position(is_wanted).unwrap());
        assert_found(&image, Verdict::Inconclusive, "no record covers");
    }
}

#[test]
fn a_second_descriptor_or_arming_is_found() {
    let (image, record, _) = specimen();
    let descriptor = record.descriptor.unwrap() as u64;

    let mut copied = image.clone();
    let spare = image.section(".rodata").unwrap().address.next_multiple_of(32);
    copied.patch(spare, &image.read::<32>(descriptor).unwrap());
    assert_found(&copied, Verdict::Inconclusive, "no record covers the descriptor");

    // The record now says that its arming is elsewhere.
    let mut moved = image;
    moved.records.iter_mut().find(|each| **each == record).unwrap().entry = record.range.start;
    assert!(sweep::sweep(&moved).unrecorded.unwrap().contains("the use of a descriptor"));
}
