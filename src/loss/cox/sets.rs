//! The sorted event times, and at which of them each row is at risk.

use std::ops::Range;

use super::cells::{Cells, Span};
use crate::runtime::{Error, checkpoint_at, fail, memory};

/// Cells are numbered in 32 bits, and a row needs fewer than 16.
const MOST_ROWS: usize = u32::MAX as usize / 16;

/// A survival table. Every vector has an entry for each row.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    pub start: Option<&'a [f64]>,
    pub stop: &'a [f64],
    /// 1 for a death, and 0 for a row that is censored.
    pub event: &'a [f64],
    /// Numbered from 0.
    pub strata: Option<&'a [usize]>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ties {
    Efron,
    Breslow,
}

pub struct RiskSets {
    /// The distinct times of death, by stratum and then increasing.
    pub times: Vec<f64>,
    pub(super) ties: Ties,
    pub(super) spans: Vec<Span>,
    pub(super) cells: Cells,
    /// The rows that die, in the order of their times, and the index of each time's first.
    deaths: Vec<u32>,
    death_starts: Vec<u32>,
}

impl RiskSets {
    pub fn new(table: Table, ties: Ties) -> Self {
        let Table { start, stop, event, strata } = table;
        let n = stop.len();
        if n > MOST_ROWS {
            fail(Error::Invalid(format!("the Cox loss takes at most {MOST_ROWS} rows, got {n}")));
        }
        let stratum = |row: usize| strata.map_or(0, |strata| strata[row]);
        let mut order: Vec<(u32, f64, u32)> = memory::with_capacity(n);
        // Adding 0 makes -0 the same time as 0.
        let key = |row: usize| (stratum(row) as u32, stop[row] + 0.0, row as u32);
        order.extend((0..n).filter(|&row| event[row] != 0.0).map(key));
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));

        let mut stratum_starts: Vec<usize> =
            memory::zeros((0..n).map(stratum).max().unwrap_or(0) + 2);
        let mut spans: Vec<Span> = memory::zeros(n);
        let (mut times, mut death_starts) =
            (memory::with_capacity(order.len()), memory::with_capacity(order.len() + 1));
        death_starts.push(0);
        for tied in order.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            death_starts.push(death_starts[times.len()] + tied.len() as u32);
            times.push(tied[0].1);
            stratum_starts[tied[0].0 as usize + 1] += 1;
            tied.iter().for_each(|death| spans[death.2 as usize].end = times.len() as u32);
        }
        (1..stratum_starts.len()).for_each(|s| stratum_starts[s] += stratum_starts[s - 1]);

        for (row, span) in spans.iter_mut().enumerate() {
            checkpoint_at(row);
            let own = stratum_starts[stratum(row)]..stratum_starts[stratum(row) + 1];
            let after = |time: f64| {
                (own.start + times[own.clone()].partition_point(|&other| other <= time)) as u32
            };
            span.dies = event[row] != 0.0;
            span.first = start.map_or(own.start as u32, |start| after(start[row]));
            span.end = if span.dies { span.end } else { after(stop[row]) };
        }
        let cells = Cells::new(&spans, stratum_starts, stratum);
        let deaths = memory::collect(order.iter().map(|death| death.2));
        Self { times, ties, spans, cells, deaths, death_starts }
    }

    pub fn n_rows(&self) -> usize {
        self.spans.len()
    }

    /// Where each stratum's times start, and where the last ends.
    pub fn stratum_starts(&self) -> &[usize] {
        &self.cells.stratum_starts
    }

    /// The rows that die at a time.
    pub(super) fn deaths_at(&self, time: usize) -> impl Iterator<Item = usize> + Clone {
        let own = self.death_starts[time] as usize..self.death_starts[time + 1] as usize;
        self.deaths[own].iter().map(|&row| row as usize)
    }

    /// The likelihood has a logarithm for each time, or under Efron's rule for each death.
    pub(super) fn n_terms(&self) -> usize {
        if self.ties == Ties::Efron { self.deaths.len() } else { self.times.len() }
    }

    #[inline(always)]
    pub(super) fn terms_at(&self, time: usize) -> Range<usize> {
        match self.ties {
            Ties::Efron => self.death_starts[time] as usize..self.death_starts[time + 1] as usize,
            Ties::Breslow => time..time + 1,
        }
    }
}
