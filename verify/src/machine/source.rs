//! Where a check's code comes from.

use std::rc::Rc;

use super::assembly::transcript::Transcript;
use super::image::Image;

#[derive(Clone)]
pub enum Source {
    ThisProgram,
    Opened(Rc<Image>),
    /// The readers alone, from their assembly text.
    Text(Transcript),
}

impl Source {
    pub fn image(&self) -> Result<Rc<Image>, String> {
        match self {
            Self::ThisProgram => Image::of_this_program().map(Rc::new),
            Self::Opened(image) => Ok(image.clone()),
            Self::Text(transcript) => Ok(Rc::new(transcript.listing()?.image)),
        }
    }

    /// The name of a check of this code.
    pub fn name(&self, check: &str) -> String {
        match self {
            Self::Text(transcript) => format!("{check}/{}", transcript.arch.name()),
            _ => check.into(),
        }
    }
}
