//! The subject's heap. Each thread has its own, so that addresses do not depend on the schedule.
//!
//! A wide gap follows each block, for an overrun to fall in. The gap's first bytes say which of the
//! block's bytes have been written.

use std::ops::Range;

use super::arena;
use crate::rc11::{Moment, THREADS, Touch};

/// What fresh memory holds.
const POISON: u8 = 0xa5;
pub const MOST_BYTES: usize = 256 << 20;
pub const MOST_BLOCKS: usize = 1 << 20;
/// A larger block is copied back only where a hook has seen a write.
const ALWAYS_RESTORED: usize = 4096;
const OPENED_AT_ONCE: usize = 1 << 20;

#[derive(Clone)]
pub struct Block {
    pub start: usize,
    pub size: usize,
    /// In order of allocation, and 0 for thread-locals.
    pub number: usize,
    pub born: Touch,
    pub freed: Option<Touch>,
    pub is_zeroed: bool,
    /// It is no leak: it holds thread-locals, or a constructor made it.
    pub is_root: bool,
    /// The offsets that may have changed since the heap was saved.
    dirty: Range<usize>,
}

#[derive(Clone, Default)]
pub struct Heap {
    /// For each thread, in order of address.
    blocks: Vec<Vec<Block>>,
    count: usize,
    /// Of all blocks, the freed ones too.
    bytes: usize,
    pub live_bytes: usize,
}

/// A heap to go back to.
#[derive(Default)]
pub struct Saved {
    heap: Heap,
    /// For each of thread 0's blocks, its bytes and then their marks. Empty if it was freed.
    contents: Vec<Vec<u8>>,
}

/// How much of each thread's heap is accessible.
#[derive(Default)]
pub struct Opened([usize; THREADS]);

impl Block {
    pub fn bytes(&self) -> Range<usize> {
        self.start..self.start + self.size
    }

    fn gap_end(&self) -> usize {
        self.start + 4 * self.size + 256
    }

    fn marks(&self, address: usize, size: usize) -> &mut [u8] {
        arena::bytes(address + self.size, size)
    }

    pub fn note_write(&mut self, address: usize, size: usize) {
        if !self.is_zeroed {
            self.marks(address, size).fill(1);
        }
        let (start, old) = (address - self.start, &self.dirty);
        self.dirty = if old.is_empty() {
            start..start + size
        } else {
            start.min(old.start)..old.end.max(start + size)
        };
    }

    /// Bytes that have lost their poison were written by code that has no hooks.
    pub fn is_uninitialised(&self, address: usize, size: usize) -> bool {
        !self.is_zeroed
            && self.marks(address, size).iter().all(|&mark| mark == 0)
            && arena::bytes(address, size).iter().all(|&byte| byte == POISON)
    }

    /// Takes over which bytes are written, from the block that `realloc` copied.
    pub fn inherit(&mut self, old: &Self) {
        let kept = self.size.min(old.size);
        self.note_write(self.start, kept);
        if !old.is_zeroed {
            self.marks(self.start, kept).copy_from_slice(old.marks(old.start, kept));
        }
    }
}

impl Heap {
    /// The block that an address is in, or in whose gap it is.
    pub fn near(&mut self, address: usize) -> Option<&mut Block> {
        let blocks = self.blocks.get_mut(arena::owner(address)?)?;
        let index = blocks.partition_point(|block| block.start <= address).checked_sub(1)?;
        Some(&mut blocks[index]).filter(|block| address < block.gap_end())
    }

    /// The block that this thread last freed, among those of a size, as most allocators pick it.
    pub fn last_freed(&self, thread: usize, size: usize, alignment: usize) -> Option<usize> {
        let fitting = self.blocks.iter().flatten().rev().take(64);
        let fitting = fitting.filter(|block| {
            block.number != 0 && block.size == size && block.start % alignment == 0
        });
        let freed = fitting.filter_map(|block| Some((block.freed?.moment, block.start)));
        let own = freed.filter(|(moment, _)| moment.thread == thread);
        own.max_by_key(|(moment, _)| moment.number).map(|(_, start)| start)
    }

    /// Where a thread's next new block goes, unless that would pass the limits.
    pub fn fresh(
        &self,
        thread: usize,
        size: usize,
        alignment: usize,
        opened: &mut Opened,
    ) -> Option<usize> {
        let (region, last) =
            (arena::heap(thread), self.blocks.get(thread).and_then(|blocks| blocks.last()));
        let start = last
            .map_or(region.start, Block::gap_end)
            .checked_next_multiple_of(alignment.max(64))?;
        let end = start.checked_add(2 * size)?;
        if self.bytes + size > MOST_BYTES || self.count >= MOST_BLOCKS || end > region.end {
            return None;
        }
        let open = &mut opened.0[thread];
        if end > region.start + *open {
            let end = end.next_multiple_of(OPENED_AT_ONCE);
            arena::open(&(region.start + *open..end)).then(|| *open = end - region.start)?;
        }
        Some(start)
    }

    /// Makes a block at an address from `fresh` or `last_freed`.
    pub fn place(&mut self, start: usize, size: usize, is_zeroed: bool, born: Touch) -> &mut Block {
        arena::bytes(start, size).fill(if is_zeroed { 0 } else { POISON });
        if !is_zeroed {
            arena::bytes(start + size, size).fill(0);
        }
        (self.count, self.live_bytes) = (self.count + 1, self.live_bytes + size);
        let number = self.count;
        let block = Block {
            start,
            size,
            number,
            born,
            freed: None,
            is_zeroed,
            is_root: false,
            dirty: 0..0,
        };
        let owner = arena::owner(start).expect("the address is the arena's");
        self.blocks.resize_with(self.blocks.len().max(owner + 1), Vec::new);
        let blocks = &mut self.blocks[owner];
        let index = blocks.partition_point(|block| block.start < start);
        if index == blocks.len() {
            self.bytes += size;
            blocks.push(block);
        } else {
            blocks[index] = Block { dirty: 0..size, ..block };
        }
        &mut blocks[index]
    }

    pub fn place_locals(&mut self, start: usize, image: &[u8], born: Touch) {
        let block = self.place(start, image.len(), true, born);
        (block.number, block.is_root) = (0, true);
        self.count -= 1;
        self.live_bytes -= image.len();
        arena::bytes(start, image.len()).copy_from_slice(image);
    }

    pub fn take_all_for_roots(&mut self) {
        self.blocks.iter_mut().flatten().for_each(|block| block.is_root = true);
    }

    /// Only thread 0 has run, and all that it did happens before what will run.
    pub fn save(&mut self) -> Saved {
        let mut contents = Vec::new();
        for block in self.blocks.iter_mut().flatten() {
            (block.born.moment, block.dirty) = (Moment::default(), 0..0);
            block.freed.iter_mut().for_each(|freed| freed.moment = Moment::default());
            let size = if block.freed.is_some() { 0 } else { 2 * block.size };
            contents.push(arena::bytes(block.start, size).to_vec());
        }
        Saved { heap: self.clone(), contents }
    }

    /// Returns how many bytes it copied.
    pub fn restore(&mut self, saved: &Saved) -> usize {
        let mut copied = 0;
        for (block, content) in self.blocks.iter().flatten().zip(&saved.contents) {
            let part =
                if block.size <= ALWAYS_RESTORED { 0..block.size } else { block.dirty.clone() };
            for offset in [0, block.size].into_iter().filter(|_| !content.is_empty()) {
                let old = &content[offset..][part.clone()];
                arena::bytes(block.start + offset + part.start, part.len()).copy_from_slice(old);
                copied += part.len();
            }
        }
        self.blocks.iter_mut().for_each(Vec::clear);
        if let (Some(mine), Some(old)) = (self.blocks.first_mut(), saved.heap.blocks.first()) {
            mine.extend_from_slice(old);
        }
        let Heap { count, bytes, live_bytes, .. } = saved.heap;
        (self.count, self.bytes, self.live_bytes) = (count, bytes, live_bytes);
        copied
    }

    /// A live block that no chain of pointers leads to. A pointer may have a tag in its top 16 bits.
    pub fn find_leak(&self, globals: &[Range<usize>]) -> Option<&Block> {
        // What a thread keeps for itself is no table, so an ended thread's thread-locals count too.
        let live =
            self.blocks.iter().flatten().filter(|block| block.freed.is_none() || block.number == 0);
        let (roots, mut lost): (Vec<&Block>, Vec<&Block>) = live.partition(|block| block.is_root);
        let mut areas: Vec<_> = roots.iter().map(|block| block.bytes()).collect();
        areas.extend_from_slice(globals);
        while let Some(area) = areas.pop().filter(|_| !lost.is_empty()) {
            let start = area.start.next_multiple_of(8).min(area.end);
            for word in arena::bytes(start, area.end - start).as_chunks().0 {
                let pointer = usize::from_le_bytes(*word) << 16 >> 16;
                let after = lost.partition_point(|block| block.start <= pointer);
                if after > 0 && pointer <= lost[after - 1].bytes().end {
                    areas.push(lost.remove(after - 1).bytes());
                }
            }
        }
        lost.into_iter().min_by_key(|block| block.number)
    }
}
