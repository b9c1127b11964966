//! An ELF file as it would lie in memory at address 0. It needs no symbols.

use std::collections::BTreeMap;
use std::path::Path;

use cache_core::seam::{RECORD_SECTION, Record, Stage};
use object::read::elf::{ElfFile64, SectionHeader};
use object::{
    Architecture, LittleEndian, Object, ObjectKind, ObjectSection, RelocationTarget, elf,
};

use super::code::Code;
use super::decode::{Arch, Glance, Instruction};

#[derive(Clone)]
pub struct Image {
    pub arch: Arch,
    pub sections: Vec<Section>,
    pub records: Vec<Record>,
    /// The instructions that were read from assembly text. Their bytes mean nothing.
    pub written: BTreeMap<u64, Instruction>,
}

#[derive(Clone)]
pub struct Section {
    pub name: String,
    pub address: u64,
    pub bytes: Vec<u8>,
    pub is_code: bool,
}

impl Section {
    fn offset_of(&self, address: u64) -> Option<usize> {
        let offset = address.checked_sub(self.address)? as usize;
        (offset < self.bytes.len()).then_some(offset)
    }
}

impl Image {
    pub fn empty(arch: Arch) -> Self {
        Self { arch, sections: Vec::new(), records: Vec::new(), written: BTreeMap::new() }
    }

    pub fn of_this_program() -> Result<Self, String> {
        Self::open(Path::new("/proc/self/exe"))
    }

    pub fn open(path: &Path) -> Result<Self, String> {
        let read = || match std::fs::metadata(path) {
            Ok(metadata) if !metadata.is_file() => Err("it is not a regular file".into()),
            _ => std::fs::read(path).map_err(|error| error.to_string()),
        };
        read()
            .and_then(|bytes| Self::parse(&bytes))
            .map_err(|cause| format!("cannot inspect {}: {cause}", path.display()))
    }

    fn parse(bytes: &[u8]) -> Result<Self, String> {
        let file = ElfFile64::<LittleEndian>::parse(bytes).map_err(|error| {
            format!("it is not a whole 64-bit little-endian ELF file ({error})")
        })?;
        if !matches!(file.kind(), ObjectKind::Executable | ObjectKind::Dynamic) {
            return Err("it is not a linked program or shared library".into());
        }
        let arch = match file.architecture() {
            Architecture::X86_64 => Arch::X86_64,
            Architecture::Aarch64 => Arch::Aarch64,
            other => return Err(format!("it is for {other:?}, not x86_64 or arm64")),
        };
        let mut image = Self::empty(arch);
        for section in file.sections() {
            let flags = section.elf_section_header().sh_flags(LittleEndian);
            if flags.contains(elf::SHF_ALLOC) {
                let damaged = |error| format!("it is damaged ({error})");
                if section.address().checked_add(section.size()).is_none_or(|end| end >> 63 != 0) {
                    return Err("it is damaged (a section lies outside user space)".into());
                }
                image.sections.push(Section {
                    name: section.name().map_err(damaged)?.into(),
                    address: section.address(),
                    bytes: section.data().map_err(damaged)?.into(),
                    is_code: flags.contains(elf::SHF_EXECINSTR),
                });
            }
        }
        // One with no symbol adds the load address to its addend.
        for (address, relocation) in file.dynamic_relocations().into_iter().flatten() {
            if relocation.target() == RelocationTarget::Absolute
                && !relocation.has_implicit_addend()
            {
                image.patch(address, &relocation.addend().to_le_bytes());
            }
        }
        image.read_records()?;
        Ok(image)
    }

    pub fn read_records(&mut self) -> Result<(), String> {
        let section = self.section(RECORD_SECTION).ok_or_else(|| {
            format!("it has no section {RECORD_SECTION}, so cache-core is not linked into it")
        })?;
        let (records, rest) = section.bytes.as_chunks();
        let addresses = (section.address as usize..).step_by(Record::SIZE);
        let records: Option<Vec<Record>> =
            addresses.zip(records).map(|(address, bytes)| Record::decode(address, bytes)).collect();
        let mut records = records
            .filter(|_| rest.is_empty())
            .ok_or_else(|| format!("its section {RECORD_SECTION} is malformed"))?;
        records.retain(|record| record.stage != Stage::Anchor);
        records.sort_by_key(|record| record.entry);
        self.records = records;
        Ok(())
    }

    pub fn section(&self, name: &str) -> Option<&Section> {
        self.sections.iter().find(|section| section.name == name)
    }

    pub fn read<const N: usize>(&self, address: u64) -> Option<[u8; N]> {
        self.bytes(address)?.first_chunk().copied()
    }

    /// A quick look at the instruction at `address`, where `bytes` start.
    pub fn glance(&self, bytes: &[u8], address: u64) -> Glance {
        match self.written.get(&address) {
            Some(&Instruction { length, flow, sum, .. }) => {
                Glance { length, flow, sum, is_signature: false }
            }
            None => self.arch.glance(bytes, address),
        }
    }

    /// Overwrites this copy's bytes at `address`, as far as it has any there.
    pub fn patch(&mut self, address: u64, bytes: &[u8]) {
        for section in &mut self.sections {
            if let Some(offset) = section.offset_of(address) {
                section.bytes[offset..].iter_mut().zip(bytes).for_each(|(old, new)| *old = *new);
            }
        }
    }
}

impl Code for Image {
    fn arch(&self) -> Arch {
        self.arch
    }

    fn written(&self, address: u64) -> Option<&Instruction> {
        self.written.get(&address)
    }

    fn bytes(&self, address: u64) -> Option<&[u8]> {
        self.sections.iter().find_map(|section| Some(&section.bytes[section.offset_of(address)?..]))
    }
}
