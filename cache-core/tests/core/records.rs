//! The records of where the readers are. The `binary` engine checks the code that they point to.

use cache_core::profile::*;
use cache_core::seam::{Layout, RSEQ_SIGNATURE, Record, Shape, Stage, records};

#[test]
fn each_record_agrees_with_what_the_kernel_is_told() {
    assert_ne!(records().count(), 0);
    for record in records() {
        let Record { stage, is_marked, entry, ref range, exit, abort, descriptor, .. } = record;
        assert!(entry <= range.start && range.start < range.end && range.end <= exit, "{record:?}");
        assert_eq!(abort.is_some(), stage != Stage::Mask);
        assert_eq!(descriptor.is_some(), abort.is_some() && !is_marked);
        assert_eq!(range.end, exit);
        if let (Some(abort), Some(descriptor)) = (abort, descriptor) {
            // SAFETY: both lie in this program.
            let told = unsafe {
                (*(descriptor as *const [usize; 4]), (abort as *const u32).sub(1).read_unaligned())
            };
            assert_eq!(told, ([0, range.start, range.len(), abort], RSEQ_SIGNATURE));
        }
    }
}

#[test]
fn a_record_serves_only_the_shapes_that_share_its_assembly() {
    let shapes = [
        Standard::SHAPE,
        Shape { hash: Objc756X86::SHAPE.hash, ..Standard::SHAPE },
        Shape { value_first: false, ..Objc756Arm64::SHAPE },
        Objc756X86::SHAPE,
        Objc756Arm64::SHAPE,
        Objc781X86::SHAPE,
        Objc781Arm64::SHAPE,
        Objc781Arm64_32::SHAPE,
        Objc818Arm64::SHAPE,
    ];
    let mut served: Vec<Vec<usize>> = records()
        .filter(|record| record.stage == Stage::Scan)
        .map(|record| (0..shapes.len()).filter(|&index| record.serves(shapes[index])).collect())
        .collect();
    served.sort();
    served.dedup();
    assert_eq!(served, [&[0][..], &[3], &[4], &[5], &[6, 8], &[7]]);
}
