//! What the readers themselves do not exercise. `binary-agrees-with-text` covers what they do.

use cache_core::seam::RECORD_SECTION;
use cache_core::seam::transcript::{Block, Operand};

use super::expression::evaluate;
use super::listing::Listing;
use crate::machine::decode::Arch;

fn instructions(arch: Arch, template: &'static str) -> Result<Vec<String>, String> {
    const OPERANDS: &[(&str, Operand)] =
        &[("two", Operand::Const(2)), ("a", Operand::Register { direction: "out", class: "reg" })];
    let mut listing = Listing::new(arch);
    let recorded = format!(".pushsection {RECORD_SECTION}\n.popsection\n{template}");
    listing.add(&Block { template, operands: OPERANDS, options: &[] }, &recorded)?;
    Ok(listing.image.written.into_values().map(|instruction| instruction.text).collect())
}

#[test]
fn expressions_bind_as_the_assembler_has_them() {
    for (text, value) in [("1 + 2 << 3", 17), ("1 + 2 & 2", 3), ("-(8 - 0x10)", 8), ("2 == 2", -1)]
    {
        assert_eq!(evaluate(text, &|_| None), Ok(value), "{text}");
    }
}

#[test]
fn one_branch_of_a_conditional_is_taken() {
    let template = ".if {two} - 2\nwfe\n.elseif {two}\n.if 0\nwfe\n.endif\nnop\n.else\nwfe\n.endif";
    assert_eq!(instructions(Arch::Aarch64, template).unwrap(), ["nop", "ret"]);
}

#[test]
fn whatever_is_unknown_is_refused_by_name() {
    for (arch, template, cause) in [
        (Arch::Aarch64, "ldapr {a}, [{a}]", "the instruction `ldapr` is unknown"),
        (Arch::Aarch64, "ldar {a}, [{a}, #8]", "`ldar` takes no offset"),
        (Arch::Aarch64, "ldr {a}, [{a}, #8]!, #8", "its way of addressing is unknown"),
        (Arch::Aarch64, "b.up 1f\n1:", "the condition `up` is unknown"),
        (Arch::Aarch64, "1: b 1f", "`1f` is no number or label"),
        (Arch::Aarch64, ".rept 2", "the directive `.rept` is unknown"),
        (Arch::X86_64, "lock inc qword ptr [{a}]", "is unknown"),
        (Arch::X86_64, "mov {a}, gs:[0]", "the prefix `gs:` is unknown"),
        (Arch::X86_64, "mov {a}, {b}", "there is no operand `b`"),
        (Arch::X86_64, ".if 1", "never closed"),
    ] {
        let refusal = instructions(arch, template).unwrap_err();
        assert!(refusal.contains(cause), "{template}: {refusal}");
    }
}
