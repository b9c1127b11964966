//! One architecture's readers, from cache-core's transcripts.

use std::cell::Cell;
use std::sync::atomic::AtomicPtr;

use cache_core::profile::{self, Profile, Visitor};
use cache_core::seam::transcript::{Block, INTERPRETER};
use cache_core::seam::{self, Outcome, Probe, Shape, send, tuned};

use super::header::{self, Inline};
use super::listing::{Listing, Routine};
use crate::machine::decode::Arch;

type Prober = unsafe fn(isize, *const (), usize, Probe) -> Outcome;

/// A slip to plant in every template.
pub type Edit = &'static dyn Fn(&str) -> String;

#[derive(Clone, Copy)]
pub struct Transcript {
    pub arch: Arch,
    pub edit: Option<Edit>,
}

/// One profile's transcribed functions. They touch no memory themselves: each hands its assembly
/// to the interpreter that [`interpreting`] has set.
pub struct Readers {
    pub profile: &'static str,
    pub shape: Shape,
    pub gate_bias: isize,
    pub read_mask: unsafe fn(*const usize) -> usize,
    /// The restartable one, and the marked one.
    pub probe: [Prober; 2],
    pub trial: unsafe fn(isize, &AtomicPtr<u8>, &AtomicPtr<u8>, usize) -> usize,
}

/// One form of the send.
#[derive(Clone, Copy)]
pub struct SendBlock {
    pub block: &'static Block,
    /// Whether the address of a result comes before the receiver.
    pub is_result_first: bool,
}

impl Visitor for Arch {
    type Output = Readers;

    fn visit<P: Profile>(self) -> Readers {
        macro_rules! readers {
            ($transcribed:ident) => {{
                use seam::$transcribed::{machine, probe::probe};
                Readers {
                    profile: P::NAME,
                    shape: P::SHAPE,
                    gate_bias: machine::GATE_BIAS,
                    read_mask: machine::read_mask::<P>,
                    probe: [probe::<P, false>, probe::<P, true>],
                    trial: machine::trial,
                }
            }};
        }
        match self {
            Self::Aarch64 => readers!(transcribed_aarch64),
            Self::X86_64 => readers!(transcribed_x86_64),
        }
    }
}

impl Transcript {
    pub fn of(arch: Arch) -> Self {
        Self { arch, edit: None }
    }

    pub fn readers(self) -> impl Iterator<Item = Readers> {
        profile::NAMES.iter().filter_map(move |name| profile::visit(name, self.arch))
    }

    pub fn add(self, listing: &mut Listing, block: &Block) -> Result<Routine, String> {
        let edited = self.edit.map(|edit| edit(block.template));
        (listing.add(block, edited.as_deref().unwrap_or(block.template)))
            .map_err(|why| format!("the {} readers went unchecked: {why}", self.arch.name()))
    }

    /// Every reader of every profile, and the send.
    pub fn listing(self) -> Result<Listing, String> {
        let mut listing = Listing::new(self.arch);
        for block in self.blocks().into_iter().chain(self.sends().iter().map(|send| send.block)) {
            self.add(&mut listing, block)?;
        }
        Ok(listing)
    }

    /// Adds the readers of `mcache_inline.h`.
    pub fn add_header(self, listing: &mut Listing) -> Result<Vec<Inline>, String> {
        let forms = header::read(self.arch)?;
        forms.iter().try_for_each(|form| self.add(listing, form.block).map(drop))?;
        Ok(forms)
    }

    pub fn sends(self) -> Vec<SendBlock> {
        let mut sends = Vec::new();
        for is_result_first in [false, true] {
            let mut note = |block, _: &mut [u64]| sends.push(SendBlock { block, is_result_first });
            // SAFETY: this interpreter runs nothing.
            interpreting(&mut note, || unsafe {
                match (self.arch, is_result_first) {
                    (Arch::Aarch64, false) => send::transcribed::aarch64(),
                    (Arch::Aarch64, true) => {}
                    (Arch::X86_64, false) => send::transcribed::x86_64(),
                    (Arch::X86_64, true) => send::transcribed::x86_64_result_first(),
                }
            });
        }
        sends
    }

    /// The blocks of the readers that Rust calls.
    pub fn blocks(self) -> Vec<&'static Block> {
        let mut blocks = Vec::new();
        let mut note = |block, _: &mut [u64]| {
            if !blocks.contains(&block) {
                blocks.push(block);
            }
        };
        let (mask, flag) = (0, AtomicPtr::new(std::ptr::null_mut()));
        // SAFETY: this interpreter runs nothing.
        interpreting(&mut note, || unsafe {
            for readers in self.readers() {
                (readers.read_mask)(&mask);
                (readers.trial)(0, &flag, &flag, 0);
                for probe in readers.probes(2, 1) {
                    readers.probe.iter().for_each(|run| _ = run(0, std::ptr::null(), 2, probe));
                }
            }
        });
        blocks
    }
}

impl Readers {
    /// Each probe that a lookup may make with this mask word, or with an older one.
    pub fn probes(&self, key: usize, mask: usize) -> Vec<Probe> {
        let thorough = Probe::thorough(self.shape, key, mask);
        if !self.shape.is_tuned() {
            return vec![thorough];
        }
        let hash = key.wrapping_mul(mask);
        let (first, scan) = (Probe::First { hash }, Probe::Scan { start: hash, byte_mask: 0 });
        vec![first, scan, Probe::thorough(self.shape, key, tuned::GROUPED)]
    }
}

type Interpreter<'a> = dyn FnMut(&'static Block, &mut [u64]) + 'a;

/// Runs `call`, with each block of a transcribed function that it reaches going to `interpreter`.
pub fn interpreting<T>(mut interpreter: &mut Interpreter, call: impl FnOnce() -> T) -> T {
    thread_local!(static CURRENT: Cell<*mut ()> = const { Cell::new(std::ptr::null_mut()) });
    struct Unset;
    impl Drop for Unset {
        fn drop(&mut self) {
            CURRENT.set(std::ptr::null_mut());
        }
    }
    INTERPRETER.get_or_init(|| {
        |block, words| {
            // SAFETY: it is null, or points to `interpreter` while `interpreting` holds that.
            let current = unsafe { CURRENT.get().cast::<&mut Interpreter>().as_mut() };
            current.expect("transcribed functions are called only under `interpreting`")(
                block, words,
            );
        }
    });
    CURRENT.set((&raw mut interpreter).cast());
    let _unset = Unset;
    call()
}
