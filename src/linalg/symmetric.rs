//! A symmetric matrix that grows and shrinks.

use crate::kernels::{CROSS_COLUMNS, Octet, cross, dot_many};
use crate::runtime::for_chunks;
use crate::runtime::memory::{self, Aligned};

/// Each column is whole, and an allocation of its own: no memory is touched before it is needed.
#[derive(Default)]
pub struct Symmetric {
    /// Those past `size` are kept only for their memory.
    columns: Vec<Aligned>,
    size: usize,
}

impl Symmetric {
    pub fn size(&self) -> usize {
        self.size
    }

    #[inline]
    pub fn column(&self, j: usize) -> &[f64] {
        &self.columns[j]
    }

    /// The products of some columns with `count` vectors. Both `vectors` and the result hold
    /// those side by side, `count` numbers a row.
    pub fn products(&self, chosen: &[usize], vectors: &[f64], count: usize) -> Vec<f64> {
        let (columns, mut out) = (
            memory::collect(chosen.iter().map(|&j| self.column(j))),
            memory::zeros(chosen.len() * count),
        );
        let pack = |first: usize| {
            let (mut octets, width) = (Octet::zeros(self.size), 8.min(count - first));
            for (octet, row) in octets.iter_mut().zip(vectors.chunks(count)) {
                octet.0[..width].copy_from_slice(&row[first..first + width]);
            }
            octets
        };
        let octets: Vec<Vec<Octet>> =
            (0..if count > 1 { count } else { 0 }).step_by(8).map(pack).collect();
        let cost = columns.len() * self.size * count.div_ceil(4);
        for_chunks(&mut out, CROSS_COLUMNS * count, cost, |at, out| match count {
            1 => dot_many(|j| columns[at + j], vectors, out),
            _ => cross(&columns[at / count..][..out.len() / count], &octets, count, out),
        });
        out
    }

    pub fn clear(&mut self) {
        self.size = 0;
    }

    /// Adds `count` rows and columns. `rows[j * count + k]` is the `k`th new entry of column `j`,
    /// and is read only on and below the diagonal.
    pub fn border(&mut self, count: usize, rows: &[f64]) {
        let (old, size) = (self.size, self.size + count);
        let room = size + (size / 2).min(400) + 24;
        memory::reserve(&mut self.columns, count);
        self.columns.resize_with(self.columns.len().max(size), Aligned::default);
        for_chunks(&mut self.columns[..size], 32, size * (16 + 3 * count), |first, columns| {
            for (j, column) in (first..).zip(columns) {
                let row = &rows[j * count..][..count];
                let Some(k) = j.checked_sub(old) else {
                    column.extend(row.iter().copied(), room);
                    continue;
                };
                column.truncate(0);
                column.extend(rows.chunks_exact(count).take(j).map(|row| row[k]), room);
                column.extend(row[k..].iter().copied(), room);
            }
        });
        self.size = size;
    }

    /// Keeps the rows and columns at these positions, which increase.
    pub fn keep(&mut self, kept: &[usize]) {
        let same = kept.iter().enumerate().take_while(|&(to, &from)| to == from).count();
        kept.iter().enumerate().for_each(|(to, &from)| self.columns.swap(to, from));
        self.size = kept.len();
        for_chunks(
            &mut self.columns[..self.size],
            32,
            2 * self.size * (self.size - same),
            |_, columns| {
                for column in columns {
                    let values = &mut **column;
                    (same..).zip(&kept[same..]).for_each(|(to, &from)| values[to] = values[from]);
                    column.truncate(kept.len());
                }
            },
        );
    }
}
