//! The accesses of the readers that run in other people's code: the C header's and the JIT example's.

use cache_core::profile::{Profile, Standard};
use cache_core::seam::Layout;

use super::extract;
use super::pieces::{self, Pieces};
use super::program::{Op, Place};
use crate::machine::assembly::listing::Listing;
use crate::machine::assembly::transcript::Transcript;
use crate::machine::decode::Strength;
use crate::machine::guests::Guests;
use crate::machine::image::Image;

pub fn pieces(guests: &Guests, transcript: Transcript) -> Result<Vec<Pieces>, String> {
    let mut header = Listing::new(transcript.arch);
    let forms = transcript.add_header(&mut header)?;
    // The header loads the mask in C, as a site does in Rust.
    let strength = |acquires| if acquires { Strength::Acquire } else { Strength::Plain };
    let in_c =
        forms.iter().map(|form| vec![Op::new(Place::Mask, false, strength(form.acquires_mask))]);

    let (function, emitted) = guests.emit(transcript.arch)?;
    let arming = emitted.records.first().ok_or("the JIT example gives no record")?.entry;
    let in_code = extract::mask_in_function(&emitted, function as u64, arming as u64)?;

    let writers =
        pieces::writers_by_sites(&Image::of_this_program()?, Standard::NAME, Standard::SHAPE)?;
    let mut all = Vec::new();
    for (masks, image) in [(in_c.collect(), &header.image), (in_code, &emitted)] {
        let [_, hits] = pieces::readers(image, Standard::SHAPE)?;
        all.extend(Pieces::combine([masks, hits], writers.clone(), Standard::NAME)?);
    }
    Ok(all)
}
