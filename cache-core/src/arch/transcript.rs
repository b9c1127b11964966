//! A stand-in for `asm!` that hands its template and operands to an interpreter, as data.
//!
//! With it the suite checks both architectures' readers on either machine, from the text that
//! ships and with the Rust around that text. Nothing else calls a transcribed reader, so no other
//! program holds one.

use std::sync::OnceLock;

/// The arguments of one `asm!`.
#[derive(Debug, PartialEq, Eq)]
pub struct Block {
    /// Its templates, one to a line.
    pub template: &'static str,
    /// Its operands, each with its name. One in an explicit register has an empty name.
    pub operands: &'static [(&'static str, Operand)],
    /// Its options, such as `nostack`.
    pub options: &'static [&'static str],
}

/// An operand of `asm!`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    /// `const`, with its value.
    Const(i128),
    /// `sym`.
    Symbol,
    /// A register.
    Register {
        /// `in`, `out`, `lateout`, `inout` or `inlateout`.
        direction: &'static str,
        /// A class such as `reg`, or one register's name in quotes.
        class: &'static str,
    },
}

/// Runs a block. It has a word for each operand, which holds its input and takes its output.
pub type Interpreter = fn(&'static Block, &mut [u64]);

/// What transcribed readers call. Without it they panic.
pub static INTERPRETER: OnceLock<Interpreter> = OnceLock::new();

/// # Safety
/// As for the `asm!` that the block stands for.
pub(super) unsafe fn run(block: &'static Block, words: &mut [u64]) {
    INTERPRETER.get().expect("a transcribed reader needs an interpreter")(block, words);
}

/// What a register can be given.
pub(super) trait Input {
    fn word(self) -> u64;
}

macro_rules! integer_inputs {
    ($($integer:ty),*) => {$(
        impl Input for $integer {
            fn word(self) -> u64 {
                self as u64
            }
        }
    )*};
}

integer_inputs!(usize, isize, u64, i64);

impl<T> Input for *const T {
    fn word(self) -> u64 {
        self.expose_provenance() as u64
    }
}

impl<T> Input for *mut T {
    fn word(self) -> u64 {
        self.cast_const().word()
    }
}

impl<T> Input for &T {
    fn word(self) -> u64 {
        std::ptr::from_ref(self).word()
    }
}

/// Takes what `asm!` takes, with every operand named or in an explicit register, and a comma after
/// each argument. It gathers `[templates] [operands]`, an operand being
/// `(name, description, input, output)`.
macro_rules! transcribe {
    (@ [$($line:expr,)*] [$(($name:expr, $operand:expr, $input:expr, $($output:expr)?))*]
     $(options($($option:ident),*) $(,)?)?) => {{
        use $crate::arch::transcript::{Block, Input, Operand, run};
        let block = const {
            &Block {
                template: concat!($($line, "\n",)*),
                operands: &[$(($name, $operand),)*],
                options: &[$($(stringify!($option),)*)?],
            }
        };
        let mut words = [$(Input::word($input),)*];
        run(block, &mut words);
        let mut words = words.into_iter();
        $(let _word = words.next().unwrap_or_default(); $($output = _word as _;)?)*
    }};

    (@ $lines:tt [$($done:tt)*] $name:ident = const $value:expr, $($rest:tt)*) => {
        asm!(@ $lines [$($done)* (stringify!($name), Operand::Const($value as i128), 0_u64,)]
            $($rest)*)
    };
    (@ $lines:tt [$($done:tt)*] $name:ident = sym $path:path, $($rest:tt)*) => {
        asm!(@ $lines [$($done)* (stringify!($name), Operand::Symbol, 0_u64,)] $($rest)*)
    };
    (@ $lines:tt $done:tt $name:ident = $direction:ident($class:ident) $($rest:tt)*) => {
        asm!(@register $lines $done (stringify!($name)) $direction $class $($rest)*)
    };
    (@ $lines:tt $done:tt $direction:ident($register:literal) $($rest:tt)*) => {
        asm!(@register $lines $done ("") $direction $register $($rest)*)
    };
    // Four at a time, to stay within the compiler's limit on recursion.
    (@ [$($lines:tt)*] $done:tt $a:literal, $b:literal, $c:literal, $d:literal, $($rest:tt)*) => {
        asm!(@ [$($lines)* $a, $b, $c, $d,] $done $($rest)*)
    };
    (@ [$($lines:tt)*] $done:tt $line:expr, $($rest:tt)*) => {
        asm!(@ [$($lines)* $line,] $done $($rest)*)
    };

    (@register $lines:tt $done:tt $name:tt $direction:ident $class:tt _, $($rest:tt)*) => {
        asm!(@add $lines $done $name $direction $class (0_u64,) $($rest)*)
    };
    (@register $lines:tt $done:tt $name:tt in $class:tt $input:expr, $($rest:tt)*) => {
        asm!(@add $lines $done $name in $class ($input,) $($rest)*)
    };
    (@register $lines:tt $done:tt $name:tt $direction:ident $class:tt
     $input:expr => _, $($rest:tt)*) => {
        asm!(@add $lines $done $name $direction $class ($input,) $($rest)*)
    };
    (@register $lines:tt $done:tt $name:tt $direction:ident $class:tt
     $input:expr => $output:expr, $($rest:tt)*) => {
        asm!(@add $lines $done $name $direction $class ($input, $output) $($rest)*)
    };
    (@register $lines:tt $done:tt $name:tt inout $class:tt $both:expr, $($rest:tt)*) => {
        asm!(@add $lines $done $name inout $class ($both, $both) $($rest)*)
    };
    (@register $lines:tt $done:tt $name:tt $direction:ident $class:tt
     $output:expr, $($rest:tt)*) => {
        asm!(@add $lines $done $name $direction $class (0_u64, $output) $($rest)*)
    };
    (@add $lines:tt [$($done:tt)*] ($name:expr) $direction:ident $class:tt ($($words:tt)*)
     $($rest:tt)*) => {
        asm!(@ $lines [$($done)* (
            $name,
            Operand::Register { direction: stringify!($direction), class: stringify!($class) },
            $($words)*
        )] $($rest)*)
    };

    ($first:expr, $($rest:tt)*) => { asm!(@ [$first,] [] $($rest)*) };
}

pub(super) use transcribe;
