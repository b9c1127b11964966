//! Holds a reader in a page fault on its table, with userfaultfd, while that table is retired.
//!
//! `membarrier` does not wait for such a reader. When it wakes, the kernel looks its address up
//! again before restarting it, so the address must still be mapped.

use crate::scenario::board::{Board, Keys};
use crate::scenario::memory::page_size;
use crate::scenario::run::Run;
use crate::scenario::tally::{ROUNDS, set_up};
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd};

/// Enough for a table that has a mapping to itself.
const ENTRIES: usize = 8000;

pub fn reader(run: &Run) {
    while run.goes_on() {
        let board = Board::new(run, Keys::Scattered, ENTRIES);
        board.fill(0..ENTRIES);
        run.settle();
        let table = board.map.table().expect("cache-core tells where a filled cache's table is");
        // The pool writes to a freed table's link, which follows its tags.
        let past_the_link = (table.start + table.len() / 16).next_multiple_of(page_size());
        let pages = past_the_link..table.end.next_multiple_of(page_size());
        let faults = Faults::open();
        let contents = faults.take_away(&pages);
        std::thread::scope(|scope| {
            scope.spawn(|| (0..ENTRIES).for_each(|index| _ = board.get(index)));
            faults.await_one();
            faults.put_back(&pages, &contents);
            board.clear();
            let _ = run.collect_alone();
            drop(faults);
        });
        run.settle();
        ROUNDS.add(1);
    }
    run.settle();
}

/// The requests of `linux/userfaultfd.h`. Each takes a few 64-bit words. Dropping this wakes
/// the thread in the fault.
struct Faults(File);

impl Faults {
    const USER_MODE_ONLY: i32 = 1;
    const VERSION: usize = 0xaa;
    const API: u32 = 0xc018_aa3f;
    const REGISTER: u32 = 0xc020_aa00;
    const COPY: u32 = 0xc028_aa03;
    const MISSING_PAGES: usize = 1;
    const DO_NOT_WAKE: usize = 1;

    fn open() -> Self {
        // SAFETY: it takes no pointer.
        let descriptor = unsafe { libc::syscall(libc::SYS_userfaultfd, Self::USER_MODE_ONLY) };
        // SAFETY: the descriptor is new.
        let faults = Self(unsafe { File::from_raw_fd(set_up("use userfaultfd", descriptor) as _) });
        faults.request(Self::API, [Self::VERSION, 0, 0]);
        faults
    }

    fn request<const WORDS: usize>(&self, request: u32, mut words: [usize; WORDS]) {
        // SAFETY: each caller passes as many words as its request's number says.
        let status = unsafe { libc::ioctl(self.0.as_raw_fd(), request as _, words.as_mut_ptr()) };
        set_up("use userfaultfd", status);
    }

    /// The next touch of these pages waits in a fault.
    fn take_away(&self, pages: &Range<usize>) -> Vec<u8> {
        let start = pages.start as *mut u8;
        // SAFETY: the pages hold one table, which nobody is using, and they get their contents back
        // before anyone can read them.
        let contents = unsafe {
            let contents = std::slice::from_raw_parts(start, pages.len()).to_vec();
            set_up("discard pages", libc::madvise(start.cast(), pages.len(), libc::MADV_DONTNEED));
            contents
        };
        self.request(Self::REGISTER, [pages.start, pages.len(), Self::MISSING_PAGES, 0]);
        contents
    }

    fn await_one(&self) {
        (&self.0).read_exact(&mut [0; 32]).expect("a fault can be read");
    }

    /// Leaves the thread in its fault.
    fn put_back(&self, pages: &Range<usize>, contents: &[u8]) {
        let source = contents.as_ptr() as usize;
        self.request(Self::COPY, [pages.start, source, pages.len(), Self::DO_NOT_WAKE, 0]);
    }
}
