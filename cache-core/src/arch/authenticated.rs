//! Values signed by arm64 pointer authentication.

use super::host::{can_sign, sign, strip};
use crate::error::Error;
use crate::layout::Encoding;

/// The value signed by arm64 pointer authentication, for one table, key and class.
#[derive(Clone, Copy)]
pub struct Authenticated(usize);

impl Encoding for Authenticated {
    const CLASSLESS: Self = Self(0);

    fn for_class(class: usize) -> Self {
        Self(class)
    }

    fn admit(value: usize) -> Result<(), Error> {
        if !can_sign() {
            return Err(Error::NoPointerAuthentication);
        }
        if strip(value) == value { Ok(()) } else { Err(Error::PointerDoesNotFit) }
    }

    #[inline(always)]
    fn encode(self, value: usize, key: usize, table: usize) -> usize {
        sign(value, table ^ key ^ self.0)
    }

    /// Signs again and compares, since a failed `autib` traps on newer CPUs.
    #[inline(always)]
    fn decode(self, stored: usize, key: usize, table: usize) -> usize {
        let value = strip(stored);
        if self.encode(value, key, table) == stored { value } else { 0 }
    }
}
