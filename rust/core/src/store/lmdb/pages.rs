//! Reads LMDB's own pages from the file, trusting nothing.
//!
//! LMDB follows whatever its pages say, through a memory map, so a short or damaged file ends in a
//! signal. What is verified here first cannot.

use std::fs::File;
use std::io::ErrorKind;
use std::ops::Range;

use super::descriptors;
use crate::runtime::{Error, Result, Workers, corrupt};

const MAGIC_AND_VERSION: u64 = 1 << 32 | 0xBEEF_C0DE;
/// The least size of a page.
pub const SMALLEST: usize = 4096;
pub const PAGE_HEADER: usize = 16;
const NODE_HEADER: usize = 8;
const TREE_BYTES: usize = 48;
const META_BYTES: usize = 152;
/// A page's kind, and a node's.
const BRANCH: u64 = 1;
const LEAF: u64 = 2;
const OVERFLOW: u64 = 4;
const META: u64 = 8;
const LARGE_VALUE: u64 = 1;
const SUBTREE: u64 = 2;
/// LMDB need not write the free pages at the end of a file, but they are never more than this.
const MOST_UNWRITTEN: u64 = 1 << 32;

/// The little-endian number in `len` bytes from `at` on.
fn number(bytes: &[u8], at: usize, len: usize) -> Option<u64> {
    Some(
        bytes
            .get(at..at + len)?
            .iter()
            .rev()
            .fold(0, |number, &byte| number << 8 | u64::from(byte)),
    )
}

/// The number of the page that begins with `header`, if it is a leaf.
pub fn leaf_number(header: &[u8; PAGE_HEADER]) -> Option<usize> {
    number(header, 0, 8).filter(|_| number(header, 10, 2) == Some(LEAF)).map(|it| it as usize)
}

fn read_at(file: &File, offset: u64, len: usize) -> Result<Vec<u8>> {
    match descriptors::read_at(file, offset, len) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(truncated()),
        read => Ok(read?),
    }
}

fn truncated() -> Error {
    corrupt!("its data file is truncated")
}

/// What the newer of the two meta pages says.
pub struct Header {
    page_size: u64,
    pages: u64,
    pub commit: u64,
    /// The tree of free pages and that of the databases.
    trees: Vec<u8>,
    file_len: u64,
}

impl Header {
    pub fn read(file: &File) -> Result<Self> {
        let foreign = || corrupt!("its data file is not LMDB's, or has a damaged header");
        let meta = |offset| loop {
            // A writer may be half-way through.
            let bytes = read_at(file, offset, META_BYTES)?;
            if bytes == read_at(file, offset, META_BYTES)? {
                let field = |at, len| number(&bytes, at, len).unwrap_or(0);
                if field(10, 2) != META || field(16, 8) != MAGIC_AND_VERSION {
                    return Err(foreign());
                }
                let (page_size, pages) = (field(40, 4), field(136, 8).saturating_add(1));
                let (commit, trees) = (field(144, 8), bytes[40..136].to_vec());
                return Ok(Self { page_size, pages, commit, trees, file_len: 0 });
            }
        };
        let even = meta(0)?;
        if !even.page_size.is_power_of_two()
            || !(SMALLEST as u64..=1 << 16).contains(&even.page_size)
        {
            return Err(foreign());
        }
        let odd = meta(even.page_size)?;
        let is_in_turn = even.commit % 2 == 0 && (odd.commit % 2 == 1 || odd.commit == 0);
        if odd.page_size != even.page_size || !is_in_turn {
            return Err(foreign());
        }
        let newer = if odd.commit > even.commit { odd } else { even };
        let header = Self { file_len: file.metadata()?.len(), ..newer };
        if header.bytes() > header.file_len + MOST_UNWRITTEN
            || header.file_len < 2 * header.page_size
        {
            return Err(truncated());
        }
        Ok(header)
    }

    fn bytes(&self) -> u64 {
        self.pages.saturating_mul(self.page_size)
    }

    /// Verifies the trees of the databases that are `wanted`, or all pages if the file is shorter
    /// than it may need to be. A read transaction that is no newer than the header must be alive.
    pub fn verify(&self, file: &File, wanted: Option<&[u8]>, workers: Workers) -> Result<()> {
        Walk::new(self, file, workers).all(wanted.filter(|_| self.file_len >= self.bytes()), 0)
    }

    /// The bytes of the file that no commit from `oldest` on uses. No other may be made meanwhile.
    pub fn unused(&self, file: &File, oldest: u64, workers: Workers) -> Result<Vec<Range<usize>>> {
        let mut walk = Walk { unused: Some(Vec::new()), ..Walk::new(self, file, workers) };
        walk.all(None, oldest)?;
        let (mut unused, mut start) = (walk.unused.unwrap_or_default(), 0);
        let (page_size, len) = (self.page_size as usize, self.file_len as usize);
        // A transaction that was rolled back may have written past the last page.
        walk.seen.resize(len.div_ceil(page_size), false);
        walk.seen[..2].fill(true);
        for run in walk.seen.chunk_by(PartialEq::eq) {
            let end = len.min(start + run.len() * page_size);
            unused.extend((!run[0]).then_some(start..end));
            start = end;
        }
        Ok(unused)
    }
}

struct Node<'p> {
    flags: u64,
    key: &'p [u8],
    /// Of the value. `data` is the value, or the number of the page on which it begins.
    len: usize,
    data: &'p [u8],
}

impl<'p> Node<'p> {
    fn parse(page: &'p [u8], position: usize, kind: u64) -> Option<Self> {
        let start = number(page, PAGE_HEADER + 2 * position, 2)? as usize;
        if start % 2 == 1 || start < number(page, 14, 2)? as usize {
            return None;
        }
        let (len, flags) = (number(page, start, 4)? as usize, number(page, start + 4, 2)?);
        let body = page.get(start + NODE_HEADER..)?;
        let (key, rest) = body.split_at_checked(number(page, start + 6, 2)? as usize)?;
        let data = match (kind, flags) {
            (BRANCH, _) => &page[start..start + 6],
            (_, LARGE_VALUE) => rest.get(..8)?,
            _ => rest.get(..len)?,
        };
        Some(Self { flags, key, len, data })
    }
}

struct Walk<'a> {
    header: &'a Header,
    file: &'a File,
    /// No page has two uses.
    seen: Vec<bool>,
    /// The bytes that mean nothing within the pages that were seen, if they are asked for.
    unused: Option<Vec<Range<usize>>>,
    done: usize,
    workers: Workers<'a>,
}

type Visit<'v, 'a> = &'v mut dyn FnMut(&mut Walk<'a>, &Node) -> Result<()>;

fn broken(page: u64) -> Error {
    corrupt!("page {page} of its data file is broken")
}

impl<'a> Walk<'a> {
    fn new(header: &'a Header, file: &'a File, workers: Workers<'a>) -> Self {
        Self {
            header,
            file,
            seen: vec![false; header.pages as usize],
            unused: None,
            done: 0,
            workers,
        }
    }

    /// Walks the database that is `wanted`, or else all, and the pages freed since the commit `since`.
    fn all(&mut self, wanted: Option<&[u8]>, since: u64) -> Result<()> {
        let (free, main) = self.header.trees.split_at(TREE_BYTES);
        let mut trees = Vec::new();
        self.tree(main, &mut |_, node| {
            if node.flags != SUBTREE || node.len != TREE_BYTES || trees.len() > 64 {
                return Err(corrupt!("its data file holds other data"));
            }
            trees.push((node.key.to_vec(), node.data.to_vec()));
            Ok(())
        })?;
        for (_, tree) in trees.iter().filter(|(name, _)| wanted.is_none_or(|it| it == name)) {
            if number(tree, 4, 2) != Some(0) {
                return Err(corrupt!("its data file holds other data"));
            }
            self.tree(tree, &mut |walk, node| walk.value(node).map(drop))?;
        }
        if wanted.is_none() {
            self.tree(free, &mut |walk, node| walk.free_pages(node, since))?;
        }
        Ok(())
    }

    fn note_unused(&mut self, page: u64, bytes: Range<usize>) {
        let start = (page * self.header.page_size) as usize;
        if let Some(unused) = &mut self.unused {
            unused.push(start + bytes.start..start + bytes.end);
        }
    }

    fn claim(&mut self, first: u64, count: u64) -> Result<()> {
        let pages = self.seen.get_mut(first as usize..first.saturating_add(count) as usize);
        let pages = pages.filter(|pages| first >= 2 && !pages.contains(&true));
        pages.ok_or_else(|| broken(first))?.fill(true);
        self.done += count as usize;
        self.workers.report("checking", self.done, self.seen.len())
    }

    /// Claims a page of this `kind`, and returns its first `len` bytes.
    fn page(&mut self, page: u64, kind: u64, len: usize) -> Result<Vec<u8>> {
        self.claim(page, 1)?;
        let bytes = read_at(self.file, page * self.header.page_size, len)?;
        let is_sound = number(&bytes, 0, 8) == Some(page) && number(&bytes, 10, 2) == Some(kind);
        is_sound.then_some(bytes).ok_or_else(|| broken(page))
    }

    fn tree(&mut self, tree: &[u8], visit: Visit<'_, 'a>) -> Result<()> {
        let [depth, entries, root] =
            [(6, 2), (32, 8), (40, 8)].map(|(at, len)| number(tree, at, len).unwrap_or(0));
        let found = if root == u64::MAX { 0 } else { self.subtree(root, depth.min(32), visit)? };
        (found == entries).then_some(()).ok_or_else(|| broken(root))
    }

    /// Returns the number of entries.
    fn subtree(&mut self, page: u64, depth: u64, visit: Visit<'_, 'a>) -> Result<u64> {
        let kind = if depth > 1 { BRANCH } else { LEAF };
        let bytes = self.page(page, kind, self.header.page_size as usize)?;
        let [lower, upper] = [12, 14].map(|at| number(&bytes, at, 2).unwrap_or(0) as usize);
        if lower < PAGE_HEADER + 2 || lower > upper {
            return Err(broken(page));
        }
        self.note_unused(page, lower..upper.min(bytes.len()));
        let mut entries = 0;
        for position in 0..(lower - PAGE_HEADER) / 2 {
            let node = Node::parse(&bytes, position, kind).ok_or_else(|| broken(page))?;
            entries += if kind == BRANCH {
                self.subtree(number(node.data, 0, 6).unwrap_or(0), depth - 1, visit)?
            } else {
                visit(self, &node).map(|()| 1)?
            };
        }
        Ok(entries)
    }

    /// Claims the pages of a large value, and returns where in the file it begins.
    fn value(&mut self, node: &Node) -> Result<Option<u64>> {
        let first = match node.flags {
            0 => return Ok(None),
            LARGE_VALUE => number(node.data, 0, 8).unwrap_or(0),
            _ => return Err(corrupt!("its data file has an entry of an unknown kind")),
        };
        let count = number(&self.page(first, OVERFLOW, PAGE_HEADER)?, 12, 4).unwrap_or(0);
        let (start, size) = (first * self.header.page_size, count * self.header.page_size);
        if size < (PAGE_HEADER + node.len) as u64 {
            return Err(broken(first));
        }
        self.claim(first + 1, count - 1)?;
        self.note_unused(first, PAGE_HEADER + node.len..size as usize);
        (start + size <= self.header.file_len)
            .then_some(Some(start + PAGE_HEADER as u64))
            .ok_or_else(truncated)
    }

    /// An entry of the free tree is a count and that many pages, under the commit that freed them.
    fn free_pages(&mut self, node: &Node, since: u64) -> Result<()> {
        let list = match self.value(node)? {
            Some(offset) => read_at(self.file, offset, node.len)?,
            None => node.data.to_vec(),
        };
        if number(node.key, 0, 8).is_some_and(|commit| (1..=since).contains(&commit)) {
            return Ok(());
        }
        let count = number(&list, 0, 8).filter(|&count| count < list.len() as u64 / 8);
        let count = count.ok_or_else(|| corrupt!("its list of free pages is broken"))?;
        (1..=count as usize).try_for_each(|at| self.claim(number(&list, 8 * at, 8).unwrap_or(0), 1))
    }
}
