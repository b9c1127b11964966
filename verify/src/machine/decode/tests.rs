use super::*;

fn arm(word: u32) -> Instruction {
    Arch::Aarch64.decode(&word.to_le_bytes(), 0x1234).unwrap()
}

fn x86(bytes: &[u8]) -> Instruction {
    Arch::X86_64.decode(bytes, 0x1234).unwrap()
}

fn operands(instruction: &Instruction) -> [Vec<Register>; 3] {
    let address = instruction.access.map(|access| access.address()).unwrap_or_default();
    [instruction.writes, instruction.reads, address].map(|set| set.iter().collect())
}

fn ordering(instruction: &Instruction) -> Option<(Direction, Strength)> {
    instruction.access.map(|access| (access.direction, access.strength))
}

#[test]
fn registers_are_sorted_into_written_read_and_addressing() {
    let cases: [(Instruction, [&[Register]; 3]); 11] = [
        (arm(0xf863_7841), [&[1], &[], &[2, 3]]), // ldr x1, [x2, x3, lsl #3]
        (arm(0xa941_0861), [&[1, 2], &[], &[3]]), // ldp x1, x2, [x3, #16]
        (arm(0xf801_0441), [&[], &[1], &[2]]),    // str x1, [x2], #16
        (arm(0xfd40_0020), [&[32], &[], &[1]]),   // ldr d0, [x1]
        (arm(0xeb02_003f), [&[], &[1, 2], &[]]),  // cmp x1, x2
        (arm(0xf2a0_0021), [&[1], &[1], &[]]),    // movk x1, #1, lsl #16
        (x86(&[0x48, 0x8b, 0x04, 0x0f]), [&[0], &[], &[1, 7]]), // mov rax, [rdi+rcx]
        (x86(&[0x48, 0x03, 0x07]), [&[0], &[0], &[7]]), // add rax, [rdi]
        (x86(&[0x48, 0x8d, 0x04, 0x0f]), [&[0], &[1, 7], &[]]), // lea rax, [rdi+rcx]
        (x86(&[0x48, 0x0f, 0x44, 0xc1]), [&[0], &[0, 1], &[]]), // cmove rax, rcx
        (x86(&[0x31, 0xc0]), [&[0], &[], &[]]),   // xor eax, eax
    ];
    for (instruction, expected) in cases {
        assert_eq!(operands(&instruction), expected, "{instruction}");
    }
}

#[test]
fn orderings_are_told_apart() {
    use {Direction::*, Strength::*};
    assert_eq!(ordering(&arm(0xc8df_fc41)), Some((Load, Acquire)));
    assert_eq!(ordering(&arm(0xc89f_fc41)), Some((Store, Release)));
    assert_eq!(ordering(&arm(0xf821_0062)), Some((Update, Locked))); // ldadd
    assert_eq!(ordering(&arm(0xc85f_7c41)), Some((Update, Locked))); // ldxr
    assert_eq!(ordering(&x86(&[0x48, 0x87, 0x07])), Some((Update, Locked))); // xchg
    assert_eq!(ordering(&x86(&[0xff, 0x07])), Some((Update, Plain))); // inc
    assert!(arm(0xd503_39bf).is_fence && x86(&[0x0f, 0xae, 0xf0]).is_fence);
}

#[test]
fn control_flow_is_classified() {
    assert_eq!(arm(0xb400_0041).flow, Flow::Branch(0x123c));
    assert_eq!(arm(0x9400_0002).flow, Flow::Call(Some(0x123c)));
    assert_eq!(arm(0xd400_0001).flow, Flow::SystemCall);
    assert_eq!(x86(&[0xeb, 0xfe]).flow, Flow::Jump(0x1234));
    assert_eq!(x86(&[0xff, 0xe0]).flow, Flow::IndirectJump);
    assert_eq!(x86(&[0x0f, 0x05]).flow, Flow::SystemCall);
}

#[test]
fn simple_sums_are_known() {
    let sum = |register, constant| Some(Sum { register, constant });
    assert_eq!(arm(0x9100_2041).sum, sum(Some(2), 8)); // add x1, x2, #8
    assert_eq!(arm(0xaa02_03e1).sum, sum(Some(2), 0)); // mov x1, x2
    assert_eq!(arm(0x9000_0001).sum, sum(None, 0x1000)); // adrp x1, .
    assert_eq!(x86(&[0x48, 0x8d, 0x05, 1, 0, 0, 0]).sum, sum(None, 0x123c)); // lea rax, [rip+1]
}
